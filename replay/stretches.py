"""Leaves out the rows that `resent` finds, and names their stretches in a warning."""

from dataclasses import dataclass

import numpy as np

from tickratio.engine.market import iso_time
from tickratio.engine.ticks import LEFT_OUT, REASONS, TRADE, Ticks
from tickratio.replay.arrays import arrays_of
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Reading
from tickratio.replay.resent import REMEMBERED, ResentRows

_FEW = 2  # rows sent again, which are only counted
_STRETCHES_NAMED = 3
_REPEATED_TRADE, _REPEATED_QUOTE = REASONS.index("repeated_trade"), REASONS.index("repeated_quote")


@dataclass
class _Stretch:
    symbol: str
    kind: str  # trades or quotes
    earliest: int
    latest: int
    rows: int = 0


class Stretches:
    """The stretches that one `ResentRows` has found."""

    def __init__(self) -> None:
        self._by_number: dict[int, _Stretch] = {}

    def leave_out(self, ticks: Ticks, rows: np.ndarray, numbers: np.ndarray, symbols: list[str]) -> None:
        """Mark these rows in place. Each has the number of its stretch, and a symbol."""
        for row, number, symbol in zip(rows.tolist(), numbers.tolist(), symbols, strict=True):
            time = int(ticks.time[row])
            kind = "trades" if ticks.kind[row] == TRADE else "quotes"
            stretch = self._by_number.setdefault(number, _Stretch(symbol, kind, time, time))
            stretch.earliest = min(stretch.earliest, time)
            stretch.latest = max(stretch.latest, time)
            stretch.rows += 1
        ticks.side[rows] = np.where(ticks.kind[rows] == TRADE, _REPEATED_TRADE, _REPEATED_QUOTE)
        ticks.kind[rows] = LEFT_OUT
        for column in (ticks.price, ticks.size, ticks.book_price, ticks.book_size, ticks.trade_id):
            if column is not None:
                column[rows] = 0

    def name(self, file: str, reading: Reading, options: ReadOptions) -> None:
        """Give one warning for each wanted stock's trades, and one for its quotes."""
        groups: dict[str, list[_Stretch]] = {}
        for stretch in self._by_number.values():
            if options.wants(stretch.symbol):
                groups.setdefault(f"{stretch.kind} of {stretch.symbol}", []).append(stretch)
        for what, stretches in groups.items():
            rows = sum(stretch.rows for stretch in stretches)
            if rows <= _FEW:
                continue
            named, others = stretches[:_STRETCHES_NAMED], stretches[_STRETCHES_NAMED:]
            spans = [f"{iso_time(stretch.earliest)} to {iso_time(stretch.latest)}" for stretch in named]
            if others:
                spans.append(f"and {len(others):,} more")
            reading.note(
                f"{file}: {rows:,} {what} were sent again, as after a reconnection, and the repeats are left "
                f"out: {'; '.join(spans)}"
            )


class RepeatsAcrossFiles:
    """For one stock's merged ticks of one day: a recorder may begin a new file when it reconnects."""

    def __init__(self, options: ReadOptions) -> None:
        self.stretches = Stretches()
        # With no reach, since earlier ticks have been handed on.
        self._resent = ResentRows(REMEMBERED, 0, options.allowed_lateness, of_book=False)
        self._rows = 0

    def leave_out(self, ticks: Ticks) -> None:
        stocks, bad = np.zeros(len(ticks), np.int64), np.zeros(len(ticks), bool)
        found = self._resent.find(arrays_of(ticks), stocks, bad, self._rows)
        rows = found["row"] - self._rows
        self.stretches.leave_out(ticks, rows, found["stretch"], [ticks.symbol] * len(rows))
        self._rows += len(ticks)
