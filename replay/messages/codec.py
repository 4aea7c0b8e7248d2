"""Tick messages, as they travel in Kafka and in JSON Lines files."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import cast

import numpy as np
import orjson

from tickratio.engine.compiled import kernel
from tickratio.engine.records import PRICE_LEVEL, joined
from tickratio.engine.tick_batch import TICK_ROW, TickBatch
from tickratio.engine.ticks import BOOK, LEVEL, PRICE_SCALE, QUOTE, REASONS, TRADE, Ticks
from tickratio.replay.files.lines import PADDING
from tickratio.replay.limits import MAX_SYMBOL
from tickratio.replay.messages.rules import HIDDEN, MARKET_KEYS, Message, parse_message
from tickratio.replay.messages.scanner import UNSURE, scan_messages
from tickratio.replay.tables.cells import LINE_FEED, byte_at
from tickratio.replay.tables.labels import CAPACITY, new_labels

_FEW = 128  # messages, as a live feed gives them: they need no large table of symbols
_LINE_FEED, _PAD = bytearray(b"\n"), bytes(PADDING)


@dataclass
class Decoded:
    batch: TickBatch
    rejected: list[tuple[int, str]]  # the place of a message, and the reason

    @cached_property
    def batches(self) -> list[Ticks]:
        """Each stock's ticks, in the order in which the stocks came."""
        return self.batch.by_stock()


def decode_messages(values: Sequence[bytes | None]) -> Decoded:
    """Never raises on bad input. None, which is how Kafka marks a deleted key, is rejected as empty."""
    texts = [value or b"" for value in values] if None in values else cast(Sequence[bytes], values)
    text = np.frombuffer(_LINE_FEED.join((*texts, _PAD)), np.uint8)
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    ticks, levels, names, unsure = _scanned(text, lengths, True)
    if unsure:
        return _with_the_unsure(text, np.cumsum(lengths + 1) - 1, ticks, levels, names)
    return Decoded(TickBatch(names.tobytes().decode().splitlines(), ticks, levels), [])


def decode_text(text: np.ndarray, ends: np.ndarray) -> Decoded:
    """Messages end to end in a padded block, each followed by a line feed at its place in `ends`."""
    return _with_the_unsure(text, ends, *_scanned(text, ends, False)[:3])


def _with_the_unsure(
    text: np.ndarray, ends: np.ndarray, messages: np.ndarray, levels: np.ndarray, names: np.ndarray
) -> Decoded:
    """Read by the rules what the scanner was not sure of."""
    view = text.data
    parsed, rejected = [], []
    for row in np.flatnonzero(messages["stock"] == UNSURE).tolist():
        try:
            parsed.append((row, parse_message(view[ends[row - 1] + 1 if row else 0 : ends[row]].tobytes())))
        except ValueError as error:
            rejected.append((row, str(error)))
    return batches_of(parsed, rejected, (messages, levels, names.tobytes().decode().splitlines()))


def batches_of(
    parsed: list[tuple[int, Message]],
    rejected: list[tuple[int, str]],
    scanned: tuple[np.ndarray, np.ndarray, list[str]] | None = None,
) -> Decoded:
    """Of messages that were read by the rules. They fill the gaps among those that were `scanned`."""
    messages, levels, symbols = scanned or (np.empty(len(parsed), TICK_ROW), np.empty(0, PRICE_LEVEL), [])
    codes = {symbol: code for code, symbol in enumerate(symbols)}
    records, more_levels, markets = [], list[tuple[int, float]](), {}
    for row, (symbol, market, time, received, event) in parsed:
        stock, at = codes.setdefault(symbol, len(codes)), len(levels) + len(more_levels)
        book = at, at + len(event.bids), len(event.bids), len(event.asks)
        values = event.price, event.size, event.trade_id
        records.append((row, time, received, *values, stock, event.kind, event.side, False, *book))
        more_levels += *event.bids, *event.asks
        if market:
            markets[symbol] = market
    messages[[row for row, _ in parsed] if scanned else slice(None)] = np.array(records, TICK_ROW)
    levels = joined([levels, np.array(more_levels, PRICE_LEVEL)])
    ticks = messages.compress(messages["stock"] != UNSURE) if rejected else messages
    return Decoded(TickBatch(list(codes), ticks, levels, markets), rejected)


@kernel
def _scanned(text: np.ndarray, ends: np.ndarray, are_lengths: bool) -> tuple:
    """Return the ticks, their levels, the symbols as lines of text, and how many messages are UNSURE."""
    if are_lengths:
        ends = ends.copy()
        for row in range(1, len(ends)):
            ends[row] += ends[row - 1] + 1
    messages, levels = np.empty(len(ends), TICK_ROW), np.empty(len(text) // 6 + 2, PRICE_LEVEL)
    labels = new_labels(1, _FEW if len(ends) < _FEW else CAPACITY)
    used = scan_messages(text, ends, messages, levels, labels)
    symbols, length = np.empty(labels.counts[0] * (MAX_SYMBOL + 1), np.uint8), 0
    for label in labels.entries[: labels.counts[0]]:
        for at in range(label.length):
            symbols[length + at] = byte_at(label.start + at)
        symbols[length + label.length] = LINE_FEED
        length += label.length + 1
    unsure = 0
    for message in messages:
        unsure += message.stock == UNSURE
    return messages, levels[:used], symbols[:length], unsure


def encode_ticks(ticks: Ticks, with_market: bool = True) -> list[bytes]:
    """One message for each tick. The first also states what is known of the market."""
    opening = f'{{"symbol":{orjson.dumps(ticks.symbol).decode()},"time":'
    books = iter(_encode_books(ticks[ticks.kind == BOOK]))
    texts = []
    times = ticks.time.tolist()
    if ticks.received is not None:
        clocks = zip(times, ticks.received.tolist(), strict=True)
        times = [f'{time},"received":{received}' if received else time for time, received in clocks]
    columns = (array.tolist() for array in (ticks.kind, ticks.side, ticks.price, ticks.size))
    ids = [0] * len(ticks) if ticks.trade_id is None else ticks.trade_id.tolist()
    for time, trade_id, kind, side, price, size in zip(times, ids, *columns, strict=True):
        if kind == BOOK:
            content = next(books)
        elif kind == QUOTE:
            name = ("bid", "ask")[side]
            content = f'"quote","{name}":{_price_text(price)},"{name}_size":{_size_text(size)}'
        elif kind in (TRADE, LEVEL):
            kinds = _TRADE_TEXTS if kind == TRADE else _LEVEL_TEXTS
            content = f'{kinds[side]},"price":{_price_text(price)},"size":{_size_text(size)}'
            if trade_id:  # as text, since many readers of JSON would round a long number
                content += f',"trade_id":"{trade_id % 2**64}"'
        else:
            content = f'"trade","left_out":"{REASONS[side]}"'
            if side == HIDDEN and size:
                content += f',"price":{_price_text(price)},"size":{_size_text(size)}'
        texts.append(f'{opening}{time},"type":{content}}}'.encode())
    stated = {key: value for key in MARKET_KEYS if (value := getattr(ticks.market, key))}
    if texts and stated and with_market:
        texts[0] = texts[0][:-1] + b"," + orjson.dumps(stated)[1:]
    return texts


_TRADE_TEXTS = ('"trade","side":"sell"', '"trade","side":"buy"', '"trade"')  # UNSIGNED is the last
_LEVEL_TEXTS = ('"level","side":"bid"', '"level","side":"ask"')


def _encode_books(books: Ticks) -> list[str]:
    if books.depth == 1:
        tops = zip(books.book_price[:, :, 0].tolist(), books.book_size[:, :, 0].tolist(), strict=True)
        return [
            f'"quote","bid":{_price_text(bid)},"bid_size":{_size_text(bid_size)},'
            f'"ask":{_price_text(ask)},"ask_size":{_size_text(ask_size)}'
            for (bid, ask), (bid_size, ask_size) in tops
        ]
    rows = zip(books.book_price.tolist(), books.book_size.tolist(), strict=True)
    sides = (
        [",".join(filter(None, map(_pair_text, *side))) for side in zip(*row, strict=True)] for row in rows
    )
    return [f'"book","bids":[{bids}],"asks":[{asks}]' for bids, asks in sides]


@lru_cache(1 << 14)
def _pair_text(price: int, size: float) -> str:
    return f"[{_price_text(price)},{_size_text(size)}]" if size else ""


@lru_cache(1 << 12)
def _price_text(price: int) -> str:
    """From the integer, because a float would not hold every price."""
    whole, fraction = divmod(abs(price), PRICE_SCALE)
    return f"{'-' * (price < 0)}{whole}.{fraction:09}".rstrip("0").rstrip(".")


@lru_cache(1 << 12)
def _size_text(size: float) -> str:
    return repr(size).removesuffix(".0")
