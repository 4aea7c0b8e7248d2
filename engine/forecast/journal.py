"""A session's forecasts as they were issued, kept until the orders that they must be judged by are settled.

Only what a forecast knew is noted. Its probabilities are worked out if a score or a table asks for them.
"""

from dataclasses import dataclass, field

import numpy as np

from tickratio.engine.compiled import kernel, plain_kernel
from tickratio.engine.covariates.book_memory import no_book_memory, views_of
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.forecast.tracker import resume_at, track
from tickratio.engine.market import MILLISECOND, Session
from tickratio.engine.orders.book import TICK, columns_of, load_tick
from tickratio.engine.records import FOREVER, NEVER, copied, record, with_room
from tickratio.engine.search import count_before
from tickratio.engine.settings import CURVE_LATENCIES, WORTH_HORIZONS, WORTH_STRIDE, Settings
from tickratio.engine.ticks import Ticks

# `time` is the exchange's clock, `top` the number of its top, and `known` counts the guesses so far.
ENTRY = record(issued="i8", time="i8", top="i8", known="i8")
# The first tick later than `after` had its receiver's clock ahead of the exchange's by `skew`.
SKEW = record(after="i8", skew="i8")

_CURVE = (np.array(CURVE_LATENCIES) * MILLISECOND).astype(np.int64)
_HORIZONS = np.array([0, *WORTH_HORIZONS]) * MILLISECOND


@dataclass(frozen=True)
class Forecasts:
    """The forecasts that a batch of orders asks for. The index arrays point into them, with -1 for none."""

    issued: np.ndarray
    views: np.ndarray  # VIEW, 1 ns after the exchange's clock so that the latest order counts
    standing: np.ndarray  # for each order, the last forecast that had reached the user
    curve: np.ndarray  # the same at each of CURVE_LATENCIES, for the orders on the curve
    fresh: np.ndarray  # every new one, if that was asked for
    latest: int  # which may yet be replaced
    sampled: np.ndarray  # those whose worth can now be told,
    moves: np.ndarray  # and the mid price's move over each of WORTH_HORIZONS, in spreads
    guesses: np.ndarray  # EVENT: the new ones
    oldest_known: int  # no later batch asks for a forecast that knew fewer guesses,
    oldest_time: int  # or for a forecast or an order of an earlier time


@dataclass
class Journal:
    tracker: np.ndarray
    memory: np.ndarray  # of the book, as at tops[0]
    tops: np.ndarray
    first_top: int = 0
    entries: np.ndarray = field(default_factory=lambda: np.empty(0, ENTRY))
    first_entry: int = 0
    guesses: np.ndarray = field(default_factory=lambda: np.empty(0, EVENT))  # not yet handed on
    first_guess: int = 0
    skews: np.ndarray = field(default_factory=lambda: np.array([(NEVER, 0)], SKEW))
    handed_on: int = 0  # entries
    next_sample: int = 0

    @classmethod
    def of(cls, tracker: np.ndarray) -> "Journal":
        top = tracker["book"]["top"].copy()
        return cls(tracker, no_book_memory(top), top)

    @property
    def clock(self) -> int:
        return int(self.tracker["clock"][0])

    def extend(self, ticks: Ticks, session: Session) -> int:
        """Takes ticks in their order of arrival, up to the first of a later session. Returns how many."""
        kept = self.tops, self.entries, self.guesses, self.skews
        lists, counts = tuple(with_room(rows, len(ticks)) for rows in kept), tuple(map(len, kept))
        columns, tick, row = columns_of(ticks), np.empty(1, TICK), 0
        while True:
            row, counts = _extend(
                columns, row, self.tracker, tick, self.first_top, self.first_guess, lists, counts
            )
            if row == len(ticks) or ticks.time[row] >= session.end:
                break
            resume_at(self.tracker, session, int(ticks.time[row]))
        self.tops, self.entries, self.guesses, self.skews = (
            rows[:n] for rows, n in zip(lists, counts, strict=True)
        )
        return row

    def look_up(
        self,
        begins: np.ndarray,
        on_curve: np.ndarray,
        unsettled_from: int,
        session: Session,
        settings: Settings,
        every: bool,
    ) -> Forecasts:
        """For orders that begin at these times. No later call has one before `unsettled_from`."""
        issued, count = self.entries["issued"].copy(), len(self.entries)
        # An order is judged on what was received before the first tick of its own time or later.
        cuts = begins + self.skews["skew"][count_before(self.skews["after"].copy(), begins) - 1]
        standing = count_before(issued, cuts - settings.latency) - 1
        curve = count_before(issued, (cuts[on_curve] - _CURVE[:, None]).ravel()).reshape(len(_CURVE), -1) - 1
        settled = unsettled_from == FOREVER
        final = count if settled else int(issued.searchsorted(self.tracker["received"][0]))
        fresh = np.arange(max(self.handed_on - self.first_entry, 0), final if every else 0)
        self.handed_on = max(self.handed_on, self.first_entry + final)
        sampled, moves = self._sample(issued, settings.latency, session)

        wanted = np.zeros(count + 1, bool)  # the last takes the marks of -1
        for rows in (standing, curve, fresh, sampled, count - 1):
            wanted[rows] = True
        place = wanted.cumsum() - 1
        wanted[-1], place[-1] = False, -1
        chosen = self.entries.take(wanted.nonzero()[0])

        unsettled_from = min(unsettled_from, self.clock - settings.settling_time)
        keep = self._first_needed(issued, unsettled_from, session, settings)
        keep_top = int(self.entries["top"][keep]) - self.first_top if keep < count else len(self.tops) - 1
        views = views_of(
            self.tops,
            self.memory,
            chosen["top"] - self.first_top,
            chosen["time"] + 1,
            chosen["known"],
            keep_top,
        )
        guesses, self.guesses = copied(self.guesses), np.empty(0, EVENT)
        self.first_guess += len(guesses)
        self.tops, self.first_top = copied(self.tops[keep_top:]), self.first_top + keep_top
        self.entries, self.first_entry = copied(self.entries[keep:]), self.first_entry + keep
        _, time, _, known = self.entries[0].item() if keep < count else (0, FOREVER, 0, self.first_guess)
        indices = place[standing], place[curve], place[fresh], int(place[count - 1]), place[sampled]
        return Forecasts(
            chosen["issued"].copy(), views, *indices, moves, guesses, known, min(time, unsettled_from)
        )

    def _sample(self, issued: np.ndarray, latency: int, session: Session) -> tuple[np.ndarray, np.ndarray]:
        """The sampled forecasts whose longest horizon has passed within the hours, and their moves."""
        span = latency + int(_HORIZONS[-1])
        passed = int(issued.searchsorted(self.tracker["received"][0] - span))
        rows = np.arange(self.next_sample - self.first_entry, passed, WORTH_STRIDE)
        self.next_sample += WORTH_STRIDE * len(rows)
        if not len(rows):
            return rows, np.empty((0, len(WORTH_HORIZONS)))
        pauses = np.array([*session.breaks, (session.close, FOREVER)])
        return _moves_after(rows, self.entries, self.tops, pauses, latency)

    def _first_needed(self, issued: np.ndarray, instant: int, session: Session, settings: Settings) -> int:
        """The first entry that an order from this instant on, or a sample, may still ask for."""
        self.skews = copied(self.skews[max(int(self.skews["after"].searchsorted(instant)) - 1, 0) :])
        reach = instant - max(settings.latency, int(_CURVE[-1]))
        # After the close no forecast replaces the last one, which would pin the evening's ticks.
        if reach - settings.throttle - _HORIZONS[-1] >= session.close:
            self.next_sample = max(self.next_sample, self.first_entry + len(issued))
            return len(issued)
        standing = int(issued.searchsorted(reach + self.skews["skew"].min())) - 1
        return max(min(standing, self.next_sample - self.first_entry, self.handed_on - self.first_entry), 0)


@kernel
def _moves_after(
    rows: np.ndarray, entries: np.ndarray, tops: np.ndarray, pauses: np.ndarray, latency: int
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the rows whose horizons meet no pause, and the mid price's moves over them, in spreads."""
    kept, moves, count = np.empty_like(rows), np.empty((len(rows), len(_HORIZONS) - 1)), 0
    standing = np.zeros(len(_HORIZONS), np.int64)  # the top at each horizon
    for row in rows:
        entry, clear = entries[row], True
        for stop, again in pauses:
            clear &= entry.time + latency + _HORIZONS[-1] < stop or entry.time >= again
        if clear:
            for k, horizon in enumerate(_HORIZONS):
                while (
                    standing[k] + 1 < len(tops)
                    and tops[standing[k] + 1].received <= entry.issued + latency + horizon
                ):
                    standing[k] += 1
                then, later = tops[standing[0]], tops[standing[k]]
                if k:
                    moves[count, k - 1] = (later.bid + later.ask - then.bid - then.ask) / (
                        2 * (then.ask - then.bid)
                    )
            kept[count], count = row, count + 1
    return kept[:count], moves[:count]


@plain_kernel
def _extend(
    columns: tuple,
    row: int,
    trackers: np.ndarray,
    scratch: np.ndarray,
    first_top: int,
    first_guess: int,
    lists: tuple,
    counts: tuple,
) -> tuple[int, tuple[int, int, int, int]]:
    tracker, tick = trackers[0], scratch[0]
    (tops, entries, guesses, skews), (top_count, entry_count, guess_count, skew_count) = lists, counts
    while row < len(columns[0]) and columns[0][row] < tracker.pause_at:
        load_tick(tick, columns, row)
        row, clock, issued = row + 1, tracker.clock, tracker.issued
        changed, guessed, due = track(tracker, tick)
        if tracker.clock > clock and tracker.received - tracker.clock != skews[skew_count - 1].skew:
            skews[skew_count].after, skews[skew_count].skew = clock, tracker.received - tracker.clock
            skew_count += 1
        if changed:
            tops[top_count] = tracker.book.top
            top_count += 1
        if guessed:
            guesses[guess_count] = tracker.guesser.order
            guess_count += 1
        if due:
            entry_count += tracker.issued > issued or entry_count == 0
            entry = entries[entry_count - 1]
            entry.issued, entry.time = tracker.issued, tracker.clock
            entry.top, entry.known = first_top + top_count - 1, first_guess + guess_count
    return row, (top_count, entry_count, guess_count, skew_count)
