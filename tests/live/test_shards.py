"""How a shard takes its stocks' ticks, and tells of those with no forecast."""

from dataclasses import replace

import numpy as np
from feeds import status
from hypothesis import given
from hypothesis import strategies as st
from made_up import DAY, NOON, random_market, ticks_of
from shard_bench import TICKS, one_by_one

from tickratio.engine.groups import Groups
from tickratio.engine.market import SECOND, Market
from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import Ticks
from tickratio.flows.live.arrivals import Notice, Placed, by_shard, shard_of
from tickratio.flows.runtime.stage import Finish
from tickratio.replay.messages.codec import decode_messages, encode_ticks


@given(st.integers(0, 1000), st.booleans())
def test_a_batch_loses_nothing_of_its_ticks(seed, two_clocks):
    ticks = random_market(seed, 50, "match")
    ticks = replace(ticks, received=ticks.time + 5 if two_clocks else None)
    (again,) = TickBatch.of(ticks).select(np.arange(20, len(ticks))).by_stock()
    assert encode_ticks(again) == encode_ticks(ticks[20:])


def test_stocks_keep_their_shards_and_their_order():
    """A resumed run looks for a stock's state in its shard."""
    assert [shard_of(symbol, 2) for symbol in ("A", "AAPL.O", "BNPP.PA")] == [3, 0, 3]
    messages = [encode_ticks(replace(TICKS, symbol=symbol)) for symbol in "ABCDEF"]
    batch = decode_messages([message for each in zip(*messages, strict=True) for message in each]).batch
    notices, found = [Notice(symbol, Finish()) for symbol in "ABCDEF"], {}
    for name, (placed, *own) in by_shard([Placed(batch, np.array(batch.symbols)), *notices], 2, Groups()):
        assert placed.batch.symbols == placed.spans.tolist() == [notice.key for notice in own]
        assert {shard_of(symbol, 2) for symbol in placed.batch.symbols} == {int(name)}
        found |= {ticks.symbol: encode_ticks(ticks) for ticks in placed.batch.by_stock()}
    assert [found[symbol] for symbol in "ABCDEF"] == messages


def test_a_stated_market_is_kept(bench):
    stocks = bench.shard()
    stocks.process([TickBatch.of(replace(TICKS[:10], market=Market("Europe/Paris")))])
    stocks.process([TickBatch.of(random_market(2, 20, start=NOON + DAY))])
    stocks.end()
    current = status(bench.plan.run.path, "X")["current"]
    assert (current["session"], current["timezone"]) == ("2015-01-06", "Europe/Paris")


def test_a_throttled_forecast_goes_out_at_the_end_of_its_interval_or_after_a_resume(publishing):
    publishing.plan = replace(
        publishing.plan, settings=replace(publishing.plan.settings, throttle=10 * SECOND)
    )
    books = ticks_of(*((at, "book", [(1000, 1 + at)], [(1002, 1)]) for at in range(5)))
    stocks = publishing.shard()
    stocks.process([TickBatch.of(books)])
    assert [message["bid_size"] for message in publishing.said()] == [1]
    snapshot = stocks.snapshot()
    for publishing.now, sizes in ((9.9, []), (10, [5]), (30, [])):
        stocks.wake()
        assert [message["bid_size"] for message in publishing.said()] == sizes
    publishing.shard(snapshot).wake()
    assert [message["time"] for message in publishing.said()] == [NOON + 10 * SECOND]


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


def test_a_plugin_that_fails_on_a_replaced_quote_is_told_of(publishing, caplog):
    stocks, books = publishing.shard(), [(5, "book", [(1000, size)], [(1002, 1)]) for size in (999, 3)]
    one_by_one(publishing, stocks, Ticks.join([TICKS, ticks_of(*books, start=TICKS.time[-1])]))
    stocks.end()
    assert "no such size" in caplog.text
    assert "no such size" in status(publishing.plan.run.path, "X")["not_forecasting"]["reason"]
