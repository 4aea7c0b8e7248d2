import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tickratio.engine.search import count_before

numbers = st.lists(st.integers(-30, 30), max_size=60)


@given(numbers, numbers)
def test_the_search_agrees_with_numpy(times, instants):
    times, instants = np.sort(np.array(times, np.int64)), np.array(instants, np.int64)
    assert count_before(times, instants).tolist() == times.searchsorted(instants).tolist()
