"""Nights that need more than the usual command: each error's remedy gives the right result."""

import gzip
import json
import re

import pytest
from command_line import read_json
from feeds import day_of, save_lines
from growing_runs import append, assert_is_replay_of, corrected, named_in, orders_in, refused

HOUR = 3600 * 10**9
# Days from 2015-01-05. New York's exchange is shut on the 19th, and closes at 13:00 on 27 November.
USUAL, HOLIDAY, HALF_DAY = 11, 14, 326
NEW_YORK = "--calendar", "XNYS"


def moved(messages, hours):
    ticks = map(json.loads, messages)
    return [json.dumps(tick | {"time": tick["time"] + round(hours * HOUR)}).encode() for tick in ticks]


def day_file(folder, day, hours=3):
    """A day whose ticks begin so many hours after noon."""
    return save_lines(folder / f"day-{day}.jsonl", moved(day_of("A", day), hours))


def sessions_of(run, symbol="A"):
    return {path.stem: read_json(path) for path in sorted(run.glob(f"sessions/{symbol}/*"))}


def orders_of(file):
    append(run := file.with_suffix(".run"), file)
    return len(orders_in(run))


@pytest.mark.parametrize("redo", [(), ("--redo",)], ids=["append", "redo"])
def test_a_holiday_that_was_open_gets_hours_of_its_own(tmp_path, redo):
    before, holiday = day_file(tmp_path, USUAL), day_file(tmp_path, HOLIDAY)
    append(run := tmp_path / "run", before, *NEW_YORK)
    (hours,) = re.findall(r"--hours (\d\d:\d\d-\d\d:\d\d)", append(run, holiday).err)
    usual = sessions_of(run)["2015-01-16"]
    append(run, before, holiday, "--hours", hours, *redo)
    assert sessions_of(run)["2015-01-19"]["orders"] == orders_of(holiday) > 200
    assert sessions_of(run)["2015-01-16"] == usual
    assert "Nothing was added" in append(run, before, holiday, "--hours", hours, *redo).out

    # Later appends and redos leave each day its hours, and no fit passes them on.
    saturday = day_file(tmp_path, HOLIDAY + 5)
    append(run, saturday)
    append(run, save_lines(before, corrected(before.read_bytes().splitlines())), holiday, saturday, "--redo")
    assert [day["calendar"] for day in sessions_of(run).values()] == ["XNYS", None, "XNYS"]
    assert [day["orders"] for day in sessions_of(run).values()][1:] == [orders_of(holiday), 0]
    assert all(day["usual_market"] == usual["usual_market"] for day in sessions_of(run).values())


def test_a_half_day_that_went_on_is_redone_with_its_own_hours_and_can_be_put_back(tmp_path):
    days = [
        day_file(tmp_path, HALF_DAY - 2),
        day_file(tmp_path, HALF_DAY, 5.99),
        day_file(tmp_path, HALF_DAY + 3),
    ]
    append(run := tmp_path / "run", *days, *NEW_YORK)
    before = [day["orders"] for day in sessions_of(run).values()]
    hours = "--day", "2015-11-27", "--hours", "09:30-13:15"
    assert "add --redo" in refused(run, days[1], *hours)
    assert named_in(refused(run, days[1], *hours, "--redo")) == [str(days[2])]
    append(run, *days[1:], *hours, "--redo")
    assert [day["orders"] for day in sessions_of(run).values()] == [before[0], orders_of(days[1]), before[2]]
    assert before[1] < orders_of(days[1])

    append(run, *days, "--day", "2015-11-27", "--redo")
    assert_is_replay_of(run, *days, *NEW_YORK)


def test_the_advice_for_trading_after_the_close_can_be_followed(tmp_path):
    late = save_lines(tmp_path / "late.jsonl", moved(day_of("A", HALF_DAY, 2000), 5.945))
    days = day_file(tmp_path, HALF_DAY - 2), late, day_file(tmp_path, HALF_DAY + 3)
    warning = " ".join(append(run := tmp_path / "run", *days, *NEW_YORK).err.split())
    (hours,) = re.findall(r"replay this day with --hours (\S+)", warning)
    assert sessions_of(run)["2015-11-27"]["orders"] < 0.8 * orders_of(late)
    assert "--hours" not in append(run, *days, "--hours", hours, "--redo").err
    assert [day["orders"] for day in sessions_of(run).values()] == list(map(orders_of, days))


@pytest.mark.parametrize("window", [1, 2])
def test_short_days_are_fitted_with_earlier_ones_as_in_one_replay(tmp_path, window):
    sizes, options = (600, 2000, 2000, 300, 300, 300), ("--window", window)
    days = [save_lines(tmp_path / f"{n}.jsonl", day_of("A", n, events)) for n, events in enumerate(sizes)]
    append(run := tmp_path / "run", *days[:3], *options)
    for day in days[3:]:
        warning = " ".join(append(run, day).err.split())
    assert "fitted together with 2015-01-07" in warning
    assert_is_replay_of(run, *days, *options)


def test_the_fits_of_each_night_record_the_factor_of_the_prices(tmp_path):
    append(run := tmp_path / "run", day_file(tmp_path, 0), "--multiply-prices", 100)
    append(run, day_file(tmp_path, 1))
    assert [read_json(path)["multiply_prices"] for path in run.glob("fits/A/*.json")] == [100] * 4


def test_hours_for_a_new_day_are_taken_unless_the_day_is_in_doubt(tmp_path):
    append(run := tmp_path / "run", day_file(tmp_path, USUAL), *NEW_YORK)
    new = day_file(tmp_path, HOLIDAY), day_file(tmp_path, HOLIDAY + 1)
    assert "--day 2015-01-20" in refused(run, *new, "--calendar", "XTSE")
    assert "check them and --day" in refused(run, *new, "--calendar", "XTSE", "--day", "2015-01-21")
    append(run, new[0], "--calendar", "XTSE")
    append(run, *new)
    assert [day["calendar"] for day in sessions_of(run).values()] == ["XNYS", "XTSE", "XNYS"]
    assert sessions_of(run)["2015-01-19"]["orders"] == orders_of(new[0])


def test_quotes_that_come_a_night_late(simulated, tmp_path):
    def files(pattern):
        return sorted(simulated.glob(f"SIMA.PA-2015-01-{pattern}*"))

    append(run := tmp_path / "run", *files("05"))
    assert "--redo" in refused(run, *files("06-trades"))
    assert "--redo" in append(run, *files("06-trades"), "--skip-bad-rows").err
    append(run, *files("06-trades"), *files("07"), "--skip-bad-rows")
    assert "Pass --redo" in refused(run, *files("06-depth"))
    needed = named_in(refused(run, *files("06-depth"), "--redo"))
    assert "bad rows" not in append(run, *files("06-depth"), *needed, "--redo").err
    assert_is_replay_of(run, *files("0"))


def test_one_stocks_late_quotes_meet_its_trades_in_a_file_that_the_run_has(simulated, tmp_path):
    first, second = (
        gzip.decompress(p.read_bytes()).splitlines() for p in sorted(simulated.glob("*-05-trades*"))
    )
    trades = save_lines(tmp_path / "trades.csv", first + second[1:])
    quotes, late = sorted(simulated.glob("*-05-depth*"))
    append(run := tmp_path / "run", trades, quotes, "--skip-bad-rows")
    append(run, trades, quotes, late)
    assert_is_replay_of(run, trades, quotes, late)


def test_a_symbol_does_not_take_another_security_that_differs_by_case(tmp_path):
    days = [
        save_lines(tmp_path / f"{n}.jsonl", day_of("BCPC", n, 50) + day_of("BCpC", n, 50)) for n in range(2)
    ]
    append(run := tmp_path / "run", save_lines(tmp_path / "other.jsonl", day_of("A", events=50)))
    append(run, *days, "--symbols", "BCPC")
    assert set(orders_in(run).symbol) == {"A", "BCPC"}
    append(run, *days, "--symbols", "BCpC")
    assert orders_in(run).query("symbol == 'BCpC'").time.dt.day.nunique() == 2
