"""When a stock's share of a file has ticks, and how to read it without those of some times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tickratio.engine.market import SECOND, Market, session_at
from tickratio.engine.ticks import LEFT_OUT, TRADE, Ticks
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Piece, Reading
from tickratio.replay.wrong_times import WrongTimes
from tickratio.store.inputs import Span

LATE_TICK = SECOND  # by which the parts of a recording may overlap


@dataclass(frozen=True)
class Cut:
    """Reads some of the rows of a piece."""

    whole: Piece
    left_out: tuple[Span, ...]
    rows: np.ndarray  # by their places in the whole, ascending
    reports: bool  # the file's bad rows, which only one of its cuts may count

    def __call__(self, reading: Reading) -> Iterator[Ticks]:
        quiet = Reading(reading.skip_bad_rows, shrink=reading.shrink)
        done = 0
        for ticks in self.whole.read(reading if self.reports else quiet):
            first, end = self.rows.searchsorted([done, done + len(ticks)])
            if first < end:
                yield ticks[self.rows[first:end] - done]
            done += len(ticks)


class PieceTimes:
    """The times of all of a piece's ticks, from a reading of its own."""

    def __init__(self, piece: Piece, options: ReadOptions) -> None:
        self.piece, self.options = piece, options
        times, kinds, stated = [np.empty(0, np.int64)], [np.empty(0, np.int8)], Market()
        for checked in WrongTimes().check_all(piece.read(Reading(options.skip_bad_rows))):
            times.append(checked.passed.time)
            kinds.append(checked.passed.kind)
            stated = checked.passed.market
        self.time, kind = np.concatenate(times), np.concatenate(kinds)
        self.clock = np.maximum.accumulate(self.time)  # by which a late tick stays where it arrived
        # What a reader leaves out, such as hidden executions, goes with the trades if there are any.
        self.is_trade = (kind == TRADE) | ((kind == LEFT_OUT) & (kind == TRADE).any())
        self.sessions: dict[str, slice] = {}  # the rows of each
        row = 0
        while row < len(self.clock):
            session = session_at(int(self.clock[row]), options.market.over(stated))
            end = int(self.clock.searchsorted(session.end))
            self.sessions[session.name] = slice(row, end)
            row = end

    def of_session(self, session: str, of_trades: bool) -> np.ndarray:
        """The times of its trades, or of its ticks of the book, ascending."""
        rows = self.sessions[session]
        return np.sort(self.time[rows][self.is_trade[rows] == of_trades])

    def repeated_by(self, other: "PieceTimes", spans: Sequence[Span]) -> list[Span]:
        """Those of another piece's spans that lie over this one's ticks of the same kind."""
        found = []
        for span in spans if self._overlaps(other) else ():
            own = self.time[self.is_trade == span.of_trades]
            if len(own) and span.first <= own.max() and own.min() <= span.last:
                found.append(span)
        return found

    def _overlaps(self, other: "PieceTimes") -> bool:
        """Whether the two have the same stretch of time, and do not merely meet."""
        if not (len(self.time) and len(other.time)):
            return False
        earlier, later = sorted((self, other), key=lambda each: (each.time.min(), -each.clock[-1]))
        overlap = earlier.clock[-1] - later.time.min()
        if later.clock[-1] <= earlier.clock[-1] and overlap > 0:
            return True
        if overlap <= LATE_TICK and self.piece.recorded and other.piece.recorded:
            shared = earlier.time[earlier.time >= later.time.min()]
            return overlap > 0 and bool(np.isin(shared, later.time).all())
        return overlap > 0

    def without(self, spans: Sequence[Span]) -> list[Piece]:
        """The piece in cuts that lie between the spans, since the files of a day may not interleave."""
        if not spans:
            return [self.piece]
        is_kept = np.ones(len(self.time), bool)
        ends = {0, len(self.time)}
        for span in spans:
            rows = np.flatnonzero(self.is_trade == span.of_trades)
            first, end = _places_of(span, np.maximum.accumulate(self.time[rows]))
            is_kept[rows[first:end]] = False
            ends.add(int(rows[end - 1]) + 1 if first < end else int(self.clock.searchsorted(span.last)))
        pieces: list[Piece] = []
        for first, end in pairwise(sorted(ends)):
            if len(rows := first + np.flatnonzero(is_kept[first:end])):
                cut = Cut(self.piece, tuple(spans), rows, reports=not pieces)
                first_ticks = next(cut(Reading(self.options.skip_bad_rows)))
                pieces.append(replace(self.piece.starting_with(first_ticks), read=cut))
        return pieces


def span_of(times: np.ndarray, of_trades: bool) -> Span:
    """From some ticks' times, ascending."""
    first, last = int(times[0]), int(times[-1])
    return Span(of_trades, first, last, int((times == first).sum()), int((times == last).sum()))


def _places_of(span: Span, clock: np.ndarray) -> tuple[int, int]:
    """The first of the ticks that the span stands for, and the one after the last."""
    first = max(clock.searchsorted(span.first), clock.searchsorted(span.first, "right") - span.at_first)
    end = min(clock.searchsorted(span.last, "right"), clock.searchsorted(span.last) + span.at_last)
    return int(first), int(end)
