"""One stock's ticks, as they arrive, turned into sessions of market orders."""

from dataclasses import dataclass, field, replace

import numpy as np

from tickratio.engine.book import UNBROKEN_FEED
from tickratio.engine.market import SECOND, Market
from tickratio.engine.orders.order import rule_of
from tickratio.engine.orders.reorder import Reorder, split
from tickratio.engine.orders.session import SessionOrders, Settled
from tickratio.engine.orders.signing import new_signer
from tickratio.engine.records import FOREVER
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import Ticks

CLOSING_GRACE = 60 * SECOND  # how far a silence must reach past the close before it ends the session


@dataclass
class Unsettled:
    """The state of an `OrderStream`."""

    symbol: str
    stated: Market  # by the source, or usual for such a symbol
    reorder: Reorder = field(default_factory=Reorder)
    # The one being settled, then any later one whose first ticks could still be overtaken.
    sessions: list[SessionOrders] = field(default_factory=list)


class OrderStream:
    """The output depends on the ticks and their order of arrival, never on where batches are cut."""

    def __init__(self, state: Unsettled, settings: Settings) -> None:
        self.state, self.settings = state, settings

    def push(self, ticks: Ticks) -> tuple[list[Settled], list[Ticks]]:
        """The orders that these ticks settle, and the ticks that came too late to be used."""
        state, sessions, batches, too_late = self.state, self.state.sessions, [], []
        if ticks.market != state.stated:
            state.stated = ticks.market.over(state.stated)
        while len(ticks):
            if not sessions or ticks.time[0] >= sessions[-1].session.end:
                sessions.append(self._opened(int(ticks.time[0])))
            count, newest = len(ticks), int(ticks.time.max())
            if newest >= sessions[-1].session.end:
                count = int(np.argmax(ticks.time >= sessions[-1].session.end))
                newest = int(ticks.time[:count].max())
            sessions[-1].clock = max(sessions[-1].clock, newest)
            released, late = state.reorder.push(
                ticks if count == len(ticks) else ticks[:count], self.settings.lateness
            )
            if late and (late := sessions[-1].count_late(late)):
                too_late.append(late)
            batches += self._advance(released, state.reorder.clock - self.settings.lateness)
            if count == len(ticks):
                break
            ticks = ticks[count:]
        return batches, too_late

    def idle(self, silence: int) -> list[Settled]:
        """Settles the last trades after a silence, and ends the session if it reaches past the close."""
        reorder, sessions = self.state.reorder, self.state.sessions
        batches = self._advance(reorder.drain(), FOREVER) if reorder.held else []
        if (
            sessions
            and not sessions[0].closed
            and reorder.clock + silence >= sessions[0].session.close + CLOSING_GRACE
        ):
            batches.append(self._close(sessions[0], []))
        return batches

    def finish(self) -> list[Settled]:
        """Settles everything at the end of the input. Should more ticks come, the session goes on."""
        batches = self._advance(self.state.reorder.drain(), FOREVER)
        if batches and not self.state.sessions[0].closed:
            batches[-1] = replace(batches[-1], closes=True)
        return batches

    def _advance(self, pieces: list[Ticks], horizon: int) -> list[Settled]:
        sessions, batches = self.state.sessions, []
        while sessions:
            if pieces and pieces[0].time[0] < sessions[0].session.start:  # it overtook a session's first tick
                sessions.insert(0, self._opened(int(pieces[0].time[0])))
            current = sessions[0]
            today, pieces = split(pieces, current.session.end)
            if len(sessions) == 1 or horizon < current.session.end:
                if today or current.ticks:
                    batches.append(current.advance(self.state.symbol, today, horizon, self.settings))
                break
            batches.append(self._close(sessions.pop(0), today))
            if sessions[0].opened_at - current.last_tick < UNBROKEN_FEED:
                sessions[0].history.take_book(current.history, sessions[0].session.start)
        return batches

    def _close(self, session: SessionOrders, pieces: list[Ticks]) -> Settled:
        closes = not session.closed
        batch = session.advance(self.state.symbol, pieces, FOREVER, self.settings)
        session.closed = True
        return replace(batch, closes=closes)

    def _opened(self, instant: int) -> SessionOrders:
        market, session = self.settings.session_at(instant, self.state.stated)
        signer = new_signer(rule_of(market), self.settings.match_window)
        return SessionOrders(market, self.state.stated, session, instant, signer)
