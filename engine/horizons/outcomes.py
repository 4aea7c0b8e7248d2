"""What happened in the window (t + latency, t + latency + horizon] of a forecast made at t."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from tickratio.engine.compiled import inline_helper, plain_kernel, small_kernel
from tickratio.engine.horizons.instants import Batch, first_within
from tickratio.engine.records import NEVER, copied, joined, record, with_room
from tickratio.engine.ticks import BUY, SELL

# `mid_move` is -1, 0 or 1. A window that leaves its span of trading is not `scored`, and has no outcome.
OUTCOME = record(
    ask_move_bp="f8",
    bid_move_bp="f8",
    scored="?",
    any_buy="?",
    any_sell="?",
    aggressive_buy="?",
    aggressive_sell="?",
    mid_move="i1",
)

# The best quotes from a time on. While the book is not sound, they are the last sound ones.
QUOTES = record(time="i8", bid="i8", ask="i8", bid_size="f8", ask_size="f8")
# A settled order, with the best price that it hit and the size shown there.
TRADE = record(time="i8", price="i8", size="f8", shown="f8", side="i1", aggressive="?")


@dataclass
class Tape:
    """The recent quotes and settled orders of a session. It has all of both before `complete`."""

    quotes: Annotated[np.ndarray, QUOTES] = field(default_factory=lambda: np.empty(0, QUOTES))
    trades: Annotated[np.ndarray, TRADE] = field(default_factory=lambda: np.empty(0, TRADE))
    complete: int = NEVER

    def add(self, batch: Batch) -> None:
        self.quotes = with_room(self.quotes, len(batch.tops))
        _copy_quotes(batch.tops, self.quotes[len(self.quotes) - len(batch.tops) :])
        if len(orders := batch.orders):
            trades, bought = np.zeros(len(orders), TRADE), orders["side"] == BUY
            for name in ("time", "size", "side", "aggressive"):
                trades[name] = orders[name]
            trades["price"] = np.where(bought, orders["ask"], orders["bid"])
            trades["shown"] = np.where(bought, orders["ask_size"], orders["bid_size"])
            self.trades = joined([self.trades, trades])
        self.complete = min(batch.clock, batch.settled)

    def ready(self, instants: np.ndarray, reach: int) -> int:
        """How many of the instants lie more than `reach` before the end of what is complete."""
        return rows_until(instants, max(self.complete - reach - 1, NEVER))

    def outcomes(self, instants: np.ndarray, latency: int, horizon: int, spans: np.ndarray) -> np.ndarray:
        """For instants that are ready, in order of time. Each has a `time`, a `bid` and an `ask`."""
        outcomes, spans = np.zeros(len(instants), OUTCOME), np.array(spans, np.int64).reshape(-1, 2)
        fill_outcomes(instants, self.quotes, self.trades, latency, horizon, spans, outcomes)
        return outcomes

    def forget(self, before: int) -> None:
        """Keeps only what instants from this time on can need."""
        self.quotes = copied(self.quotes[max(rows_until(self.quotes, before) - 1, 0) :])
        self.trades = copied(self.trades[rows_until(self.trades, before) :])


def spans_between(window: tuple[int, int], pauses: Iterable[tuple[int, int]]) -> np.ndarray:
    """The stretches of trading, shaped (spans, 2): each [from, to) of the window outside the pauses."""
    (start, end), spans = window, []
    for stop, again in [*sorted(pauses), (end, end)]:
        if start < min(stop, end):
            spans.append((start, min(stop, end)))
        start = max(start, again)
    return np.array(spans, np.int64).reshape(-1, 2)


def rows_until(rows: np.ndarray, time: int) -> int:
    """How many of these records have a `time` up to this one. numpy's search would copy the field."""
    return bisect_right(rows["time"], time)


@inline_helper
def basis_point(bid: Any, ask: Any) -> Any:
    """Of the mid price, in integer price units. A futures spread may be priced at zero, or below it."""
    return np.maximum(np.abs(bid + ask) / 2, ask - bid) / 10_000


@small_kernel
def last_until(rows: np.ndarray, row: int, time: int) -> int:
    """The last row up to this time, searching on from `row`."""
    while row + 1 < len(rows) and rows[row + 1].time <= time:
        row += 1
    return row


@plain_kernel
def _copy_quotes(tops: np.ndarray, quotes: np.ndarray) -> None:
    for row in range(len(tops)):
        top, copy = tops[row], quotes[row]
        copy.time, copy.bid, copy.ask = top.time, top.bid, top.ask
        copy.bid_size, copy.ask_size = top.bid_size, top.ask_size


@plain_kernel
def fill_outcomes(
    instants: np.ndarray,
    quotes: np.ndarray,
    trades: np.ndarray,
    latency: int,
    horizon: int,
    spans: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    first = last = trade = 0
    buy = sell = aggressive_buy = aggressive_sell = NEVER  # the latest of each, up to the window's end
    for row in range(len(instants)):
        instant, outcome = instants[row], outcomes[row]
        start, end = instant.time + latency, instant.time + latency + horizon
        trading, stop = first_within(spans, instant.time)
        outcome.scored = False
        if trading > instant.time or end >= stop or instant.ask <= instant.bid:
            continue
        while trade < len(trades) and trades[trade].time <= end:
            order, trade = trades[trade], trade + 1
            if order.side == SELL:
                sell, aggressive_sell = order.time, order.time if order.aggressive else aggressive_sell
            else:
                buy, aggressive_buy = order.time, order.time if order.aggressive else aggressive_buy
        outcome.scored, outcome.any_buy, outcome.any_sell = True, buy > start, sell > start
        outcome.aggressive_buy, outcome.aggressive_sell = aggressive_buy > start, aggressive_sell > start
        first, last = last_until(quotes, first, start), last_until(quotes, last, end)
        ask, bid = quotes[last].ask - quotes[first].ask, quotes[last].bid - quotes[first].bid
        bp = basis_point(instant.bid, instant.ask)
        outcome.ask_move_bp, outcome.bid_move_bp, outcome.mid_move = ask / bp, bid / bp, np.sign(ask + bid)
