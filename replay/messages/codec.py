"""Tick messages, as they travel in Kafka and in JSON Lines files."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import orjson

from tickratio.engine.market import Market
from tickratio.engine.records import PRICE_LEVEL
from tickratio.engine.ticks import ASK, BID, BOOK, LEVEL, PRICE_SCALE, QUOTE, REASONS, TRADE, Ticks
from tickratio.replay.files.lines import padded
from tickratio.replay.messages.rules import MARKET_KEYS, Message, parse_message
from tickratio.replay.messages.scanner import MESSAGE, UNSURE, depth_of, gather, scan_messages
from tickratio.replay.streams.interleave import arrays_of, interleave
from tickratio.replay.tables.labels import new_labels, texts_of

_FEW = 8  # messages, up to which the kernel costs more to set up than it saves
_NO_MARKET = Market()


@dataclass(frozen=True)
class Decoded:
    batches: list[Ticks]  # one for each stock, in order of arrival; its market is the last one stated
    rows: list[np.ndarray]  # for each batch, the index of each tick's message
    rejected: list[tuple[int, str]]  # the index of a message, and the reason


def decode_messages(values: Sequence[bytes | None]) -> Decoded:
    """Never raises on bad input. None, which is how Kafka marks a deleted key, is rejected as empty."""
    texts = [value or b"" for value in values]
    if len(texts) <= _FEW:
        return _by_the_rules(enumerate(texts))
    ends = np.cumsum(np.fromiter(map(len, texts), np.int64, len(texts)) + 1) - 1
    return decode_text(padded(b"\n".join([*texts, b""])), ends)


def decode_text(text: np.ndarray, ends: np.ndarray) -> Decoded:
    """Messages end to end in a padded block, each followed by a line feed at its place in `ends`."""
    messages, levels = np.empty(len(ends), MESSAGE), np.empty(len(text) // 6 + 2, PRICE_LEVEL)
    labels = new_labels(1)
    scan_messages(text, ends, messages, levels, labels)

    stock = messages["stock"].astype(np.int16)
    order = np.argsort(stock, kind="stable")
    unsure, *groups = np.split(order, np.cumsum(np.bincount(stock - UNSURE))[:-1])
    stocks = {}
    for symbol, rows in zip(texts_of(labels, text).get(0, []), groups, strict=True):
        ticks = Ticks.blank(symbol, _NO_MARKET, len(rows), depth_of(messages, rows))
        gather(messages, levels, rows, arrays_of(ticks))
        stocks[symbol] = ticks, rows

    bounds = zip(unsure.tolist(), (ends[unsure - 1] + 1).tolist(), ends[unsure].tolist(), strict=True)
    view = text.data
    rest = _by_the_rules((row, view[start if row else 0 : end].tobytes()) for row, start, end in bounds)
    for ticks, rows in zip(rest.batches, rest.rows, strict=True):
        if ticks.symbol in stocks:
            usual, usual_rows = stocks[ticks.symbol]
            ticks = replace(interleave([usual, ticks], [usual_rows, rows]), market=ticks.market)
            rows = np.sort(np.concatenate([usual_rows, rows]), kind="stable")
        stocks[ticks.symbol] = ticks, rows
    ordered = sorted(stocks.values(), key=lambda batch: batch[1][0])
    return Decoded([ticks for ticks, _ in ordered], [rows for _, rows in ordered], rest.rejected)


def _by_the_rules(values: Iterable[tuple[int, bytes]]) -> Decoded:
    stocks: dict[str, tuple[list[Message], list[int]]] = {}
    rejected = []
    for row, value in values:
        try:
            message = parse_message(value)
        except ValueError as error:
            rejected.append((row, str(error)))
        else:
            messages, rows = stocks.setdefault(message.symbol, ([], []))
            messages.append(message)
            rows.append(row)
    batches = [_as_ticks(messages) for messages, _ in stocks.values()]
    return Decoded(batches, [np.array(rows, np.int64) for _, rows in stocks.values()], rejected)


def _as_ticks(messages: list[Message]) -> Ticks:
    symbols, markets, time, kind, side, price, size, bids, asks = zip(*messages, strict=True)
    market = next(filter(None, reversed(markets)), _NO_MARKET)
    ticks = Ticks.blank(symbols[0], market, len(messages), max(int(BOOK in kind), *map(len, bids + asks)))
    ticks.time[:], ticks.kind[:], ticks.side[:], ticks.price[:], ticks.size[:] = time, kind, side, price, size
    for book_side, books in ((BID, bids), (ASK, asks)):
        for row, levels in enumerate(books):
            for level, (level_price, level_size) in enumerate(levels):
                ticks.book_price[row, book_side, level] = level_price
                ticks.book_size[row, book_side, level] = level_size
    return ticks


def encode_ticks(ticks: Ticks, with_market: bool = True) -> list[bytes]:
    """One message for each tick. The first also states what is known of the market."""
    opening = f'{{"symbol":{orjson.dumps(ticks.symbol).decode()},"time":'
    books = iter(_encode_books(ticks[ticks.kind == BOOK]))
    texts = []
    for time, kind, side, price, size in zip(
        *(array.tolist() for array in arrays_of(ticks)[:5]), strict=True
    ):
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
    whole, fraction = divmod(price, PRICE_SCALE)
    return f"{whole}.{fraction:09}".rstrip("0").rstrip(".")


@lru_cache(1 << 12)
def _size_text(size: float) -> str:
    return repr(size).removesuffix(".0")
