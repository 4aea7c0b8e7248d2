"""Settles one session of one stock: its true orders, each with what was known just before it."""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from tickratio.engine.covariates.book_memory import (
    BOOK_FEATURES,
    BOOK_MEMORY,
    book_features_at,
    no_book_memory,
)
from tickratio.engine.guards.gaps import GAP, ORDERS, TICKS, TRADES, Gaps
from tickratio.engine.guards.price_jumps import RECENT_PRICES, find_jumps
from tickratio.engine.guards.trades import EVIDENCE
from tickratio.engine.market import MILLISECOND, Market, Session
from tickratio.engine.orders.history import Feed, History
from tickratio.engine.orders.lags import LAGS, median_lag, no_lags
from tickratio.engine.orders.matching import match
from tickratio.engine.orders.order import BY_EVIDENCE, FEED, LATE, ORDER, rule_of
from tickratio.engine.orders.signing import SIGNER, sign
from tickratio.engine.records import FOREVER, NEVER, copied, joined
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import LEFT_OUT, REASONS, TRADE, Ticks

_REPEATED = REASONS.index("repeated_trade")


@dataclass(frozen=True)
class Progress:
    """A session so far."""

    symbol: str
    market: Market  # the settings' over the source's
    stated: Market  # the source's alone
    session: Session
    first_tick: int
    last_tick: int
    ticks: int
    orders: int
    signer: Annotated[np.ndarray, SIGNER]  # what became of the trades, and the evidence on the feed
    left_out: np.ndarray  # rows, by ticks.REASONS
    evidence: Annotated[np.ndarray, EVIDENCE] = field(default_factory=lambda: np.zeros(1, EVIDENCE))
    gaps: Annotated[np.ndarray, GAP] = field(default_factory=lambda: np.empty(0, GAP))
    undecided_from: int = FOREVER  # the start of a silence that may yet prove a gap
    calls: list[list[int]] = field(default_factory=list)  # the start and end of each auction's, after a halt

    @property
    def lag(self) -> float | None:
        """Milliseconds by which trades follow the book."""
        return median_lag(self.signer["lags"])

    @property
    def window(self) -> tuple[int, int]:
        """The part of the hours that the ticks cover: what a fit may call its data."""
        return max(self.session.open, self.first_tick), min(self.session.close, self.last_tick + 1)


@dataclass(frozen=True)
class Settled:
    """The orders that some ticks have settled."""

    progress: Progress
    orders: Annotated[np.ndarray, ORDER]
    book_features: Annotated[np.ndarray, BOOK_FEATURES]  # at the beginning of each order
    unsettled_from: int  # no later batch has an order that begins before this
    closes: bool  # the session's orders are all in: time to refit
    complete: bool  # nothing is held back

    @property
    def first_order(self) -> int:
        return self.progress.orders - len(self.orders)


@dataclass
class SessionOrders:
    market: Market
    stated: Market
    session: Session
    opened_at: int  # the time of the first tick to arrive
    signer: Annotated[np.ndarray, SIGNER]
    clock: int = NEVER  # the latest time that has arrived
    history: History = field(default_factory=History)
    memory: Annotated[np.ndarray, BOOK_MEMORY] | None = None  # of the book, as at the history's first top
    lags: Annotated[np.ndarray, LAGS] = field(default_factory=no_lags)  # the matcher's, ahead of the signer's
    decided: int = 0  # of the history's fills
    first_tick: int = NEVER
    last_tick: int = NEVER
    ticks: int = 0
    orders: int = 0
    closed: bool = False
    gaps: Gaps = field(default_factory=Gaps)
    prices: Annotated[np.ndarray, RECENT_PRICES] = field(default_factory=lambda: np.zeros(1, RECENT_PRICES))

    def count_late(self, ticks: Ticks) -> Ticks:
        """Returns them without the repeated trades, whose lateness loses nothing."""
        repeated = (ticks.kind == LEFT_OUT) & (ticks.side == _REPEATED)
        self.history.left_out[_REPEATED] += repeated.sum()
        self.signer["trade_outcomes"][0, LATE] += len(ticks) - repeated.sum()
        return ticks[~repeated]

    def advance(self, symbol: str, pieces: list[Ticks], horizon: int, settings: Settings) -> Settled:
        """Takes ticks in time order. All before `horizon` are then in; FOREVER settles whatever is open."""
        history, window = self.history, settings.match_window
        spans, by_side = (
            np.array(self.session.edges).reshape(-1, 2),
            rule_of(self.market) in (FEED, BY_EVIDENCE),
        )
        feed = Feed(float(settings.quote_size_unit), spans, window, by_side)
        if self.memory is None:
            self.memory = no_book_memory(history.tops[:1])
        if pieces:
            self.first_tick = int(pieces[0].time[0]) if self.first_tick == NEVER else self.first_tick
            self.last_tick, self.ticks = int(pieces[-1].time[-1]), self.ticks + sum(map(len, pieces))
            self._take(pieces, feed, settings.lateness)
        orders = self._orders(history.judged_until(horizon, window), feed)
        if len(orders):
            self.gaps.add(ORDERS, orders["time"].copy(), spans, self.first_tick)

        complete = horizon == FOREVER
        unsettled_from = (self.last_tick if complete else horizon) - 3 * window - MILLISECOND
        if len(history.fills):
            unsettled_from = min(unsettled_from, int(history.fills["time"][0]) - window)
        keep = max(bisect_left(history.tops["time"], unsettled_from) - 1, 0)
        rows, known = orders["last_seen"] - history.first_top, self.orders + np.arange(len(orders))
        if not history.tops["bid_size"][0]:  # a trade may be stamped before the session's first book
            rows = np.maximum(rows, np.argmax(history.tops["bid_size"] > 0))
        books = book_features_at(history.tops, self.memory, rows, orders["begin"], known, keep)
        history.tops, history.first_top = copied(history.tops[keep:]), history.first_top + keep

        self.orders += len(orders)
        closes = not self.closed and unsettled_from >= self.session.close
        self.closed |= closes
        settled_to = min(unsettled_from, self.clock + 1)
        if complete or unsettled_from > self.clock - settings.settling_time:
            unsettled_from = self.clock - settings.settling_time
        gaps = self.gaps.so_far(
            spans, min(horizon, self.clock + 1), self.clock + 1 if complete else settled_to
        )
        return Settled(self._progress(symbol, *gaps), orders, books, unsettled_from, closes, complete)

    def _take(self, pieces: list[Ticks], feed: Feed, lateness: int) -> None:
        history, gaps, known_tops = self.history, self.gaps, len(self.history.tops)
        history.extend(pieces, feed)
        for ticks in pieces:
            gaps.add(TICKS, ticks.time, feed.spans, self.first_tick)
            gaps.add(TRADES, ticks.time[ticks.kind == TRADE], feed.spans, self.first_tick)
        for _, end, found, missing in gaps.ended.tolist():
            if missing == TRADES and found <= end:
                history.fills["ends_gap"] |= history.fills["time"] == end
        tops = history.tops[known_tops:]
        jumps = np.empty(len(tops), GAP)
        if count := find_jumps(self.prices, tops, feed.spans, feed.window, lateness, jumps):
            gaps.ended = joined([gaps.ended, jumps[:count]])

    def _progress(self, symbol: str, gaps: np.ndarray, undecided_from: int) -> Progress:
        return Progress(
            symbol=symbol,
            market=self.market,
            stated=self.stated,
            session=self.session,
            first_tick=self.first_tick,
            last_tick=max(self.last_tick, self.clock),
            ticks=self.ticks,
            orders=self.orders,
            signer=copied(self.signer),
            left_out=self.history.left_out.copy(),
            evidence=copied(self.history.evidence),
            gaps=gaps,
            undecided_from=undecided_from,
            calls=self._calls(),
        )

    def _calls(self) -> list[list[int]]:
        """Return the auctions' calls since the first trade. One before it is the opening's."""
        crossing, first_trade = self.history.crossing[0], self.gaps.silences["first"][TRADES] or FOREVER
        calls = crossing["calls"][: crossing["call_count"]].tolist()
        return [call for call in calls if call[0] >= first_trade]

    def _orders(self, horizon: int, feed: Feed) -> np.ndarray:
        history = self.history
        decided, whole, spent = match(
            history.fills, history.decreases, self.lags, self.decided, feed.window, horizon, feed.uses_side
        )
        orders = np.zeros(whole, ORDER)
        count = sign(
            history.fills[:whole],
            history.tops,
            history.first_top,
            feed.spans,
            self.market.signing != "quote",
            self.signer,
            orders,
        )
        history.fills, history.decreases = copied(history.fills[whole:]), copied(history.decreases[spent:])
        self.decided = decided - whole
        return orders[:count]
