"""An order's equal fills that share an id are no repeats, and true repeats still count once."""

from dataclasses import replace

import numpy as np
import pytest
from made_up import cut, order_batches, ticks_of

from tickratio.engine.records import joined
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import TRADE
from tickratio.store.session_summary import session_summary

ORDERS = 300


def market(book_first):
    """Return ticks in which each order is some fills of one lot, each tick's order, and the true orders."""
    random, rows, numbers, orders = np.random.default_rng(0), [], [], []
    for number in range(1, ORDERS + 1):
        now, side, lots = 50 * number, int(random.integers(2)), int(random.integers(1, 6))
        prices, sizes = [1000, 1001], [500, 500]
        rows.append((now - 30, "book", [(1000, 500)], [(1001, 500)]))
        fills = [(now, "trade", side, prices[side], 100)] * lots
        sizes[side] -= 100 * lots
        if not sizes[side]:
            prices[side], sizes[side] = prices[side] + 2 * side - 1, 700
        after = now, "book", [(prices[0], sizes[0])], [(prices[1], sizes[1])]
        rows += [after, *fills] if book_first else [*fills, after]
        numbers += [number] * (lots + 2)
        orders.append((side, 100.0 * lots, lots == 5))
    return ticks_of(*rows), np.array(numbers), orders


def settled(ticks, ids, batch=10**6):
    ticks = replace(ticks, trade_id=np.where(ticks.kind == TRADE, ids, 0))
    batches = order_batches(cut(ticks, range(0, len(ticks), batch)))
    orders = joined([batch.orders for batch in batches])[["side", "size", "aggressive"]]
    return orders.tolist(), session_summary(batches[-1].progress, Settings())


@pytest.mark.parametrize("batch", [3, 10**6])
@pytest.mark.parametrize("book_first", [False, True])
@pytest.mark.parametrize("one_id", [None, 0, -1, 77])
def test_equal_fills_with_one_id_all_count(one_id, book_first, batch):
    ticks, numbers, true = market(book_first)
    orders, summary = settled(ticks, numbers if one_id is None else one_id, batch)
    assert orders == true
    assert (summary["left_out"], summary["warnings"]) == ({}, [])


@pytest.mark.parametrize("book_first", [False, True])
@pytest.mark.parametrize("ids_are_shared", [False, True])
def test_fills_that_are_each_sent_twice_count_once(ids_are_shared, book_first):
    ticks, numbers, true = market(book_first)
    rows = np.repeat(np.arange(len(ticks)), 1 + (ticks.kind == TRADE))
    orders, summary = settled(ticks[rows], numbers[rows] if ids_are_shared else rows + 1)
    assert orders == true
    assert summary["left_out"] == {"repeated_trade": (ticks.kind == TRADE).sum()}


def test_orders_that_are_sent_again_count_once_though_their_fills_share_an_id():
    ticks, numbers, true = market(book_first=False)
    again = np.flatnonzero((ticks.kind == TRADE) & (numbers > 100) & (numbers <= 120))
    rows = np.insert(np.arange(len(ticks)), np.argmax(numbers > 120), again)
    orders, summary = settled(ticks[rows], numbers[rows])
    assert orders == true
    assert summary["left_out"] == {"repeated_trade": len(again)}
