"""Ticks on their way from the topic to settling: packed, in shards, and waiting for their stock's turn."""

import time
from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from made_up import random_market

from tickratio.engine.market import Market
from tickratio.engine.packed import NO_MARKET, packed, unpacked
from tickratio.engine.state import from_plain, to_plain
from tickratio.engine.ticks import Ticks
from tickratio.flows.live import turns
from tickratio.flows.live.forecast import Shard
from tickratio.flows.live.shards import Passing, by_shard, shard_of
from tickratio.replay.messages.codec import encode_ticks

TICKS = replace(random_market(1, 100, "feed"), market=NO_MARKET)


def of(symbol, rows, market=NO_MARKET):
    return packed(replace(TICKS[rows], symbol=symbol, market=market))


@given(st.integers(0, 1000), st.booleans())
def test_packing_loses_nothing(seed, two_clocks):
    ticks = random_market(seed, 50, "match")
    ticks = replace(ticks, received=ticks.time + 5 if two_clocks else None)
    halves = np.concatenate([packed(ticks[:20]).words, packed(ticks[20:]).words])
    assert encode_ticks(unpacked(ticks.symbol, ticks.market, halves)) == encode_ticks(ticks)


def test_stocks_keep_their_shards_and_their_order():
    """A resumed run looks for a stock's state in its shard."""
    assert [shard_of(symbol, 2) for symbol in ("A", "AAPL.O", "BNPP.PA")] == ["3", "0", "3"]
    arrivals = [Passing(symbol, k) for k in range(3) for symbol in "ABCDEF"]
    for lanes in (1, 2):
        items = by_shard(arrivals, lanes)
        assert sum(len(some) for _, (_, some) in items) == len(arrivals)
        for shard, (_, some) in items:
            assert some == [each for each in arrivals if shard_of(each.key, lanes) == shard]


def test_the_stock_that_has_waited_longest_settles_first_even_after_a_snapshot():
    shard, out = Shard(), []
    before = turns.Turns(shard.waiting, 1)
    for symbol, rows in (("B", slice(10)), ("A", slice(5)), ("B", slice(10, 30))):
        before.add(of(symbol, rows), out)
    assert out == before.take_due(time.monotonic() - 1) == []

    after, now = turns.Turns(from_plain(Shard, to_plain(shard)).waiting, 1), time.monotonic()
    ((first, ticks),) = after.take_due(now)
    assert (first, ticks.time.tolist()) == ("B", TICKS.time[:30].tolist())
    assert after.take_due(now) == []
    assert [each.key for each in after.take_due(now + 1)] == ["A"]
    assert after.due == np.inf


def test_ticks_do_not_wait_past_a_change_of_market_or_a_large_batch(monkeypatch):
    waiting, out, paris = turns.Turns({}, 1), [], Market("Europe/Paris")
    for rows, market in ((slice(10), NO_MARKET), (slice(10, 20), paris), (slice(20, 30), paris)):
        waiting.add(of("A", rows, market), out)
    monkeypatch.setattr(turns, "LARGE_BATCH", 1)
    waiting.add(of("A", slice(30, None)), out)
    assert [(len(ticks), ticks.market) for _, ticks in out] == [(10, NO_MARKET), (len(TICKS) - 10, paris)]
    assert Ticks.join([ticks for _, ticks in out]).time.tolist() == TICKS.time.tolist()
