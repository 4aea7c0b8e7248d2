"""A shard that is resumed from a snapshot loses nothing and changes nothing."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from feeds import status
from made_up import NOON, random_market
from shard_bench import TICKS, by_id, one_by_one

from tickratio.engine.market import SECOND
from tickratio.engine.packed import packed
from tickratio.engine.ticks import TRADE, Ticks
from tickratio.flows.live import shard
from tickratio.flows.live.arrivals import Notice
from tickratio.flows.runtime.stage import Finish, Idle, Retire
from tickratio.store.recovery import inflated


@pytest.mark.parametrize("saves", [0, 1, 6])
def test_a_snapshot_of_an_earlier_checkpoint_loses_no_tick(publishing, monkeypatch, saves):
    monkeypatch.setattr(shard, "SAVED_AT_ONCE", 0)
    stocks = publishing.shard()
    one_by_one(publishing, stocks, TICKS[:10])
    for first in range(10, 10 + 10 * saves, 10):
        stocks.snapshot()
        publishing.now += 29
        one_by_one(publishing, stocks, TICKS[first : first + 10])
        publishing.background.saver.submit(int).result()
    one_by_one(publishing, stocks, TICKS[10 + 10 * saves : 80])
    snapshot = stocks.snapshot()
    assert inflated(snapshot["X"]["words"])
    assert bool(snapshot["X"]["file"]) == bool(saves)
    assert len(list(publishing.plan.run.recovery.glob("stocks/X/*"))) == min(saves, 4)
    publishing.said()
    one_by_one(publishing, stocks, TICKS[80:])
    stocks.end()
    expected, totals = by_id(publishing.said()), status(publishing.plan.run.path, "X")["totals"]
    resumed = publishing.shard(snapshot)
    publishing.said()
    one_by_one(publishing, resumed, TICKS[80:])
    resumed.end()
    assert by_id(publishing.said()) == expected
    assert status(publishing.plan.run.path, "X")["totals"] == totals


@pytest.mark.parametrize("steps", range(1, 9))
def test_ticks_and_a_snapshot_in_the_middle_of_a_turn_lose_nothing(publishing, monkeypatch, steps):
    def results(letters, stocks):
        letters = [*letters, *stocks.process([packed(TICKS[70:]), Notice("X", Finish())]), *stocks.end()]
        stock = status(publishing.plan.run.path, "X")
        return len(letters), stock["totals"], stock["tallies"], by_id(publishing.said())

    first = [packed(Ticks.join([TICKS[:50], TICKS[:1]]))]  # the last is too late
    stocks = publishing.shard()
    expected = results(stocks.process([*first, packed(TICKS[50:70])]), stocks)
    assert expected[0] == 1

    monkeypatch.setattr(shard, "SLICE", 0)
    stocks = publishing.shard()
    letters = [*stocks.process(first), *(letter for _ in range(steps) for letter in stocks.wake())]
    assert bool(stocks.turn) == (steps < 8)
    letters += stocks.process([packed(TICKS[50:70])])
    assert results(letters, publishing.shard(stocks.snapshot())) == expected


def test_a_resume_leaves_the_forecast_that_stands_as_it_was_sent(publishing):
    stocks, last = publishing.shard(), TICKS[TICKS.kind != TRADE][-1:]
    one_by_one(publishing, stocks, Ticks.join([TICKS, replace(last, time=TICKS.time[-1:] + SECOND)]))
    assert publishing.said()[-1]["time"] == TICKS.time[-1]  # the last tick only moved the clock
    publishing.shard(stocks.snapshot()).wake()
    assert not publishing.said()


def test_the_forecast_that_a_first_fit_sent_before_a_kill_is_sent_again(publishing):
    fits = publishing.plan.params / "X"
    away, stocks = fits.rename(fits.with_name("away")), publishing.shard()
    one_by_one(publishing, stocks, TICKS[:50])
    snapshot = stocks.snapshot()
    away.rename(fits)
    publishing.now += shard.LONGEST_WAIT
    stocks.process([Notice("X", Idle(0))])
    publishing.now += shard.LONGEST_WAIT
    stocks.wake()
    (standing,) = publishing.said()
    publishing.shard(snapshot).process([packed(TICKS[50:])])
    assert publishing.said()[0] == standing


def test_a_fit_that_is_written_again_changes_no_forecast(publishing):
    ticks, said = random_market(1, 1200), []
    ticks = replace(ticks, time=NOON + (ticks.time - NOON) // 100)  # old orders still count
    for again in (False, True):
        stocks = publishing.shard()
        stocks.process([packed(ticks[:-20])])
        for path in publishing.plan.params.glob("X/*.json") if again else ():
            Path(shutil.copy(path, path.with_name("new"))).replace(path)
        publishing.now += 10
        stocks.process([packed(ticks[-20:])])
        stocks.end()
        said.append(publishing.said())
    assert said[0] == said[1]


def test_a_retired_stock_goes_on_when_it_ticks_again(publishing):
    stocks = publishing.shard()
    stocks.process([packed(TICKS[:50]), Notice("X", Retire())])
    resumed = publishing.shard(stocks.snapshot())
    assert not stocks.stocks
    assert not resumed.stocks
    resumed.process([packed(TICKS[50:]), Notice("X", Finish())])
    resumed.end()
    assert status(publishing.plan.run.path, "X")["totals"]["ticks"] == len(TICKS)
