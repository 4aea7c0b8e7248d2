"""What only a whole day of a stock can show: doubled files, missing partners, and half-stated quotes."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import inline_helper, kernel, plain_kernel
from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND, Session, iso_time
from tickratio.engine.ticks import BOOK, LEFT_OUT, QUOTE, REASONS, TRADE, Ticks
from tickratio.replay.arrays import TickArrays, arrays_of
from tickratio.replay.pieces import Contents, GivenTwice, Piece, Reading
from tickratio.replay.tables.cells import MISSING

BOOK_ROWS = Contents.QUOTES | Contents.DEPTH

_STRAY_ROWS = 100  # vendors send a few rows of the book even on holidays
_SPILL = 60 * SECOND  # by which a file may run over into the next day without its partner
_BESIDE_DEPTH = REASONS.index("quote_beside_depth")


def given_twice(first: Piece, second: Piece, day: str) -> InputError:
    return GivenTwice(
        f"{first.symbol} on {day} is given twice, in {first.files[0]} and in {second.files[0]}: "
        "give only one of them"
    )


def lacking_partner(piece: Piece, has_trades: bool, day: str | None = None) -> str:
    has, lacks = ("trades", "quotes or depth") if has_trades else ("quotes or depth", "trades")
    return (
        f"{piece.symbol}{f' on {day}' if day else ''} has {has}, but {lacks} are missing ({piece.files[0]})"
    )


class _Span(NamedTuple):
    """The times between which a file has trades, or has ticks of the book."""

    first: int
    last: int
    piece: Piece


class Day:
    def __init__(
        self, session: Session, pieces: Sequence[Piece], underway: Sequence[Piece], reading: Reading
    ) -> None:
        """`pieces` have ticks on this day; those `underway` have some before it and after it."""
        self._session, self._pieces, self._reading = session, pieces, reading
        self._has_depth = any(Contents.DEPTH in piece.contents for piece in pieces)
        self._has_book = any(piece.contents & BOOK_ROWS for piece in pieces)
        self._has_trades = any(Contents.TRADES in piece.contents for piece in (*pieces, *underway))
        self._has_trades |= all(piece.whole_market for piece in pieces)  # a day without them is then no fault
        self._recorded = any(piece.recorded for piece in pieces)
        self._spans: dict[tuple[bool, int], _Span] = {}  # by "of trades" and piece
        self._in_hours: Counter[bool] = Counter()
        self._best_price, self._best_size = np.full(2, MISSING), np.full(2, np.nan)
        runs_over = any(piece.start < session.start for piece in pieces)
        self._opens = max(session.open, session.start + _SPILL) if runs_over else session.open
        self._refused = False
        self._overlapping: tuple[Piece, Piece] | None = None

    def admit(self, piece: Piece, ticks: Ticks, keys: np.ndarray) -> Ticks:
        """Take note of one file's ticks, before they are merged."""
        if self._has_depth and Contents.QUOTES in piece.contents:
            _leave_out_quotes(ticks)
        summary = _summarise(keys, ticks.time, ticks.kind, self._opens, self._session.close).tolist()
        for of_trades, (first, last, in_hours) in zip((False, True), summary, strict=True):
            if last:
                earlier = self._spans.get((of_trades, id(piece)))
                self._spans[of_trades, id(piece)] = _Span(earlier.first if earlier else first, last, piece)
                self._in_hours[of_trades] += in_hours
        return ticks

    def accept(self, ticks: Ticks) -> bool:
        """Complete the merged ticks. False if the day is skipped for lack of a partner, or is doubled."""
        self._overlapping = self._overlapping or self._overlap()
        if self._overlapping:
            return False
        if not self._has_depth and not all(piece.recorded for piece in self._pieces):
            _complete_quotes(arrays_of(ticks), self._best_price, self._best_size)
        if self._refused:
            self._reading.bad_rows.add(len(ticks))
        elif self._in_hours[True] and not self._has_book:
            self._refuse(True, len(ticks))
        elif self._in_hours[False] >= _STRAY_ROWS and not self._has_trades:
            self._refuse(False, len(ticks))
        return not self._refused

    def close(self, ended: bool) -> None:
        """`ended` says that the day's files have nothing for later days."""
        if self._overlapping:
            raise self._doubled(*self._overlapping)
        seen = {of_trades for of_trades, _ in self._spans}
        if self._refused or self._recorded or len(seen) == 2:
            return
        whole_files = ended and all(piece.start >= self._session.start for piece in self._pieces)
        if self._in_hours[True]:
            self._refuse(True, self._in_hours[True])
        elif self._in_hours[False] and whole_files and not self._has_trades:
            self._refuse(False, self._in_hours[False])
        elif self._in_hours[False]:  # perhaps a halt or a holiday
            self._reading.note(lacking_partner(self._pieces[0], False, self._session.name))

    def _refuse(self, has_trades: bool, rows: int) -> None:
        self._refused = True
        problem = lacking_partner(self._pieces[0], has_trades, self._session.name)
        problem += "".join(f"; {note}" for note in self._reading.notes[:3] if "unknown type" in note)
        self._reading.reject(problem, rows, "Add that day's other file")

    def _overlap(self) -> tuple[Piece, Piece] | None:
        for kind in (False, True):
            spans = [span for (of_trades, _), span in self._spans.items() if of_trades == kind]
            for earlier, later in pairwise(sorted(spans, key=lambda span: (span.first, span.last))):
                # Parts of one export may meet at one time, and parts of a recording overlap by a late tick.
                slack = SECOND if earlier.piece.recorded and later.piece.recorded else 0
                if later.first < earlier.last - slack or earlier[:2] == later[:2]:
                    return earlier.piece, later.piece
        return None

    def _doubled(self, *pieces: Piece) -> InputError:
        """Once the whole day has been seen, so that the advice loses no rows."""
        kinds = [kind for kind in (False, True) if all((kind, id(piece)) in self._spans for piece in pieces)]
        spans = [[self._spans[kind, id(piece)] for kind in kinds] for piece in pieces]
        whole = [_Span(min(s.first for s in own), max(s.last for s in own), own[0].piece) for own in spans]
        earlier, later = sorted(whole, key=lambda span: (span.first, -span.last, -len(span.piece.contents)))
        names = f"{earlier.piece.files[0]} and in {later.piece.files[0]}"
        problem = (
            f"{earlier.piece.symbol} on {self._session.name} is given twice from {iso_time(later.first)} to "
            f"{iso_time(min(earlier.last, later.last))}, in {names}"
        )
        if later.last <= earlier.last:
            what = " and ".join("trades" if kind else "quotes" for kind in kinds)
            return GivenTwice(f"{problem}: leave out that day's {what} of the second, which the first spans")
        return GivenTwice(f"{problem}: remove the second's rows up to and including that last time")


def _leave_out_quotes(ticks: Ticks) -> None:
    """Quotes and depth come on different clocks: together they would make the book jump back and forth."""
    quotes = (ticks.kind == QUOTE) | (ticks.kind == BOOK)
    ticks.kind[quotes], ticks.side[quotes] = LEFT_OUT, _BESIDE_DEPTH
    for array in (ticks.price, ticks.size, ticks.book_price, ticks.book_size):
        array[quotes] = 0


@kernel
def _summarise(keys: np.ndarray, time: np.ndarray, kind: np.ndarray, opens: int, closes: int) -> np.ndarray:
    """For ticks of the book, then for trades: the first key, the last (or 0), and the count in hours."""
    summary = np.zeros((2, 3), np.int64)
    for of_trades in range(2):
        first, last = 0, len(kind) - 1
        while first <= last and (kind[first] == LEFT_OUT or (kind[first] == TRADE) != of_trades):
            first += 1
        while first <= last and (kind[last] == LEFT_OUT or (kind[last] == TRADE) != of_trades):
            last -= 1
        if first <= last:
            count = 0
            for row in range(len(kind)):
                in_hours = (opens <= time[row]) & (time[row] < closes)
                count += in_hours & (kind[row] != LEFT_OUT) & ((kind[row] == TRADE) == of_trades)
            summary[of_trades] = keys[first], keys[last], count
    return summary


@inline_helper
def _completed(
    side: Any, price: int, size: float, best_price: np.ndarray, best_size: np.ndarray
) -> tuple[int, float]:
    """Also notes the side's new best. A side of which only half is known counts as empty."""
    if price != MISSING or size == 0:
        best_price[side] = MISSING if size == 0 else price
    if not np.isnan(size):
        best_size[side] = size
    is_whole = best_price[side] != MISSING and best_size[side] > 0
    return (best_price[side], best_size[side]) if is_whole else (0, 0.0)


@plain_kernel
def _complete_quotes(ticks: TickArrays, best_price: np.ndarray, best_size: np.ndarray) -> None:
    """Where a quote states only a price or only a size, take the other from the day's quotes so far."""
    price, size, book_price, book_size = ticks.price, ticks.size, ticks.book_price, ticks.book_size
    for row in range(len(price)):
        if ticks.kind[row] == QUOTE:
            at = np.uint8(ticks.side[row])
            price[row], size[row] = _completed(at, price[row], size[row], best_price, best_size)
        elif ticks.kind[row] == BOOK:
            for at in (np.uint8(0), np.uint8(1)):
                quote = _completed(at, book_price[row, at, 0], book_size[row, at, 0], best_price, best_size)
                book_price[row, at, 0], book_size[row, at, 0] = quote
