"""A shard that is resumed from a snapshot loses nothing and changes nothing."""

import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from feeds import status
from made_up import NOON, random_market
from shard_bench import TICKS, by_id, one_by_one

from tickratio.engine.market import SECOND
from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import TRADE, Ticks
from tickratio.flows.live.arrivals import Notice
from tickratio.flows.runtime.stage import Finish, Idle, Retire


@pytest.mark.parametrize("seconds", [0, 29])
def test_a_snapshot_loses_no_tick_whether_or_not_it_was_settled(publishing, seconds):
    def results(stocks):
        letters = [*stocks.process([TickBatch.of(TICKS[70:]), Notice("X", Finish())]), *stocks.end()]
        stock = status(publishing.plan.run.path, "X")
        orders = pd.read_parquet(publishing.plan.run.orders)["time"].tolist()
        return len(letters), stock["totals"], stock["tallies"], orders, by_id(publishing.said())

    stocks = publishing.shard()
    one_by_one(publishing, stocks, TICKS[:30])
    publishing.now += seconds
    letters = stocks.process([TickBatch.of(Ticks.join([TICKS[30:70], TICKS[:1]]))])  # the last is too late
    snapshot = stocks.snapshot()
    publishing.said()
    expected = results(stocks)
    assert (len(letters), expected[0]) == ((1, 0) if seconds else (0, 1))
    resumed = publishing.shard(snapshot)
    assert results(resumed) == expected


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
    publishing.now += 3
    stocks.process([Notice("X", Idle(0))])
    publishing.now += 3
    stocks.wake()
    (standing,) = publishing.said()
    publishing.shard(snapshot).process([TickBatch.of(TICKS[50:])])
    assert publishing.said()[0] == standing


def test_a_fit_that_is_written_again_changes_no_forecast(publishing):
    ticks, said = random_market(1, 1200), []
    ticks = replace(ticks, time=NOON + (ticks.time - NOON) // 100)  # old orders still count
    for again in (False, True):
        stocks = publishing.shard()
        stocks.process([TickBatch.of(ticks[:-20])])
        for path in publishing.plan.params.glob("X/*.json") if again else ():
            Path(shutil.copy(path, path.with_name("new"))).replace(path)
        publishing.now += 10
        stocks.process([TickBatch.of(ticks[-20:])])
        stocks.end()
        said.append(publishing.said())
    assert said[0] == said[1]


def test_a_retired_stock_goes_on_when_it_ticks_again(publishing):
    stocks = publishing.shard()
    stocks.process([TickBatch.of(TICKS[:50]), Notice("X", Retire())])
    resumed = publishing.shard(stocks.snapshot())
    resumed.process([TickBatch.of(TICKS[50:]), Notice("X", Finish())])
    resumed.end()
    assert status(publishing.plan.run.path, "X")["totals"]["ticks"] == len(TICKS)
