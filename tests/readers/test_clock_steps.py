"""A recorder's clock that is set back changes no order."""

import numpy as np
import pytest
from recorded_feeds import FIRST, FORMS, SECOND, as_tardis, feed, orders_in, used_ticks

from tickratio.engine.errors import InputError
from tickratio.engine.market import iso_time
from tickratio.replay.clock_steps import ClockStep, time_set_back
from tickratio.replay.files import lines
from tickratio.replay.streams import cursor
from tickratio.replay.tables import arrow_reader

ROWS, ORDERS = feed(600)


def set_back(rows, place, seconds, applies=lambda row: True):
    step = round(seconds * SECOND)
    return rows[:place] + [row._replace(received=row.received - step * applies(row)) for row in rows[place:]]


def assert_as_they_arrived(ticks, rows):
    """The size of a step is known only to within the scatter of the lags, which is 2 ms."""
    assert sorted(ticks.time.tolist()) == ticks.time.tolist() == [1000 * row.time for row in rows]
    assert ticks.received / 1000 == pytest.approx([row.received for row in rows], abs=4_000, rel=0)


@pytest.mark.parametrize("form", FORMS)
def test_the_orders_are_right_and_the_step_is_named(tmp_path, form):
    place = next(place for place in range(900, 999) if ROWS[place].time > ROWS[place - 1].time)
    orders, shown = orders_in(tmp_path, form(set_back(ROWS, place, 45)))
    assert orders == ORDERS
    (warning,) = [line for line in shown.err.splitlines() if "Warning" in line]
    assert f"set back by 45.0 s at {iso_time(1000 * ROWS[place].time)[:17]}" in warning


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "steps",
    [
        [(700, 0.5)],
        [(700, 3_600)],
        [(40, 20), (2_000, 5)],
        [(1_000, 2), (1_010, 2)],
        [(500, 10), (900, -10)],  # and put forward again
    ],
)
def test_any_steps_across_blocks(tmp_path, monkeypatch, form, steps):
    monkeypatch.setattr(lines, "BLOCK", 9_000)
    monkeypatch.setattr(arrow_reader, "BATCH_ROWS", 100)
    monkeypatch.setattr(cursor, "BATCH_ROWS", 100)
    rows = ROWS
    for step in steps:
        rows = set_back(rows, *step)
    assert_as_they_arrived(used_ticks(tmp_path, form(rows))[0], ROWS)


@pytest.mark.parametrize("of_trades", [False, True])
def test_a_step_in_one_of_the_files(tmp_path, of_trades):
    rows = set_back(ROWS, 300, 30, lambda row: bool(row.side) == of_trades)
    assert_as_they_arrived(used_ticks(tmp_path, as_tardis(rows))[0], ROWS)


def test_a_step_that_the_sparse_trades_do_not_show(tmp_path, monkeypatch):
    monkeypatch.setattr(cursor, "BATCH_ROWS", 100)
    monkeypatch.setattr(lines, "BLOCK", 9_000)
    rows = [row for place, row in enumerate(ROWS) if not (row.side and 800 < place < 1_200)]
    assert_as_they_arrived(used_ticks(tmp_path, as_tardis(set_back(rows, 900, 5)))[0], rows)


def test_files_in_parts(tmp_path):
    rows = set_back(ROWS, 900, 60)
    parts = {"a": rows[:1_000], "b": rows[1_000:]}
    files = {f"{part}/{name}": text for part in parts for name, text in as_tardis(parts[part]).items()}
    assert_as_they_arrived(used_ticks(tmp_path, files)[0], ROWS)


def test_a_delayed_row_after_a_step_stops_nothing(tmp_path):
    rows = set_back(ROWS, 300, 1)
    place = next(place for place in range(900, 999) if not rows[place].side)
    rows[place] = rows[place]._replace(time=rows[place].time - 900_000)
    assert len(used_ticks(tmp_path, as_tardis(rows))[0]) == len(ROWS)


def test_a_step_wears_off_smoothly_as_the_clock_drifts_back():
    time = 1000 * (FIRST + SECOND * np.arange(1_000))
    lags = np.linspace(-1e9, 0, 1_000).astype(np.int64)
    lost = time_set_back(time, time + lags, [ClockStep(time[0], time[0], 10**9, 0)])
    assert (lost[0], lost[-1]) == (10**9, 0)
    assert np.abs(np.diff(lost)).max() < 5e6


@pytest.mark.parametrize("seconds", [0, 60])
def test_unsorted_rows_are_still_refused(tmp_path, seconds):
    rows = set_back(ROWS, 300, seconds)
    rows[900:1_000] = rows[950:1_000] + rows[900:950]
    with pytest.raises(InputError, match=r"csv, line \d+: the rows are not in order of receive time"):
        used_ticks(tmp_path, as_tardis(rows))
