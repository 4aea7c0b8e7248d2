import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tickratio.engine.search import count_before, ranks

numbers = st.lists(st.integers(-30, 30), max_size=60)


@given(numbers, numbers)
def test_the_searches_agree_with_numpy(times, instants):
    times, instants = np.sort(np.array(times, np.int64)), np.array(instants, np.int64)
    assert count_before(times, instants).tolist() == times.searchsorted(instants).tolist()
    knots = np.unique(np.append(times, 0.5))
    assert ranks(knots, instants.astype(float)).tolist() == knots.searchsorted(instants).tolist()
