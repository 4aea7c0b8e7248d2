"""Tick messages, as they travel in Kafka and in JSON Lines files."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import orjson

from tickratio.engine.ticks import BOOK, LEVEL, PRICE_SCALE, QUOTE, REASONS, TRADE, Ticks
from tickratio.replay.files.lines import padded
from tickratio.replay.messages.grouping import NO_MARKET, group_by_stock
from tickratio.replay.messages.rules import HIDDEN, MARKET_KEYS, Message, parse_message
from tickratio.replay.messages.scanner import MESSAGE, PRICE_LEVEL, scan_messages
from tickratio.replay.streams.interleave import interleave
from tickratio.replay.tables.labels import new_labels, texts_of

_FEW = 6  # messages, up to which the kernels cost more to set up than they save
_INT64, _INT8, _FLOAT64 = np.dtype(np.int64), np.dtype(np.int8), np.dtype(np.float64)
_NO_BOOK = np.zeros((1, 2, 0), np.int64), np.zeros((1, 2, 0))
_NO_LEVEL = 0, 0.0


@dataclass(slots=True)
class Decoded:
    batches: list[Ticks]  # one for each stock, in order of arrival; its market is the last one stated
    rows: list[np.ndarray]  # for each batch, the index of each tick's message
    rejected: list[tuple[int, str]]  # the index of a message, and the reason


def decode_messages(values: Sequence[bytes | None]) -> Decoded:
    """Never raises on bad input. None, which is how Kafka marks a deleted key, is rejected as empty."""
    if len(values) <= _FEW:
        return _by_the_rules(enumerate(values))
    texts = [value or b"" for value in values]
    ends = np.cumsum(np.fromiter(map(len, texts), np.int64, len(texts)) + 1) - 1
    return decode_text(padded(b"\n".join([*texts, b""])), ends)


def decode_text(text: np.ndarray, ends: np.ndarray) -> Decoded:
    """Messages end to end in a padded block, each followed by a line feed at its place in `ends`."""
    messages, levels = np.empty(len(ends), MESSAGE), np.empty(len(text) // 6 + 2, PRICE_LEVEL)
    labels = new_labels(1)
    scan_messages(text, ends, messages, levels, labels)
    stocks, unsure = group_by_stock(messages, levels, texts_of(labels, text).get(0, []))
    ordered, rejected = list(stocks.values()), []
    if len(unsure):
        bounds = zip(unsure.tolist(), (ends[unsure - 1] + 1).tolist(), ends[unsure].tolist(), strict=True)
        view = text.data
        rest = _by_the_rules((row, view[start if row else 0 : end].tobytes()) for row, start, end in bounds)
        for ticks, rows in zip(rest.batches, rest.rows, strict=True):
            if ticks.symbol in stocks:
                usual, usual_rows = stocks[ticks.symbol]
                ticks = replace(interleave([usual, ticks], [usual_rows, rows]), market=ticks.market)
                rows = np.sort(np.concatenate([usual_rows, rows]), kind="stable")
            stocks[ticks.symbol] = ticks, rows
        ordered, rejected = sorted(stocks.values(), key=lambda batch: batch[1][0]), rest.rejected
    return Decoded([ticks for ticks, _ in ordered], [rows for _, rows in ordered], rejected)


def _by_the_rules(values: Iterable[tuple[int, bytes | None]]) -> Decoded:
    parsed, rejected = [], []
    for row, value in values:
        try:
            parsed.append((row, parse_message(value or b"")))
        except ValueError as error:
            rejected.append((row, str(error)))
    return batches_of(parsed, rejected)


def batches_of(parsed: list[tuple[int, Message]], rejected: list[tuple[int, str]]) -> Decoded:
    stocks: dict[str, tuple[list[Message], list[int]]] = {}
    for row, message in parsed:
        messages, rows = stocks.setdefault(message.symbol, ([], []))
        messages.append(message)
        rows.append(row)
    decoded = Decoded([], [], rejected)
    for messages, rows in stocks.values():
        decoded.batches.append(_as_ticks(messages) if len(messages) > 1 else _as_one_tick(messages[0]))
        decoded.rows.append(np.array(rows, _INT64))
    return decoded


def _as_ticks(messages: list[Message]) -> Ticks:
    symbols, markets, time, received, kind, side, price, size, bids, asks = zip(*messages, strict=True)
    depth = max(int(BOOK in kind), *map(len, bids + asks))
    prices, sizes = [], []
    for sides in zip(bids, asks, strict=True) if depth else ():
        for levels in sides:
            for level_price, level_size in (*levels, *[_NO_LEVEL] * (depth - len(levels))):
                prices.append(level_price)
                sizes.append(level_size)
    return Ticks(
        symbols[0],
        next(filter(None, reversed(markets)), NO_MARKET),
        np.array(time, _INT64),
        np.array(kind, _INT8),
        np.array(side, _INT8),
        np.array(price, _INT64),
        np.array(size, _FLOAT64),
        np.array(prices, _INT64).reshape(len(messages), 2, depth),
        np.array(sizes, _FLOAT64).reshape(len(messages), 2, depth),
        np.array(received, _INT64) if any(received) else None,
    )


def _as_one_tick(message: Message) -> Ticks:
    """A shortcut for what a live feed mostly gives: one tick of a stock, with at most the best quotes."""
    symbol, market, time, received, kind, side, price, size, bids, asks = message
    book_price, book_size = _NO_BOOK
    if kind == BOOK:
        if len(bids) != 1 or len(asks) != 1:
            return _as_ticks([message])
        book_price, book_size = np.empty((1, 2, 1), _INT64), np.empty((1, 2, 1), _FLOAT64)
        (book_price[0, 0, 0], book_size[0, 0, 0]), (book_price[0, 1, 0], book_size[0, 1, 0]) = *bids, *asks
    return Ticks(
        symbol,
        market or NO_MARKET,
        np.array((time,), _INT64),
        np.array((kind,), _INT8),
        np.array((side,), _INT8),
        np.array((price,), _INT64),
        np.array((size,), _FLOAT64),
        book_price,
        book_size,
        np.array((received,), _INT64) if received else None,
    )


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
    for time, kind, side, price, size in zip(times, *columns, strict=True):
        if kind == BOOK:
            content = next(books)
        elif kind == QUOTE:
            name = ("bid", "ask")[side]
            content = f'"quote","{name}":{_price_text(price)},"{name}_size":{_size_text(size)}'
        elif kind in (TRADE, LEVEL):
            kinds = _TRADE_TEXTS if kind == TRADE else _LEVEL_TEXTS
            content = f'{kinds[side]},"price":{_price_text(price)},"size":{_size_text(size)}'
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
