"""A shard's stages, with no broker and no Bytewax, on a clock that the test moves."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from feeds import status
from hypothesis import given
from hypothesis import strategies as st
from made_up import random_market

from tickratio.engine.forecast.step import Workspace
from tickratio.engine.market import Market
from tickratio.engine.packed import NO_MARKET, packed, unpacked
from tickratio.engine.settings import Settings
from tickratio.flows.live import shard
from tickratio.flows.live.arrivals import Notice, by_shard, shard_of
from tickratio.flows.live.output_sink import Destinations, OutputSink
from tickratio.flows.live.publishers import LiveStock
from tickratio.flows.live.result_messages import Messages
from tickratio.flows.runtime.background import Background
from tickratio.flows.runtime.plan import Mode, Plan
from tickratio.replay.messages.codec import encode_ticks
from tickratio.store.run_folder import RunFolder, manifest_of

TICKS = replace(random_market(1, 100, "feed"), market=NO_MARKET)


def of(symbol, rows, market=NO_MARKET):
    return packed(replace(TICKS[rows], symbol=symbol, market=market))


class Bench:
    def __init__(self, plan, background):
        self.now, self.plan, self.background = 0.0, plan, background
        self.sink = OutputSink(Destinations(), None, threading.Event(), 1)

    def shard(self, snapshot=None):
        shared = self.plan, self.background, lambda: self.now, self.sink, Messages(self.plan), Workspace(3)
        return shard.Shard(lambda symbol: LiveStock(symbol, *shared), self.sink, lambda: self.now, snapshot)


@pytest.fixture
def bench(tmp_path):
    run = RunFolder(tmp_path / "run")
    plan = Plan(run, Settings(), run.fits, Mode.REAL_TIME)
    with (
        run.claim(manifest_of("live", plan.settings, recover=False, simulated=False, fixed={})),
        Background(replace(plan, mode=Mode.FILES), "") as background,
    ):
        yield Bench(plan, background)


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
        stocks.process([of(symbol, slice(2))])
    stocks.wake()
    stocks.process([of("B", slice(2, 10))])
    bench.now = 0.06
    stocks.process([of("A", slice(2, 5)), of("B", slice(10, 30))])
    assert settled_to(stocks) == dict.fromkeys("AB", TICKS.time[1])
    resumed = bench.shard(stocks.snapshot())

    bench.now = stocks.alarm
    assert bench.now == shard.SHORTEST_WAIT
    stocks.wake()
    assert settled_to(stocks) == {"A": TICKS.time[1], "B": TICKS.time[29]}
    resumed.wake()
    assert settled_to(resumed) == {"A": TICKS.time[4], "B": TICKS.time[29]}


def test_a_large_batch_does_not_wait_and_a_stated_market_is_kept(bench, monkeypatch):
    stocks, paris = bench.shard(), Market("Europe/Paris")
    stocks.process([of("A", slice(10), paris)])
    monkeypatch.setattr(shard, "LARGE_BATCH", 1)
    stocks.process([of("A", slice(10, None))])
    assert settled_to(stocks) == {"A": TICKS.time[-1]}
    stocks.end()
    assert status(bench.plan.run.path, "A")["current"]["timezone"] == "Europe/Paris"
