"""What a session's ticks have come to so far, for summaries and fits."""

from dataclasses import dataclass

import numpy as np

from tickratio.engine.buffers import array_of
from tickratio.engine.guards.gaps import TRADES
from tickratio.engine.market import Market, Session
from tickratio.engine.orders.lags import median_lag
from tickratio.engine.records import FOREVER, copied, joined


@dataclass(frozen=True)
class Day:
    """A stock's session, with the market that it was opened in."""

    market: Market  # the settings' over the source's
    stated: Market  # the source's alone
    session: Session


@dataclass(frozen=True)
class Progress:
    symbol: str
    market: Market
    stated: Market
    session: Session
    first_tick: int
    last_tick: int
    ticks: int
    orders: int
    signer: np.ndarray  # SIGNER: what became of the trades
    left_out: np.ndarray  # rows, by ticks.REASONS
    evidence: np.ndarray  # EVIDENCE
    gaps: np.ndarray  # GAP
    known_to: int  # no later order is before this time, nor a new gap
    calls: list[list[int]]  # the start and end of each auction's, after a halt
    related_books: np.ndarray  # BOOK_TALLY,
    forecasts: int  # of so many that the stock's own ticks brought

    @classmethod
    def of(cls, symbol: str, day: Day, sessions: np.ndarray) -> "Progress":
        """Copy it from an array of one of the core's SESSIONs."""
        settlings, log = sessions["settling"], sessions[0]["log"]
        settling = settlings[0]
        history, gaps = settling["history"], settling["gaps"]
        calls = history["crossing"]["calls"][: history["crossing"]["call_count"]].tolist()
        first_trade = gaps["silences"]["first"][TRADES] or FOREVER  # a call before it is the opening's
        return cls(
            symbol=symbol,
            market=day.market,
            stated=day.stated,
            session=day.session,
            first_tick=int(settling["first_tick"]),
            last_tick=int(max(settling["last_tick"], settling["clock"])),
            ticks=int(settling["ticks"]),
            orders=int(settling["orders"]),
            signer=copied(settlings["signer"]),
            left_out=history["left_out"].copy(),
            evidence=copied(settlings["history"]["evidence"]),
            gaps=joined([array_of(gaps["ended"]), array_of(gaps["lasting"])]),
            known_to=int(min(settling["unsettled_from"], gaps["undecided_from"])),
            calls=[call for call in calls if call[0] >= first_trade],
            related_books=array_of(log["related_books"]).copy(),
            forecasts=int(log["watchdog"]["forecasts"]),
        )

    @property
    def lag(self) -> float | None:
        """Milliseconds by which trades follow the book."""
        return median_lag(self.signer["lags"])

    @property
    def window(self) -> tuple[int, int]:
        """The part of the hours that the ticks cover: what a fit may call its data."""
        return max(self.session.open, self.first_tick), min(self.session.close, self.last_tick + 1)

    @property
    def pauses(self) -> list[tuple[int, int]]:
        """The breaks and the gaps. One that was only found after its end has been scored already."""
        gaps = [(start, end) for start, end, found, _ in self.gaps.tolist() if found <= end]
        return [*self.session.breaks, *gaps]
