"""Which of a run's files some new ones take the place of, and which orders that would cost."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tickratio.flows.appending.losses import Loss, RecordedOrders
from tickratio.flows.feed import path_of
from tickratio.flows.piece_times import PieceTimes
from tickratio.replay.pieces import Contents
from tickratio.replay.streams.day import BOOK_ROWS
from tickratio.store.inputs import InputFile, Inputs, Span

MOST_DROPPED = 0.25  # of a file's orders in one session, by a correction that has its name


class Verdict(NamedTuple):
    lost: list[Loss]  # so the file is still needed
    dropped: list[Loss]  # by its correction


class Replacements:
    """One stock's new pieces, beside the files that the run has of it."""

    def __init__(self, inputs: Inputs, orders: RecordedOrders, new: Sequence[PieceTimes]) -> None:
        self.inputs, self.orders = inputs, orders
        self.spans = {piece: orders.spans_of(piece) for piece in new}

    def sharing_a_session(self, file: InputFile) -> list[PieceTimes]:
        return [piece for piece in self.spans if any(file.first <= s <= file.last for s in piece.sessions)]

    def overlapping(self, file: InputFile) -> list[PieceTimes]:
        """The new pieces that have some of the file's time, with its kind of ticks."""
        found = []
        for piece in self.sharing_a_session(file):
            first, last = self._time_of(file)
            spans = [span for span in self.spans[piece] if span.of_trades in _kinds_of(file)]
            has_start = piece.piece.start == file.start or any(s.first <= first < s.last for s in spans)
            has_some = any(span.first < last and first < span.last for span in spans)
            # An earlier record has no last tick, and the guess at it is too late where a part was missed.
            is_sure = file.last_tick or _has_name(piece, file)
            if spans and (has_start or (has_some and is_sure)):
                found.append(piece)
        return found

    def reach_both_ends(self, file: InputFile) -> bool:
        """Whether the new pieces stand for all of a file: one has its name, or they span its time."""
        pieces = self.overlapping(file)
        if not file.last_tick or any(_has_name(piece, file) for piece in pieces):
            return True
        spans = [span for piece in self.sharing_a_session(file) for span in self.spans[piece]]
        first, last = min(span.first for span in spans), max(span.last for span in spans)
        return first <= file.first_tick and file.last_tick <= last

    def verdict_on(self, file: InputFile) -> Verdict:
        """What becomes of the orders in a file's time, if it goes."""
        spans = [span for each in self.spans.values() for span in each]
        # An order at the file's very edge may be its neighbour's, or have its trade there.
        near = (other for other in self.inputs.files if other.first <= file.last and file.first <= other.last)
        edges = (edge for other in near if other is not file for edge in _edges_of(other))
        spans += [Span(of_trades, edge, edge) for edge in edges for of_trades in (True, False)]
        first, last = self._time_of(file)
        corrections = [piece for piece in self.overlapping(file) if _has_name(piece, file)]
        verdict = Verdict([], [])
        for session in (name for name in self.orders.sessions if file.first <= name <= file.last):
            time = self.orders.times(session)
            is_own = (first <= time) & (time <= last)
            is_lost = np.zeros(len(time), bool)
            for of_trades in _kinds_of(file):
                is_lost |= self.orders.outside(session, [*spans, *file.left_out], of_trades, is_own)
            if is_lost.any():
                loss = Loss(self.inputs.symbol, session, time[is_lost])
                is_meant = any(_may_drop(piece, file, loss, int(is_own.sum())) for piece in corrections)
                (verdict.dropped if is_meant else verdict.lost).append(loss)
        return verdict

    def _time_of(self, file: InputFile) -> tuple[int, int]:
        """Its first and last tick. For an earlier record, from its start to that of the next like it."""
        if file.last_tick:
            return file.first_tick, file.last_tick
        ends = [day.end for day in self.inputs.days if day.session == file.last]
        alike = (other for other in self.inputs.files if other.contents & file.contents)
        ends += [other.start for other in alike if other.start > file.start]
        return file.start, min(ends, default=file.start)


def _edges_of(file: InputFile) -> list[int]:
    holes = (edge for span in file.left_out for edge in (span.first, span.last))
    return [file.first_tick or file.start, file.last_tick, *holes]


def _kinds_of(file: InputFile) -> list[bool]:
    """True if it has trades, and False if it has the book."""
    contents = Contents(file.rows or file.contents)
    return [True] * (Contents.TRADES in contents) + [False] * bool(contents & BOOK_ROWS)


def _may_drop(correction: PieceTimes, file: InputFile, loss: Loss, own_orders: int) -> bool:
    """A correction may lack a few rows of a session; in the file's own place, also the end of its last."""
    if loss.session not in correction.sessions:
        return False
    times = loss.times
    if file.stamps and _paths(correction) == set(file.stamps) and loss.session == max(correction.sessions):
        ends = (correction.of_session(loss.session, of_trades) for of_trades in _kinds_of(file))
        times = times[times <= min(ticks[-1] if len(ticks) else times.max() for ticks in ends)]
    return len(times) <= MOST_DROPPED * own_orders


def _has_name(piece: PieceTimes, file: InputFile) -> bool:
    """Frames have no names, so any frame may be the correction of another."""
    return {Path(path).name for path in _paths(piece)} == {Path(path).name for path in file.stamps}


def _paths(piece: PieceTimes) -> set[str]:
    return {str(path) for path in map(path_of, piece.piece.files) if path}
