"""What each guard on trades and levels leaves out, and what it must let through."""

from dataclasses import replace

import numpy as np
import pytest
from made_up import CENT, NOON, order_batches, random_market, ticks_of

from tickratio.engine.guards.repeats import REMEMBERED_TRADES
from tickratio.engine.market import SECOND, Market
from tickratio.engine.records import joined
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import ASK, BID, BUY, TRADE
from tickratio.store.session_summary import session_summary

BOOK = 0, "book", [(10_000, 10**6)], [(10_001, 10**6)]


def settled(ticks, settings=None):
    batches = order_batches([ticks], settings)
    return joined([b.orders for b in batches]), session_summary(batches[-1].progress, settings or Settings())


@pytest.mark.parametrize(
    ("ids", "sizes", "kept"),
    [
        ([7, 7, 8, 7], [1, 1, 1, 1], 2),
        ([-5, 9, -5, 3, 3], [1, 1, 1, 1, 1], 3),
        ([0, 0, 0], [1, 1, 1], 3),
        ([7, 7, 7], [1, 2, 4], 7),
        ([*range(1, REMEMBERED_TRADES + 1)] * 2, [1] * 2 * REMEMBERED_TRADES, REMEMBERED_TRADES),
    ],
    ids=["counting up", "hashed", "no ids", "one id for an order's fills", "a long batch"],
)
def test_only_an_id_makes_a_repeat(ids, sizes, kept):
    ticks = ticks_of(BOOK, *((5, "trade", BUY, 10_001, size) for size in sizes))
    orders, summary = settled(replace(ticks, trade_id=np.array([0, *ids])))
    assert orders["size"].tolist() == [kept]
    assert summary["left_out"].get("repeated_trade", 0) == sum(sizes) - kept


def test_trades_that_all_come_twice_with_no_id_stay():
    ticks = random_market(1)
    twice = ticks[np.repeat(np.arange(len(ticks)), 1 + (ticks.kind == TRADE))]
    assert settled(twice)[0]["size"].sum() == 2 * settled(ticks)[0]["size"].sum()


@pytest.mark.parametrize(("follows_at", "size"), [(None, 2), (900, 2), (1100, 5), (1300, 2)])
def test_a_far_fill_counts_if_the_book_follows_it(follows_at, size):
    rows = [(0, "book", [(10_000, 2)], [(10_001, 2)])]
    rows += [(1000, "trade", BUY, 10_001, 2), (1000, "trade", BUY, 10_300, 3)]
    if follows_at:
        rows += [(follows_at, "book", [(10_000, 2)], [(10_400 if follows_at > 1000 else 10_001, 2)])]
    orders, summary = settled(ticks_of(*sorted(rows, key=lambda row: row[0])))
    assert orders["size"].tolist() == [size]
    assert summary["left_out"].get("off_market", 0) == (size == 2)


LEVELS = [(0, "level", side, cents, 5) for side, cents in ((BID, 99), (BID, 100), (ASK, 101), (ASK, 102))]


def test_a_stray_level_goes_and_the_other_side_stays():
    rows = (1, "level", BID, 9000, 1), (2, "level", ASK, 103, 5), (3, "trade", BUY, 101, 1)
    orders, summary = settled(ticks_of(*LEVELS, *rows))
    assert orders[["bid", "ask"]].tolist() == [(100 * CENT, 101 * CENT)]
    assert summary["left_out"] == {"stale_level": 1}


def test_levels_may_cross_within_a_message_or_before_the_open():
    message = [
        (1, "level", BID, 101, 5),
        (1, "level", BID, 102, 5),
        *((1, "level", ASK, c, 0) for c in (101, 102)),
    ]
    assert settled(ticks_of(*LEVELS, *message))[1]["left_out"] == {}
    auction = ticks_of(*LEVELS, (1, "level", BID, 102, 1), (2, "level", ASK, 99, 1), (3, "trade", BUY, 99, 1))
    assert settled(auction, Settings(market=Market("UTC", "13:00-14:00")))[1]["left_out"] == {
        "outside_hours": 1
    }
    assert settled(auction)[1]["left_out"]["stale_level"] == 3


def test_sides_that_flip_for_a_while_are_left_out_until_they_flip_back():
    ticks = random_market(2, 2000)
    start, end = NOON + 100 * SECOND, NOON + 200 * SECOND
    flips = (ticks.kind == TRADE) & (ticks.time >= start) & (ticks.time < end)
    flipped = replace(ticks, side=np.where(flips, 1 - ticks.side, ticks.side))
    (orders, summary), true = settled(flipped), set(settled(ticks)[0][["time", "side"]].tolist())
    assert len(set(orders[["time", "side"]].tolist()) - true) <= 20
    assert (orders["time"] > end).sum() >= sum(time > end for time, _ in true) - 10
    (warning,) = summary["warnings"]
    assert "reversed from 12:01:4" in warning
    assert " to 12:03:2" in warning
    assert warning.endswith("so use --signing quote")
    orders, summary = settled(flipped, Settings(market=Market(signing="quote")))
    assert len(set(orders[["time", "side"]].tolist()) & true) > 0.9 * len(true)
    assert not summary["warnings"]


def test_a_book_that_has_stopped_is_not_taken_for_reversed_sides():
    buys_at_the_old_bid = ((100 * k, "trade", BUY, 10_000, 1) for k in range(1, 300))
    (warning,) = settled(ticks_of(BOOK, *buys_at_the_old_bid))[1]["warnings"]
    assert "stale" in warning


@pytest.mark.parametrize(("factor", "given"), [(100, 1), (1000, 1), (0.05, 1), (1, 10)])
def test_the_unit_that_a_warning_names_is_right(factor, given):
    ticks = random_market(4)
    scaled = replace(ticks, book_size=ticks.book_size * factor)
    (warning,) = settled(scaled, Settings(quote_size_unit=given))[1]["warnings"]
    unit = float(warning.rpartition("Pass --quote-size-unit ")[2])
    orders, summary = settled(scaled, Settings(quote_size_unit=unit))
    assert (unit, summary["warnings"]) == (1 / factor, [])
    assert orders[["time", "aggressive"]].tolist() == settled(ticks)[0][["time", "aggressive"]].tolist()


def test_quotes_from_just_before_each_trade_lead_to_one_rule():
    """Most trades are hidden, and now and then the queue has lost a trade's size by chance."""
    rows = []
    for k in range(1, 100):
        book = [(10_000, 900)], [(10_002, 900 - 100 * (k % 8 == 0))]
        rows += [(1000 * k - 1e-6, "book", *book), (1000 * k, "trade", -1, 10_001 + (k % 4 == 0), 100)]
        rows += [(1000 * k + 500, "book", [(10_000, 901)], [(10_002, 900)])]

    def warnings(signing):
        return settled(ticks_of(*rows), Settings(market=Market(signing=signing)))[1]["warnings"]

    assert warnings("match")[0].endswith("use --signing quote")
    assert warnings("quote") == []
