"""How a shard takes its stocks' ticks, gives each its turn, and tells of those with no forecast."""

import threading
from dataclasses import replace

import numpy as np
import pandas as pd
from feeds import status
from hypothesis import given
from hypothesis import strategies as st
from made_up import random_market, ticks_of
from shard_bench import TICKS, one_by_one

from tickratio.engine.market import SECOND, Market
from tickratio.engine.packed import NO_MARKET, packed, unpacked
from tickratio.engine.ticks import TRADE, Ticks
from tickratio.flows.live import shard
from tickratio.flows.live.arrivals import Notice, by_shard, shard_of
from tickratio.flows.runtime.stage import Finish
from tickratio.replay.messages.codec import encode_ticks


def of(symbol, rows, market=NO_MARKET):
    return packed(replace(TICKS[rows], symbol=symbol, market=market))


def settled_to(stocks):
    """By stock, the latest time that has reached settling."""
    return {symbol: pipeline.stages[1].state.reorder.clock for symbol, pipeline in stocks.stocks.items()}


@given(st.integers(0, 1000), st.booleans())
def test_packing_loses_nothing(seed, two_clocks):
    ticks = random_market(seed, 50, "match")
    ticks = replace(ticks, received=ticks.time + 5 if two_clocks else None)
    halves = np.concatenate([packed(ticks[:20]).words, packed(ticks[20:]).words])
    assert encode_ticks(unpacked(ticks.symbol, ticks.market, halves)) == encode_ticks(ticks)


def test_stocks_keep_their_shards_and_their_order():
    """A resumed run looks for a stock's state in its shard."""
    assert [shard_of(symbol, 2) for symbol in ("A", "AAPL.O", "BNPP.PA")] == ["3", "0", "3"]
    arrivals = [Notice(symbol, k) for k in range(3) for symbol in "ABCDEF"]
    for consumers in (1, 2):
        items = by_shard(arrivals, consumers)
        assert sum(len(some) for _, some in items) == len(arrivals)
        for name, some in items:
            assert some == [each for each in arrivals if shard_of(each.key, consumers) == name]


def test_ticks_wait_for_their_stocks_turn_and_survive_a_snapshot(bench):
    stocks = bench.shard()
    for symbol in "AB":
        stocks.process([of(symbol, slice(8))])
    stocks.wake()
    stocks.process([of("B", slice(8, 10))])
    bench.now = 0.06
    stocks.process([of("A", slice(8, 15)), of("B", slice(10, 30))])
    assert settled_to(stocks) == dict.fromkeys("AB", TICKS.time[7])
    resumed = bench.shard(stocks.snapshot())

    bench.now = stocks.alarm
    assert bench.now == shard.SHORTEST_WAIT
    stocks.wake()
    assert settled_to(stocks) == {"A": TICKS.time[7], "B": TICKS.time[29]}
    resumed.wake()
    assert settled_to(resumed) == {"A": TICKS.time[14], "B": TICKS.time[29]}


def test_a_large_batch_does_not_wait_and_a_stated_market_is_kept(bench, monkeypatch):
    stocks, paris = bench.shard(), Market("Europe/Paris")
    stocks.process([of("A", slice(10), paris)])
    monkeypatch.setattr(shard, "LARGE_BATCH", 1)
    stocks.process([of("A", slice(10, None))])
    assert settled_to(stocks) == {"A": TICKS.time[-1]}
    stocks.end()
    assert status(bench.plan.run.path, "A")["current"]["timezone"] == "Europe/Paris"


def test_tables_do_not_queue_up_behind_a_slow_writer(publishing, monkeypatch):
    stocks, disk = publishing.shard(), threading.Event()
    publishing.background.write(disk.wait, 60)
    monkeypatch.setattr(publishing.background, "plan", publishing.plan)  # which never waits for a write
    for first in range(0, len(TICKS), 20):
        publishing.now += 10
        one_by_one(publishing, stocks, TICKS[first : first + 20])
    waiting = len(stocks.stocks["X"].stages[-1].recorder.writing)
    disk.set()
    stocks.process([Notice("X", Finish())])
    stocks.end()
    assert waiting == 1
    run = publishing.plan.run.path
    assert len(pd.read_parquet(run / "published")) == status(run, "X")["totals"]["orders"]


def test_ticks_that_bring_no_forecast_are_told_of(publishing, caplog):
    stocks, run = publishing.shard(), publishing.plan.run.path
    crossed = ticks_of(
        *((1000 * k, "book", [(1002, k)], [(1000, 1)]) for k in range(1, 80)), start=TICKS.time[-1]
    )
    one_by_one(publishing, stocks, Ticks.join([TICKS, crossed]))
    one_by_one(publishing, stocks, replace(TICKS, symbol="Y"))
    stocks.end()
    assert caplog.text.count("ticks came: its book is crossed") == 1
    assert status(run, "X")["not_forecasting"]["since_ns"] == crossed.time[0]
    assert "though 79 ticks came: its book is crossed" in status(run, "X")["warnings"][0]
    assert "no fit yet" in status(run, "Y")["not_forecasting"]["reason"]

    resumed = publishing.shard(stocks.snapshot())
    one_by_one(publishing, resumed, random_market(2, 20, start=crossed.time[-1]))
    resumed.end()
    assert status(run, "X")["not_forecasting"] is None


def test_among_many_stocks_one_with_a_trade_to_settle_goes_first(bench):
    stocks, bench.background.stocks = bench.shard(), 1000
    quotes = TICKS[TICKS.kind != TRADE]
    stocks.process([packed(replace(quotes[:8], symbol=symbol)) for symbol in "AB"])
    stocks.wake()
    later = replace(quotes[8:9], symbol="B", time=TICKS.time[-1:] + 2 * SECOND)
    stocks.process([packed(replace(quotes[8:], symbol="A")), of("B", slice(20, None)), packed(later)])
    bench.now += shard.TRADE_WAIT
    stocks.wake()
    assert settled_to(stocks) == {"A": quotes.time[7], "B": later.time[0]}


def test_a_plugin_that_fails_on_a_replaced_quote_is_told_of(publishing, caplog):
    stocks, books = publishing.shard(), [(5, "book", [(1000, size)], [(1002, 1)]) for size in (999, 3)]
    one_by_one(publishing, stocks, Ticks.join([TICKS, ticks_of(*books, start=TICKS.time[-1])]))
    stocks.end()
    assert "no such size" in caplog.text
    assert "no such size" in status(publishing.plan.run.path, "X")["not_forecasting"]["reason"]
