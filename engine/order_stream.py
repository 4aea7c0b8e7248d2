"""One stock's ticks, as they arrive, turned into sessions of market orders."""

import copy
from collections import Counter
from dataclasses import replace

from tickratio.engine.market import SECOND, Market, session_at
from tickratio.engine.reorder import Ordered, Reorder, split
from tickratio.engine.session_orders import OrderBatch, SessionOrders
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import Ticks

CLOSING_GRACE = 60 * SECOND  # how far a silence must reach past the close before it ends the session
UNBROKEN_FEED = 600 * SECOND  # the longest gap across which a book outlives its session


class OrderStream:
    """The output depends on the ticks and their order of arrival, never on where batches are cut."""

    def __init__(self, symbol: str, settings: Settings, usual: Market, every_forecast: bool = False) -> None:
        self.symbol, self.settings, self.every_forecast = symbol, settings, every_forecast
        self.stated = usual  # by the source, or usual for such a symbol
        self.reorder = Reorder(settings.lateness)
        self.current: SessionOrders | None = None
        self.late: Counter[int] = Counter()  # by the clock at their arrival; not yet counted in a session

    def push(self, ticks: Ticks) -> tuple[list[OrderBatch], Ticks | None]:
        """The orders that these ticks settle, and the ticks that came too late to be used."""
        if not len(ticks):
            return [], None
        if ticks.market != self.stated:
            self.stated = ticks.market.over(self.stated)
        if self.current is None:
            # Opened at once, so that the first tick fixes the market however the batches are cut.
            self._open(int(ticks.time[0]))
        released, too_late = self.reorder.push(ticks)
        if too_late:
            self.late = self.late + Counter(too_late[1].tolist())
        return self._advance(released), too_late and too_late[0]

    def preview(self, further: Ticks | None = None) -> list[OrderBatch]:
        """The forecasts up to the newest tick, `further` included, as if none were late. Changes nothing."""
        reorder = copy.copy(self.reorder)
        pieces = (reorder.push(further)[0] if further else []) + reorder.drain()
        if self.current is None or not pieces:
            return []
        fork = copy.copy(self)
        fork.current = self.current.fork()
        return fork._advance(pieces, preview=True)

    def idle(self, silence: int) -> list[OrderBatch]:
        """Settles the last trades after a silence, and ends the session if it reaches past the close."""
        batches = self._advance(self.reorder.drain(), settle=True) if self.reorder.held else []
        current = self.current
        if (
            current
            and not current.closed
            and current.last_tick + silence >= current.session.close + CLOSING_GRACE
        ):
            batches.append(self._close(current, []))
        return batches

    def finish(self) -> list[OrderBatch]:
        """Settles everything at the end of the input. Should more ticks come, the session goes on."""
        batches = self._advance(self.reorder.drain(), settle=True)
        if self.current and not self.current.closed:
            batches[-1] = replace(batches[-1], closes=True)
        return batches

    def _advance(
        self, pieces: list[Ordered], settle: bool = False, preview: bool = False
    ) -> list[OrderBatch]:
        batches: list[OrderBatch] = []
        while self.current and (pieces or settle):
            if pieces and not self.current.ticks:
                self._reopen(int(pieces[0][0].time[0]))
            if self.late:
                later = Counter(
                    {at: count for at, count in self.late.items() if at >= self.current.session.end}
                )
                self.current.count_late(self.late.total() - later.total())
                self.late = later
            today, pieces = split(pieces, self.current.session.end)
            if not pieces:
                options = {"every_forecast": self.every_forecast, "settle": settle, "preview": preview}
                return [*batches, self.current.advance(today, **options)]
            batches.append(replace(self._close(self.current, today), provisional=preview))
            self._open(int(pieces[0][0].time[0]))
        return batches

    def _close(self, session: SessionOrders, pieces: list[Ordered]) -> OrderBatch:
        closes = not session.closed
        batch = session.advance(pieces, every_forecast=self.every_forecast, settle=True, preview=False)
        session.closed = True
        return replace(batch, closes=closes)

    def _open(self, instant: int) -> None:
        market, previous = self.settings.market.over(self.stated), self.current
        self.current = SessionOrders(self.symbol, market, session_at(instant, market), self.settings)
        # A market that never closes does not send its book again at midnight.
        if previous and instant - previous.last_tick < UNBROKEN_FEED:
            self.current.book = previous.book.carried_over(self.current.session.start)

    def _reopen(self, instant: int) -> None:
        """The very first tick may have been overtaken by one of the session before."""
        assert self.current
        if instant < self.current.session.start:
            self.current.session = session_at(instant, self.current.market)
