"""The rule that tells a wrong time from a true jump."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tickratio.engine.guards.wrong_times import WRONG_TIME, Clocks, check_times
from tickratio.engine.market import SECOND, Market
from tickratio.engine.records import FOREVER
from tickratio.engine.ticks import LEFT_OUT, Ticks

GAPS = st.lists(st.sampled_from([0, 1, SECOND, 20 * SECOND]), min_size=8, max_size=40)
AHEAD = st.sampled_from([120, 3600, 86400, 10**8]).map(lambda seconds: seconds * SECOND)


def ticks_after(gaps):
    ticks = Ticks.blank("A", Market(), len(gaps))
    ticks.time[:] = 1_600_000_000 * SECOND + np.cumsum(gaps)
    return replace(ticks, received=ticks.time + 1000)


def checked(ticks, size):
    clocks, held, passed = Clocks(), None, []
    for start in range(0, len(ticks), size):
        batch = ticks[start : start + size]
        some, _, held, clocks = check_times(Ticks.join([held, batch]) if held else batch, clocks)
        passed.append(some)
    return Ticks.join([*passed, check_times(held, clocks, FOREVER).passed] if held else passed)


@given(GAPS, AHEAD, st.sampled_from(["time", "received"]), st.integers(0, 100), st.integers(1, 9))
def test_a_stray_alone_is_left_out_wherever_batches_are_cut(gaps, ahead, column, place, size):
    ticks, row = ticks_after(gaps), place % (len(gaps) - 1)
    getattr(ticks, column)[row] += ahead
    passed = checked(ticks, size)
    assert np.flatnonzero(passed.kind == LEFT_OUT).tolist() == [row]
    assert passed.side[row] == WRONG_TIME
    assert (np.diff(passed.time) >= 0).all()


@given(st.lists(st.sampled_from([0, SECOND, 60 * SECOND, 86400 * SECOND]), min_size=1), st.integers(1, 9))
def test_true_jumps_cost_no_tick(gaps, size):
    ticks = ticks_after(gaps)
    passed = checked(ticks, size)
    assert passed.time.tolist() == ticks.time.tolist()
    assert not passed.kind.any()
