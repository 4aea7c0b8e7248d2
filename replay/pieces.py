"""What every format hands over: one stock's share of one file."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from enum import Flag, auto
from typing import Any

from tickratio.engine.errors import InputError
from tickratio.engine.market import Session
from tickratio.engine.ticks import LEFT_OUT, TRADE, Ticks
from tickratio.replay.clock_steps import ClockStep

ASSUMED = "assumed"
FIRST_TICKS = 5  # that tell when a file starts: the very first may have a wrong time
_MESSAGES_KEPT = 5
_NOTES_KEPT = 20
_this_thread = threading.local()


def stop_reading_on(stop: threading.Event) -> None:
    """Let an error or Ctrl-C elsewhere end this thread's pass over a large file."""
    _this_thread.stop = stop


class Contents(Flag):
    """What a file has columns for."""

    TRADES = auto()
    QUOTES = auto()
    DEPTH = auto()

    @classmethod
    def of(cls, ticks: Ticks) -> "Contents":
        """What these ticks have rows of. Any change of the book counts as QUOTES."""
        trades, of_book = ticks.kind == TRADE, (ticks.kind != TRADE) & (ticks.kind != LEFT_OUT)
        return (cls.TRADES if trades.any() else cls(0)) | (cls.QUOTES if of_book.any() else cls(0))


@dataclass
class BadRows:
    """The rows passed over under --skip-bad-rows."""

    count: int = 0
    messages: list[str] = field(default_factory=list)  # the first few

    def __bool__(self) -> bool:
        return self.count > 0

    def add(self, count: int, *messages: str) -> None:
        self.count += count
        self.messages += messages[: _MESSAGES_KEPT - len(self.messages)]


@dataclass
class Reading:
    """The running account of one pass over some files."""

    skip_bad_rows: bool
    bad_rows: BadRows = field(default_factory=BadRows)
    notes: list[str] = field(default_factory=list)
    matched: set[str] = field(default_factory=set)  # the user's patterns that some qualifier has matched
    bytes_read: int = 0
    days: list[tuple[Session, list["Piece"]]] = field(default_factory=list)  # so far, each with its pieces
    shrink: int = 1  # divides the sizes of blocks and batches, where many streams are open at once
    as_recorded: bool = False  # a single recording keeps its ticks with wrong times
    many_stocks: bool = False  # the pass splits a file by stock
    clock_steps: list[ClockStep] = field(default_factory=list)  # of the receiver, from any of the files

    def add_clock_step(self, step: ClockStep) -> bool:
        """Returns False if another file or stock has shown it already."""
        is_new = not any(map(step.is_same, self.clock_steps))
        if is_new:
            self.clock_steps.append(step)
        return is_new

    def advance(self, size: int) -> None:
        self.bytes_read += size
        if getattr(_this_thread, "stop", None) and _this_thread.stop.is_set():
            raise CancelledError

    def note(self, warning: str) -> None:
        if warning not in self.notes and len(self.notes) < _NOTES_KEPT:
            self.notes.append(warning)

    def reject(self, problem: str, rows: int = 1, remedy: str = "Correct it", harmless: bool = True) -> None:
        """Skipping is advised only where it is `harmless`: unlikely to take a whole kind of row."""
        if not self.skip_bad_rows:
            skip = ", or pass --skip-bad-rows to go on without such rows" if harmless else ""
            raise InputError(f"{problem}. {remedy}{skip}")
        self.bad_rows.add(rows, problem)


# A picklable generator, which reads a whole file. Batches of different stocks may alternate.
Reader = Callable[[Reading], Iterator[Ticks]]


@dataclass(frozen=True)
class Piece:
    symbol: str
    format: str
    files: tuple[str, ...]
    size: int  # bytes on disk
    contents: Contents
    start: int  # the time of its first tick
    read: Reader
    day: str | None = None  # for formats that have exactly one day in a file
    recorded: bool = False  # a feed as it arrived: ticks may be late, and the first and last days partial
    notes: tuple[str, ...] = ()  # what had to be assumed, for the user to check
    date_order: str | None = None  # of dates such as 03/01/2017: "mdy", "dmy", or ASSUMED
    exchange: str | None = None  # whose book this is, where the format says
    received: int = 0  # when its first tick was received; 0 if it has one clock
    multiplies_prices: bool = False  # its reader follows --multiply-prices
    whole_market: bool = False  # its file has every stock, even one that did not trade
    is_of_venue: bool = False  # its reader follows --venue

    def starting_with(self, ticks: Ticks) -> "Piece":
        stated = [] if ticks.received is None else ticks.received[ticks.received > 0][:FIRST_TICKS].tolist()
        start, received = int(ticks.time[:FIRST_TICKS].min()), min(stated, default=0)
        return replace(self, symbol=ticks.symbol, start=start, received=received)


class GivenTwice(InputError):
    """Two files have ticks of one stock at the same times."""


class NotTicks(Exception):
    """A file that is no tick data, or has no rows: an error only if nothing else was meant."""

    def __init__(self, reason: str, proposal: dict[str, Any] | None = None) -> None:
        super().__init__(reason)
        self.proposal = proposal  # a [columns] table that may fit it


class Unwanted(NotTicks):
    """A sound file that has nothing for this run: never an error."""


class NoRows(Unwanted):
    """A sound file without ticks, as vendors deliver for a holiday."""

    def __init__(self) -> None:
        super().__init__("it has no rows")
