"""A stretch that a feed sends again counts once, though it has no ids. Real equal fills all stay."""

import pytest
from reader_samples import HEADER, MS, START, quote, read, table, trade
from recorded_feeds import FORMS, as_messages, as_tardis, feed, orders_in, used_ticks

from tickratio.engine.market import iso_time
from tickratio.replay.files import lines
from tickratio.replay.tables import arrow_reader

ROWS, ORDERS = feed(300)


def with_resent(rows, place, count, quotes_too=False, order=1):
    """Send the last rows again, just before the row at `place`."""
    again = [row for row in rows[:place] if row.side or quotes_too][-count:]
    again = [row._replace(received=rows[place - 1].received) for row in again]
    return rows[:place] + again[::order] + rows[place:]


def contents(ticks):
    return ticks.time.tolist(), ticks.side.tolist(), ticks.size.tolist(), ticks.book_size.tolist()


@pytest.mark.parametrize("form", FORMS)
def test_the_orders_are_right_and_each_stretch_is_named(tmp_path, form):
    orders, shown = orders_in(tmp_path, form(with_resent(with_resent(ROWS, 800, 70), 300, 25)))
    assert orders == ORDERS
    assert "95 repeated trade" in shown.out
    assert "95 trades of ABC were sent again" in shown.err
    for place, count in ((300, 25), (800, 70)):
        times = [1000 * row.time for row in ROWS[:place] if row.side]
        assert f"{iso_time(times[-count])} to {iso_time(times[-1])}" in shown.err
    assert "--lateness" not in shown.err


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "stretches",
    [
        [(500, 8)],
        [(len(ROWS), 10_000)],  # the whole day
        [(700, 200), (690, 200)],  # the second holds the first
        [(600, 150, True)],
        [(610, 60, False, -1)],  # from newest to oldest
    ],
)
def test_any_stretch_across_blocks(tmp_path, monkeypatch, form, stretches):
    clean, _ = used_ticks(tmp_path / "clean", form(ROWS))
    monkeypatch.setattr(lines, "BLOCK", 9_000)
    monkeypatch.setattr(arrow_reader, "BATCH_ROWS", 100)
    rows = ROWS
    for stretch in stretches:
        rows = with_resent(rows, *stretch)
    ticks, notes = used_ticks(tmp_path / "resent", form(rows))
    assert contents(ticks) == contents(clean)
    assert f"{sum(bool(row.side) for row in rows) - sum(bool(row.side) for row in ROWS)} trades" in str(notes)


@pytest.mark.parametrize("form", [as_tardis, as_messages])
def test_equal_fills_and_a_straggler_are_kept(tmp_path, form):
    place = next(place for place in range(200, 300) if ROWS[place].side and ROWS[place + 1].side)
    rows = [*ROWS[: place + 1], *ROWS[place + 2 : place + 4], ROWS[place + 1], *ROWS[place + 4 :]]
    rows[place + 3] = rows[place + 3]._replace(received=rows[place + 2].received)
    ticks, notes = used_ticks(tmp_path, form(rows))
    assert (len(ticks), notes) == (len(ROWS), [])


@pytest.mark.parametrize("form", FORMS)
def test_a_recorder_that_begins_a_new_file_when_it_reconnects(tmp_path, form):
    place = next(place for place in range(500, 600) if ROWS[place].time > ROWS[place - 1].time)
    rows = with_resent(ROWS, place, 40)
    parts = {"a": rows[:place], "b": rows[place:]}
    files = {f"{part}/{name}": text for part in parts for name, text in form(parts[part]).items()}
    ticks, notes = used_ticks(tmp_path / "resent", files)
    assert contents(ticks) == contents(used_ticks(tmp_path / "clean", form(ROWS))[0])
    assert "40 trades of ABC were sent again" in notes[0]


def test_a_table_with_one_clock(tmp_path):
    trades = [trade(1_000 * second) for second in range(1, 7)]
    rows = read(tmp_path, table(HEADER, quote(0), *trades[:5], *trades[1:]))
    assert [(row[0] - START) // MS for row in rows if row[1] == "trade"] == list(range(1_000, 7_000, 1_000))
    assert [row[1] for row in rows].count("repeated_trade") == 4


def test_the_equal_fills_of_two_orders_may_come_by_turns(tmp_path):
    rows = read(tmp_path, table(HEADER, quote(0), *[trade(5), trade(6)] * 8))
    assert [row[1] for row in rows] == ["book"] + ["trade"] * 16


def test_another_stocks_rows_are_no_repeats(tmp_path):
    first, second = as_tardis(with_resent(ROWS, 300, 25), "AAA"), as_tardis(ROWS)
    files = {name: text + second[name].partition("\n")[2] for name, text in first.items()}
    ticks, notes = used_ticks(tmp_path, files, symbols=("ABC",))
    assert (len(ticks), notes) == (len(ROWS), [])
