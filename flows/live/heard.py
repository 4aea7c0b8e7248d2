"""What one consumer has heard of each stock: its partition, its last tick, and when its silence counts."""

from collections.abc import Callable
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np

from tickratio.engine.compiled import direct, tick_kernel
from tickratio.engine.records import record, with_room
from tickratio.engine.tick_batch import TICK_ROW, TickBatch
from tickratio.replay.limits import MAX_TIED_ROWS

NEW = -1  # in place of a stock's row
REMIND_SECONDS = 10.0  # between two reports of one silence, which may yet outlast the session
TOO_MANY_TIED = (
    f"its stock has had {MAX_TIED_ROWS:,} ticks in a row with this time. Check the producer's clock"
)

HEARD = record(
    partition="i8",
    at="f8",  # the wall time at which its last tick was read,
    sent="f8",  # and at which that tick reached Kafka
    newest="i8",  # the newest time among its last ticks
    report_at="f8",  # when its silence is next worth a notice
    last_time="i8",  # of its last tick,
    tied="i8",  # and how many in a row have had that time, all of which settling has to hold at once
)
# A stock's ticks in one batch: the partitions of the first and the last, the first's time, and the newest.
SPAN = record(first="i8", last="i8", first_time="i8", newest="i8", last_message="i8")


class Heard:
    def __init__(self, state: dict[str, Any], now: float, settle_seconds: float) -> None:
        self.settle_seconds = settle_seconds
        self.places: dict[str, int] = {}
        self.symbols: list[str] = []  # by place. That of a stock that has given up its place is empty
        self.rows = np.zeros(0, HEARD)
        self.read_until = np.zeros(0)  # by partition
        self._note = _note_kernel()
        for symbol, (partition, at) in state["stocks"].items():
            sent, newest = state.get("sent", {}).get(symbol, at), state.get("newest", {}).get(symbol, 0)
            ties = state.get("ties", {}).get(symbol, (0, 0))
            self.add(symbol, partition)
            self.rows[self.places[symbol]] = partition, at, sent, newest, now + settle_seconds, *ties

    def __len__(self) -> int:
        return len(self.places)

    def get(self, symbol: str) -> np.void | None:
        return self.rows[self.places[symbol]] if symbol in self.places else None

    def add(self, symbol: str, partition: int) -> None:
        place = len(self.symbols)
        if place == len(self.rows):
            self.rows = with_room(self.rows, place + 16)
        self.rows[place] = partition, 0, 0, 0, np.inf, 0, 0
        self.symbols.append(symbol)
        self.places[symbol] = place

    def remove(self, symbol: str) -> None:
        self.symbols[self.places.pop(symbol)] = ""

    def places_of(self, batch: TickBatch) -> np.ndarray:
        return np.array([*map(self.places.get, batch.symbols, repeat(NEW))], np.int64)

    def note(
        self, batch: TickBatch, messages: np.ndarray, now: float, latest: int | None
    ) -> np.ndarray | None:
        """Take in a batch, and return each of its stocks' SPAN. `messages` has partitions and stamps.

        If any tick `is_unusual`, return None and change nothing. Without `latest`, none counts as such.
        """
        places, spans = self.places_of(batch), np.zeros(len(batch.symbols), SPAN)
        report_at = now + self.settle_seconds
        is_taken = self._note(
            self.rows,
            batch.ticks,
            places,
            messages,
            spans,
            self.read_until,
            now,
            report_at,
            latest or 0,
            MAX_TIED_ROWS,
        )
        return spans if is_taken else None

    def is_unusual(self, batch: TickBatch, partitions: np.ndarray, latest: int) -> np.ndarray:
        """Return which ticks are of a new or moved stock, are after `latest`, or may be too many tied."""
        places = self.places_of(batch)[batch.ticks["stock"]]
        if not len(self.rows):
            return places == NEW
        has_moved = self.rows["partition"][places] != partitions
        may_be_tied = self.rows["tied"][places] + len(batch) > MAX_TIED_ROWS
        return (places == NEW) | has_moved | (batch.ticks["time"] > latest) | may_be_tied

    def are_too_many_tied(self, symbol: str, times: np.ndarray) -> np.ndarray:
        """Return which of a stock's next ticks are past the limit."""
        known = self.get(symbol)
        time, tied = (0, 0) if known is None else (int(known["last_time"]), int(known["tied"]))
        is_excess = []
        for each in times.tolist():
            tied = tied + 1 if each == time else 1
            time = each
            is_excess.append(tied > MAX_TIED_ROWS)
        return np.array(is_excess, bool)

    def silences(self, read_until: dict[int, float]) -> list[tuple[str, float]]:
        """Return the stocks whose silence is worth a notice, with its seconds as far as it is read."""
        rows, found = self.rows[: len(self.symbols)], []
        new_partitions = max(read_until, default=0) + 1 - len(self.read_until)
        self.read_until = np.pad(self.read_until, (0, max(new_partitions, 0)))
        for partition, until in read_until.items():
            self.read_until[partition] = until
            is_due = (rows["partition"] == partition) & (rows["report_at"] <= until)
            for place in np.flatnonzero(is_due).tolist():
                rows["report_at"][place] = until + REMIND_SECONDS
                found.append((self.symbols[place], until - float(rows["at"][place])))
        return [(symbol, seconds) for symbol, seconds in found if symbol]

    def by_symbol(self, *names: str) -> dict[str, Any]:
        """Return one field of each stock, or a tuple of several. Any thread may ask."""
        symbols = self.symbols.copy()
        values = self.rows[list(names) if len(names) > 1 else names[0]].tolist()
        return {symbol: value for symbol, value in zip(symbols, values, strict=False) if symbol}

    def snapshot(self) -> dict[str, Any]:
        return {
            "stocks": self.by_symbol("partition", "at"),
            "newest": self.by_symbol("newest"),
            "sent": self.by_symbol("sent"),
            "ties": self.by_symbol("last_time", "tied"),
        }


@tick_kernel
def _note(
    heard: np.ndarray,
    ticks: np.ndarray,
    places: np.ndarray,
    messages: np.ndarray,
    spans: np.ndarray,
    read_until: np.ndarray,
    now: float,
    report_at: float,
    latest: int,
    most_tied: int,
) -> bool:
    partitions, stamps = messages[0], messages[1]
    for tick in ticks[: len(ticks) if latest else 0]:
        place = places[tick.stock]
        if place == NEW or heard[place].partition != partitions[tick.message] or tick.time > latest:
            return False
        if heard[place].tied + len(ticks) > most_tied:
            return False
    for tick in ticks:
        known, span = heard[places[tick.stock]], spans[tick.stock]
        known.tied = known.tied + 1 if tick.time == known.last_time else 1
        known.last_time = tick.time
        if not span.first_time:
            span.first, span.first_time = partitions[tick.message], tick.time
        span.last, span.last_message = partitions[tick.message], tick.message
        span.newest = max(span.newest, tick.time)
    for stock in range(len(spans)):
        known, span = heard[places[stock]], spans[stock]
        if span.last == known.partition or span.newest >= known.newest:  # one wrong time must not stick
            known.partition, known.newest = span.last, span.newest
        known.at, known.report_at = now, report_at
        # A producer may stamp its messages by any clock, but this one came since all was last read.
        stamp = stamps[span.last_message] / 1000
        earliest = read_until[span.last] if span.last < len(read_until) else 0.0
        known.sent = max(stamp, earliest) if 0 < stamp < now else now
    return True


@cache
def _note_kernel() -> Callable[..., bool]:
    places, messages = np.empty(0, np.int64), np.empty((2, 0), np.int64)
    arrays = np.empty(0, HEARD), np.empty(0, TICK_ROW), places, messages, np.empty(0, SPAN), np.empty(0)
    return direct(_note, *arrays, 0.0, 0.0, 0, 0)
