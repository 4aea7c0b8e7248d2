"""Merge one stock's files in order of arrival, a day at a time.

That is by the receiver's clock if every file has one, and otherwise by the exchange's. Ticks keep their
receive times either way. On equal times, files with trades come before those without, so that the book a
trade meets predates it. Then the file that starts first comes first, and within a file the order is kept. No
rule depends on where batches are cut.

A tick with a wrong time is left out here, whatever its format.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tickratio.engine.market import session_at
from tickratio.engine.ticks import Ticks
from tickratio.replay.arrays import interleave
from tickratio.replay.left_out_times import bring_up_to_clock
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Contents, Piece, Reading
from tickratio.replay.streams.cursor import ENDED, Cursor
from tickratio.replay.streams.day import Day
from tickratio.replay.stretches import RepeatsAcrossFiles


def merge(pieces: Sequence[Piece], reading: Reading, options: ReadOptions) -> Iterator[Ticks]:
    """No batch spans two days, and all batches of a day have one market."""
    by_receiver = all(piece.received for piece in pieces)
    unopened = (Cursor(piece, reading, options, by_receiver, len(pieces) == 1) for piece in pieces)
    waiting = deque(sorted(unopened, key=lambda cursor: cursor.reached))
    cursors: list[Cursor] = []
    clock = 0
    while first := _earliest(cursors, waiting):
        market = first.held[0][0].market
        session = session_at(first.next_time, options.market.over(market))
        while waiting and waiting[0].reached < session.end:
            cursors.append(waiting.popleft())
        cursors.sort(key=lambda cursor: cursor.rank)
        today = [cursor for cursor in cursors if cursor.next_time < session.end]
        underway = [cursor.piece for cursor in cursors if cursor not in today]
        day = Day(session, [cursor.piece for cursor in today], underway, reading)
        reading.days.append((session, [cursor.piece for cursor in today]))
        of_trades = [cursor.piece.files[0] for cursor in today if Contents.TRADES in cursor.piece.contents]
        repeats = RepeatsAcrossFiles(options)
        while parts := _next_parts(today, session.end, 1 / reading.shrink, by_receiver):
            ticks = interleave([day.admit(*part) for part in parts], [keys for _, _, keys in parts])
            del parts  # or every paused stream of a paced replay would hold its rows twice
            if len(of_trades) > 1:
                repeats.leave_out(ticks)
            if not first.keeps_wrong_times:
                clock = bring_up_to_clock(ticks.time, ticks.kind, clock, options.allowed_lateness)
            if day.accept(ticks):
                yield replace(ticks, market=market)
        if len(of_trades) > 1:
            repeats.stretches.name(f"{of_trades[0]} and the files after it", reading, options)
        day.close(ended=all(cursor.next_time == ENDED for cursor in today))


def _earliest(cursors: list[Cursor], waiting: deque[Cursor]) -> Cursor | None:
    """The cursor that holds the next tick. Finished ones are dropped."""
    while True:
        for cursor in cursors:
            cursor.follow_clock_steps()
        cursors[:] = [cursor for cursor in cursors if cursor.next_time != ENDED]
        first = min(cursors, key=lambda cursor: cursor.next_time, default=None)
        if waiting and (first is None or waiting[0].reached < first.next_time):
            cursors.append(waiting.popleft())
        elif first is None or first.held:
            return first
        else:
            first.read_on()


def _next_parts(
    cursors: list[Cursor], end: int, size: float, by_receiver: bool
) -> list[tuple[Piece, Ticks, np.ndarray]]:
    """About `size` batches of ticks from before `end`, among which no tick still to be read belongs."""
    while True:
        for cursor in cursors:
            cursor.follow_clock_steps()
        behind = min(cursors, key=lambda cursor: cursor.reached)
        settled = behind.reached
        if by_receiver and len(cursors) > 1:
            # A file's unread rows may yet show that the receiver's clock was set back before another's tick.
            slowest = min(cursors, key=lambda cursor: cursor.latest_time)
            if (unsure := min(cursor.first_key_after(slowest.latest_time) for cursor in cursors)) < settled:
                behind, settled = slowest, unsure
        # Ticks at the very time reached have to wait for their like in other files.
        limit = min(settled + (len(cursors) == 1), end)
        if settled >= end or sum(cursor.size_before(limit) for cursor in cursors) >= size:
            return [(cursor.piece, *part) for cursor in cursors for part in cursor.take_before(limit)]
        behind.read_on()
