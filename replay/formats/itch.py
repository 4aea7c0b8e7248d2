"""Nasdaq TotalView-ITCH 5.0: one day of every stock's single orders. The date is in the file's name.

- An execution names a resting order, whose side it hits. One that is not printable is a fill of a cross. A
  hidden execution's side says nothing.
- A fill has its resting order's price, even if it was made at another: that is the queue which it shortens.
- A stock's executions between a halt and its end are the fills of the reopening cross.
- One pass puts each wanted stock's messages in a temporary file. Its book is built when its ticks are read.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND, Market, parse_timezone
from tickratio.engine.ticks import ASK, BID, LEFT_OUT, LEVEL, PRICE_SCALE, REASONS, Ticks
from tickratio.replay.files.scratch import append, scratch_file
from tickratio.replay.files.source import Source, explaining_damage
from tickratio.replay.formats import itch_messages as itch
from tickratio.replay.limits import MAX_SIZE, check_symbol
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import FIRST_TICKS, BadRows, Contents, NoRows, Piece, Reading
from tickratio.replay.tables import order_book
from tickratio.replay.tables.layout import Layout
from tickratio.replay.tables.survey import check_layout

_CHUNK = 1 << 20  # bytes of the file
_BATCH_ROWS = 1 << 15
_MARKET = Market(calendar="XNYS", signing="feed")
_DATES = (
    (r"\d{8}", "%m%d%Y"),
    (r"\d{8}", "%Y%m%d"),
    (r"\d{4}-\d\d-\d\d", "%Y-%m-%d"),
    (r"(?<=^S)\d{6}", "%m%d%y"),
)
_BUY, _NOT_PRINTABLE, _TRADING, _MARKET_OPEN = b"BNTQ"

_ACTIONS = np.full(256, order_book.PASS, np.int8)
_ACTIONS[[itch.ADD, itch.ADD_WITH_MPID]] = order_book.PLACE
_ACTIONS[[itch.EXECUTED, itch.EXECUTED_AT_PRICE]] = order_book.EXECUTE
_ACTIONS[[itch.CANCEL, itch.DELETE]] = order_book.CANCEL
_ACTIONS[itch.REPLACE] = order_book.REPLACE
_HIDDEN, _AUCTION, _CORRECTION, _HALT = map(REASONS.index, ("hidden", "auction", "correction", "halt"))
_REASONS = np.zeros(256, np.int8)
_REASONS[[itch.HIDDEN_TRADE, itch.CROSS, itch.BROKEN_TRADE, itch.TRADING_ACTION]] = (
    _HIDDEN,
    _AUCTION,
    _CORRECTION,
    _HALT,
)


def pieces(source: Source, start: bytes, options: ReadOptions) -> list[Piece] | None:
    if len(start) < 3 or start[0] or not start[1] or itch.LENGTHS[start[2]] != start[1]:
        return None
    midnight = _midnight(source)
    day = midnight.date().isoformat()
    check_layout(source.name, Layout("ITCH", {}, day=day), options)
    if options.exclude_qualifiers or options.require_qualifiers:
        raise InputError(
            f"{source.name} has no qualifiers: leave out --exclude-qualifier and --require-qualifier"
        )
    reading, stocks = Reading(options.skip_bad_rows), np.zeros(1 << 16, itch.STOCK)
    spools: dict[int, _Spool] = {}
    for messages in _messages(source, stocks, options, reading):
        messages["time"] += int(midnight.timestamp()) * SECOND
        messages = messages[np.argsort(messages["locate"], kind="stable")]
        for own in np.split(messages, np.flatnonzero(np.diff(messages["locate"])) + 1):
            if (locate := int(own["locate"][0])) not in spools:
                spools[locate] = _Spool(source.name, _symbol(source, stocks[locate]), scratch_file())
            spools[locate].add(own)
    found = [spool for spool in spools.values() if spool.has_orders]
    if not (found or options.symbols):
        raise NoRows
    total = sum(spool.count for spool in found)
    for spool in found:
        spool.share = max(1, source.size * spool.count // total)
        spool.bad_rows = reading.bad_rows if spool is found[0] else BadRows()
    contents, notes = Contents.TRADES | Contents.DEPTH, tuple(reading.notes)
    return [
        Piece(s.symbol, "ITCH", (s.file,), s.share, contents, min(s.first_times), s, day, notes=notes)
        for s in found
    ]


def _midnight(source: Source) -> datetime:
    for pattern, form in _DATES:
        for text in re.findall(rf"(?<!\d){pattern}(?!\d)", source.basename):
            try:
                day = datetime.strptime(text, form)
            except ValueError:
                continue
            if 2000 <= day.year < 2100:
                return day.replace(tzinfo=parse_timezone("America/New_York"))
    raise InputError(f"{source.name} does not say which day it holds: name it like 01302020.NASDAQ_ITCH50.gz")


def _symbol(source: Source, stock: np.void) -> str:
    try:
        return check_symbol(stock["name"].tobytes().decode(errors="replace").rstrip())
    except ValueError as error:
        raise InputError(f"{source.name} is damaged ({error}): download or copy it again") from None


def _messages(
    source: Source, stocks: np.ndarray, options: ReadOptions, reading: Reading
) -> Iterator[np.ndarray]:
    """Those of the wanted stocks, in batches that are each valid until the next. `stocks` is filled in."""
    symbols = np.array([symbol.upper().encode()[:8].ljust(8) for symbol in options.symbols], "S8").view(
        np.int64
    )
    # With many stocks, each has to get enough of a batch to be worth opening its file.
    messages = np.empty(_BATCH_ROWS * (1 if options.symbols else 8), itch.MESSAGE)
    data, progress = np.empty(_CHUNK, np.uint8), np.zeros(1, itch.PROGRESS)
    held = taken = 0
    with source.open(reading.advance) as stream:
        while read := stream.readinto(data[held:].data):
            rest = data[: held + read]
            while True:
                used, count, fault = itch.take_messages(rest, symbols, stocks, progress, messages[taken:])
                rest, taken = rest[used:], taken + count
                if fault:
                    progress["messages"] += 1
                    rest = _past_fault(
                        f"{source.name}, message {progress['messages'][0]:,}", rest, fault, reading
                    )
                elif taken == len(messages):
                    yield messages
                    taken = 0
                else:
                    break
            held = len(rest)
            data[:held] = rest
    _check_end(source, progress[0], held, reading)
    if taken:
        yield messages[:taken]


def _past_fault(place: str, data: np.ndarray, fault: int, reading: Reading) -> np.ndarray:
    length, type_ = int.from_bytes(data[:2].tobytes(), "big"), chr(data[2])
    if fault == itch.WRONG_LENGTH:
        raise InputError(
            f"{place}: a message of type {type_!r} cannot have {length} bytes, so the file is damaged or "
            "is not of ITCH 5.0. Download it again"
        )
    reading.reject(
        f"{place}: the message type {type_!r} is unknown", remedy="Check that the file is of ITCH 5.0"
    )
    return data[2 + length :]


def _check_end(source: Source, progress: np.void, bytes_left: int, reading: Reading) -> None:
    if bytes_left:
        problem = f"{source.name} is truncated: it ends within message {progress['messages'] + 1:,}"
        reading.reject(problem, remedy="Download or copy it again")
    elif progress["system_event"] == _MARKET_OPEN:
        reading.note(
            f"{source.name} ends before the market's close, so it may be truncated: download it again"
        )
    if progress["unnamed"]:
        reading.note(
            f"{source.name}: {progress['unnamed']:,} messages are of unknown orders, in stocks that no "
            "earlier message names, and are left out. Use a file that starts with the day"
        )


@dataclass
class _Spool:
    """One stock's messages, in a private temporary file."""

    file: str
    symbol: str
    path: Path
    count: int = 0
    share: int = 0  # of the original file's size
    has_orders: bool = False
    first_times: list[int] = field(default_factory=list)
    bad_rows: BadRows = field(default_factory=BadRows)

    def add(self, messages: np.ndarray) -> None:
        append(self.path, messages.tobytes())
        self.count += len(messages)
        self.has_orders = self.has_orders or bool((_ACTIONS[messages["type"]] != order_book.PASS).any())
        self.first_times += messages["time"][: FIRST_TICKS - len(self.first_times)].tolist()

    def __call__(self, reading: Reading) -> Iterator[Ticks]:
        reading.bad_rows.add(self.bad_rows.count, *self.bad_rows.messages)
        book, halted = order_book.OrderBook(self.file, reading), False
        with explaining_damage(str(self.path)), self.path.open("rb") as file:
            while len(messages := np.fromfile(file, itch.MESSAGE, _BATCH_ROWS // reading.shrink)):
                reading.advance(self.share * len(messages) // self.count)
                messages, in_halt, halted = _with_halts(messages, halted)
                if len(ticks := book.apply(*_changes(self.symbol, messages, in_halt))):
                    yield ticks
        yield from filter(len, book.finish())


def _with_halts(messages: np.ndarray, halted: bool) -> tuple[np.ndarray, np.ndarray, bool]:
    """The messages less those that resume trading, which are in a halt, and whether the last is."""
    actions = np.flatnonzero(messages["type"] == itch.TRADING_ACTION)
    if not len(actions):
        return messages, np.full(len(messages), halted), halted
    states = np.append(halted, messages["flag"][actions] != _TRADING)
    keep = np.delete(np.arange(len(messages)), actions[~states[1:]])
    return messages[keep], states[actions.searchsorted(keep)], bool(states[-1])


def _changes(symbol: str, messages: np.ndarray, in_halt: np.ndarray) -> tuple[Ticks, order_book.Changes]:
    actions = _ACTIONS[messages["type"]]
    # A fill of a cross is counted, and then only takes its shares off the book: two rows.
    of_cross = (actions == order_book.EXECUTE) & (in_halt | (messages["flag"] == _NOT_PRINTABLE))
    reasons = np.where(of_cross, _AUCTION, _REASONS[messages["type"]])
    reasons[in_halt & (of_cross | (messages["type"] == itch.HIDDEN_TRADE))] = _HALT
    if of_cross.any():
        rows, firsts = np.repeat(np.arange(len(messages)), 1 + of_cross), np.flatnonzero(of_cross)
        messages, actions, reasons = messages[rows], actions[rows], reasons[rows]
        firsts += np.arange(len(firsts))
        actions[firsts], actions[firsts + 1] = order_book.PASS, order_book.CANCEL
    of_book = actions != order_book.PASS
    ticks = Ticks.blank(symbol, _MARKET, len(messages))
    ticks.time[:], ticks.kind[:] = messages["time"], np.where(of_book, LEVEL, LEFT_OUT)
    ticks.side[:] = np.where(of_book, np.where(messages["flag"] == _BUY, BID, ASK), reasons)
    priced = of_book | (reasons == _HIDDEN)
    ticks.price[:] = messages["price"] * np.int64(PRICE_SCALE // 10_000) * priced
    ticks.size[:] = np.where(messages["type"] == itch.DELETE, MAX_SIZE, messages["size"] * priced)
    ids, others = messages["order"].copy(), messages["other"].copy()
    ticks = replace(ticks, trade_id=others * (actions == order_book.EXECUTE))
    return ticks, order_book.Changes(actions, ids, others, np.ones(len(messages), bool))
