"""Scanned messages, as the packed ticks of each stock."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.engine.packed import (
    HEAD,
    NO_MARKET,
    Packed,
    put_head,
    put_packed_level,
    put_trade_id,
    unpacked,
)
from tickratio.engine.ticks import ASK, BID, BOOK, Ticks
from tickratio.replay.messages.scanner import UNSURE

# A stock's span: its part of `Decoded.order`, and its first and last message.
START, STOP, FIRST_ROW, LAST_ROW, _NEWEST, _WORDS_END = range(6)


@dataclass
class Decoded:
    stocks: list[Packed]  # in order of arrival; each one's market is the last one stated
    spans: list[list[int]]
    order: np.ndarray  # the index of each tick's message, by stock
    rejected: list[tuple[int, str]]  # the index of a message, and the reason

    @cached_property
    def batches(self) -> list[Ticks]:
        return [unpacked(symbol, market, words) for symbol, market, words, _ in self.stocks]

    @property
    def rows(self) -> list[np.ndarray]:
        """For each stock, the index of each tick's message."""
        return [self.order[span[START] : span[STOP]] for span in self.spans]


def decoded(symbols: list[str], found: np.ndarray, order: np.ndarray, words: np.ndarray) -> Decoded:
    """From what `group_by_stock` returns."""
    spans, start, stocks = found.tolist(), 0, []
    for symbol, (_, _, _, _, newest, end) in zip(symbols, spans, strict=False):
        stocks.append(Packed(symbol, NO_MARKET, words[start:end], newest))
        start = end
    return Decoded(stocks, spans, order, [])


@kernel
def group_by_stock(messages: np.ndarray, levels: np.ndarray, stocks: int) -> tuple:
    """The spans, the order and the packed words. It passes over the messages that have no stock."""
    spans = np.zeros((stocks, _WORDS_END + 1), np.int64)
    ends = spans[:, _WORDS_END]
    for message in messages:
        if message.stock != UNSURE:
            span = spans[message.stock]
            if not span[STOP]:
                span[FIRST_ROW] = message.row
            span[STOP], span[LAST_ROW] = span[STOP] + 1, message.row
            span[_NEWEST] = max(span[_NEWEST], message.time)
            ends[message.stock] += HEAD + 2 * (message.bids + message.asks) * (message.kind == BOOK)
    # Each stock's ticks go where those of the one before will end.
    ticks = used = 0
    for stock in range(stocks):
        count, length = spans[stock, STOP], ends[stock]
        spans[stock, START], spans[stock, STOP], ends[stock] = ticks, ticks, used
        ticks, used = ticks + count, used + length

    order, words = np.empty(ticks, np.int64), np.empty(used, np.int64)
    for message in messages:
        if message.stock != UNSURE:
            order[spans[message.stock, STOP]], head = message.row, ends[message.stock]
            spans[message.stock, STOP] += 1
            time, received, kind, side = message.time, message.received, message.kind, message.side
            at = put_head(words, head, time, received, kind, side, message.price, message.size)
            put_trade_id(words, head, message.trade_id)
            if message.kind == BOOK:
                for level in range(message.bids_at, message.bids_at + message.bids):
                    at = put_packed_level(words, head, at, BID, levels[level].price, levels[level].size)
                for level in range(message.asks_at, message.asks_at + message.asks):
                    at = put_packed_level(words, head, at, ASK, levels[level].price, levels[level].size)
            ends[message.stock] = at
    return spans, order, words
