"""One session of one stock: ticks in time order go in; orders and the views that predict them come out."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickratio.engine import signing
from tickratio.engine.book import Book
from tickratio.engine.market import MILLISECOND, Market, Session
from tickratio.engine.matching import Matcher
from tickratio.engine.records import FATES, FILL, LATE, OUTSIDE_HOURS, UNMATCHED, append
from tickratio.engine.reorder import NEVER, Ordered
from tickratio.engine.schedule import Schedule
from tickratio.engine.search import count_before
from tickratio.engine.settings import CURVE_LATENCIES, CURVE_STRIDE, Settings
from tickratio.engine.ticks import REASONS, TRADE, UNSIGNED
from tickratio.engine.views import FLOW_NAMES, look

FOREVER = -NEVER
_CURVE = np.array(CURVE_LATENCIES) * MILLISECOND


@dataclass(frozen=True)
class Progress:
    """A session so far."""

    symbol: str
    market: Market  # with the signing rule in use
    session: Session
    first_tick: int
    last_tick: int
    ticks: int
    orders: int
    fates: np.ndarray  # trades, by records.FATES
    left_out: np.ndarray  # rows, by ticks.REASONS
    lag: float | None  # milliseconds by which trades follow the book

    @property
    def window(self) -> tuple[int, int]:
        """The part of the hours that the ticks cover: what a fit may call its data."""
        return max(self.session.open, self.first_tick), min(self.session.close, self.last_tick + 1)


@dataclass(frozen=True)
class OrderBatch:
    """The orders settled by some ticks, with every view that must be evaluated for them."""

    progress: Progress
    orders: np.ndarray  # ORDER
    views: np.ndarray  # VIEW, in the four parts below
    curve_orders: np.ndarray  # the rows of `orders` that are on the latency curve
    closes: bool = False  # the session's orders are all in: time to refit
    settled: bool = False  # nothing is held back
    provisional: bool = False  # a preview, made of ticks that could still be overtaken

    @property
    def first_order(self) -> int:
        return self.progress.orders - len(self.orders)

    @property
    def at_order(self) -> slice:
        """For each order, the instant of its arrival, as in the paper."""
        return slice(0, len(self.orders))

    @property
    def as_published(self) -> slice:
        """For each order, the last forecast that had reached a user."""
        return slice(len(self.orders), 2 * len(self.orders))

    @property
    def curve(self) -> slice:
        """For each of CURVE_LATENCIES, the same for `curve_orders`."""
        return slice(self.as_published.stop, self.as_published.stop + len(_CURVE) * len(self.curve_orders))

    @property
    def forecasts(self) -> slice:
        """The new forecasts, or only the newest. A view's time is 1 ns after its forecast was issued."""
        return slice(self.curve.stop, len(self.views))


class SessionOrders:
    def __init__(self, symbol: str, market: Market, session: Session, settings: Settings) -> None:
        self.symbol, self.market, self.session, self.settings = symbol, market, session, settings
        self.rule = market.signing
        self.book = Book()
        self.matcher = Matcher(settings.match_window)
        self.schedule = Schedule(settings.throttle)
        self.flow = np.zeros(len(FLOW_NAMES))
        self.waiting = np.empty(0, FILL)  # signed fills that must not overtake trades being matched
        self.fates = np.zeros(len(FATES), np.int64)
        self.left_out = np.zeros(len(REASONS), np.int64)
        self.first_tick = self.last_tick = self.last_seen = NEVER
        self.ticks = self.orders = 0
        self.closed = False

    def fork(self) -> "SessionOrders":
        """An independent copy. Cheap, because no part changes an array that it keeps."""
        fork = copy.copy(self)
        fork.book, fork.matcher, fork.schedule = map(copy.copy, (self.book, self.matcher, self.schedule))  # type: ignore[assignment]
        return fork

    def count_late(self, ticks: int) -> None:
        self.fates = self.fates.copy()
        self.fates[LATE] += ticks

    def advance(
        self, pieces: list[Ordered], *, every_forecast: bool, settle: bool, preview: bool
    ) -> OrderBatch:
        """Takes whole timestamps of ticks. With `settle`, decides all that is open, as at the end."""
        pieces, time, seen = self._tell_time(pieces)
        self._choose_rule(pieces)
        trades, decreases, left_out = self.book.apply(pieces, with_decreases=self.rule in (None, "match"))
        self.left_out, self.fates = self.left_out + left_out, self.fates.copy()
        fills = self._sign(trades, decreases, FOREVER if settle else self.last_tick)
        hours = self.session.open, self.session.close
        orders = signing.join_fills(fills, self.book.tops, self.book.first_top, hours, self.fates)
        orders["known_at"] = self._known_at(orders["time"], time, seen)

        until = self.last_seen + preview
        if settle:
            until = max(self.last_seen, int(orders["known_at"].max(initial=NEVER))) + 1
        forecasts = self.schedule.issue(self.book.tops, orders["known_at"], hours, until)
        curve_orders = np.arange(-self.orders % CURVE_STRIDE, len(orders), CURVE_STRIDE)
        views = self._views(orders, curve_orders, forecasts if every_forecast else forecasts[-1:])
        self.orders += len(orders)

        closes = not self.closed and self._unsettled_from() >= self.session.close
        self.closed |= closes
        return OrderBatch(self.progress(), orders, views, curve_orders, closes, settle, preview)

    def progress(self) -> Progress:
        market = Market(self.market.timezone, self.market.hours, self.rule)
        counts: tuple[Any, ...] = self.ticks, self.orders, self.fates, self.left_out, self.matcher.usual_lag()
        return Progress(self.symbol, market, self.session, self.first_tick, self.last_tick, *counts)

    def _tell_time(self, pieces: list[Ordered]) -> tuple[list[Ordered], np.ndarray, np.ndarray]:
        """Each tick's time and the clock by which it and all before had come, after the last batch's."""
        time = np.concatenate([[self.last_tick], *(ticks.time for ticks, _ in pieces)])
        seen = time
        if self.last_seen > self.last_tick or any(arrived is not ticks.time for ticks, arrived in pieces):
            seen = np.maximum.accumulate(
                np.concatenate([[self.last_seen], *(arrived for _, arrived in pieces)])
            )
            ends = np.cumsum([1, *(len(ticks) for ticks, _ in pieces)])
            pieces = [
                (ticks, seen[end - len(ticks) : end])
                for (ticks, _), end in zip(pieces, ends[1:], strict=True)
            ]
        if self.first_tick == NEVER and pieces:
            self.first_tick = int(time[1])
        self.last_tick, self.last_seen = int(time[-1]), int(seen[-1])
        self.ticks += len(time) - 1
        return pieces, time, seen

    def _choose_rule(self, pieces: list[Ordered]) -> None:
        """Where no rule is given, the session's first trade decides."""
        for ticks, _ in pieces:
            if self.rule is None and len(sides := ticks.side[ticks.kind == TRADE]):
                self.rule = "match" if sides[0] == UNSIGNED else "feed"

    def _sign(self, trades: np.ndarray, decreases: np.ndarray, horizon: int) -> np.ndarray:
        tops, first_top, given = self.book.tops, self.book.first_top, self.market.signing
        if self.rule in ("feed", "quote"):
            signing.sign(trades, tops, first_top, self.rule == "feed", given != "feed")
            return trades
        if given is None and (has_side := trades["side"] != UNSIGNED).any():
            signed, trades = trades[has_side], trades[~has_side]
            signing.sign(signed, tops, first_top, True, False)
            self.waiting = append(self.waiting, signed)
        fills, unmatched = self.matcher.match(trades, decreases, horizon)
        in_hours = np.count_nonzero((unmatched >= self.session.open) & (unmatched < self.session.close))
        self.fates[UNMATCHED] += in_hours
        self.fates[OUTSIDE_HOURS] += len(unmatched) - in_hours
        if len(self.waiting):
            ready = self.matcher.due(self.waiting["time"]) <= horizon
            fills, self.waiting = append(fills, self.waiting[ready]), self.waiting[~ready]
            fills = fills[fills["time"].argsort(kind="stable")]
        return fills

    def _known_at(self, order_time: np.ndarray, time: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """An order is known with its last tick; a matched one with the tick or silence that settles it."""
        if self.rule != "match":
            return seen[count_before(time, order_time + 1) - 1]
        settling = count_before(time, self.matcher.due(order_time))
        by_tick = np.where(settling < len(time), seen[np.minimum(settling, len(time) - 1)], FOREVER)
        return np.minimum(by_tick, seen[settling - 1] + self.settings.settle_after)

    def _unsettled_from(self) -> int:
        """No order still to come is earlier than this."""
        return self.last_tick - self.matcher.window - self.matcher.step

    def _views(self, orders: np.ndarray, curve_orders: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        time, tops = orders["time"], self.book.tops
        asked = np.concatenate((time - self.settings.latency, (time[curve_orders] - _CURVE[:, None]).ravel()))
        issued = np.concatenate((self.schedule.standing(asked), forecasts))
        known = np.concatenate((self.orders + np.arange(len(orders)), self.schedule.orders_known(issued)))

        reach = self._unsettled_from() - max(self.settings.latency, int(_CURVE[-1]))
        needed = self.schedule.forget(reach)
        # After the close no forecast replaces the last one, which would pin the evening's ticks.
        rows = count_before(tops["seen"], np.append(issued, reach if self.closed else needed) + 1) - 1
        keep = max(int(rows[-1]), 0)
        rows = np.concatenate((orders["top"] - self.book.first_top, np.where(issued == NEVER, -1, rows[:-1])))
        views, self.flow = look(tops, self.flow, rows, np.concatenate((time, issued + 1)), known, keep)
        self.book.forget(keep)
        return views
