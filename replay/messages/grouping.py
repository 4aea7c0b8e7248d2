"""Scanned messages as a batch for each stock. The batches are slices of arrays that one kernel fills."""

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.engine.market import Market
from tickratio.engine.ticks import ASK, BID, BOOK, Ticks
from tickratio.replay.messages.scanner import UNSURE

NO_MARKET = Market()
Batches = dict[str, tuple[Ticks, np.ndarray]]  # a stock's ticks, and the index of each one's message


def group_by_stock(
    messages: np.ndarray, levels: np.ndarray, symbols: list[str]
) -> tuple[Batches, np.ndarray]:
    """Also returns the rows of which the scanner was unsure."""
    spans, unsure, rows, time, received, kind, side, price, size, book_price, book_size = _sorted_by_stock(
        messages, levels, len(symbols)
    )
    batches = {}
    for symbol, (start, stop, book_start, depth, has_received) in zip(symbols, spans.tolist(), strict=True):
        own, shape = slice(start, stop), (stop - start, 2, depth)
        books = slice(book_start, book_start + (stop - start) * 2 * depth)
        ticks = Ticks(
            symbol,
            NO_MARKET,
            time[own],
            kind[own],
            side[own],
            price[own],
            size[own],
            book_price[books].reshape(shape),
            book_size[books].reshape(shape),
            received[own] if has_received else None,
        )
        batches[symbol] = ticks, rows[own]
    return batches, unsure


_START, _STOP, _BOOK_START, _DEPTH, _HAS_RECEIVED = range(5)  # of a stock's span


@kernel
def _sorted_by_stock(messages: np.ndarray, levels: np.ndarray, stocks: int) -> tuple:
    spans = np.zeros((stocks, 5), np.int64)
    for message in messages:
        if message.stock != UNSURE:
            spans[message.stock, _STOP] += 1
            spans[message.stock, _HAS_RECEIVED] |= message.received != 0
            if message.kind == BOOK:
                spans[message.stock, _DEPTH] = max(
                    spans[message.stock, _DEPTH], 1, message.bids, message.asks
                )
    count = book_cells = 0
    for span in spans:
        length = span[_STOP]
        span[_START], span[_STOP], span[_BOOK_START] = count, count, book_cells
        count, book_cells = count + length, book_cells + length * 2 * span[_DEPTH]

    unsure, unsure_count = np.empty(len(messages) - count, np.int64), 0
    rows, time, received = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    kind, side = np.empty(count, np.int8), np.empty(count, np.int8)
    price, size = np.empty(count, np.int64), np.empty(count, np.float64)
    book_price, book_size = np.zeros(book_cells, np.int64), np.zeros(book_cells, np.float64)
    for row in range(len(messages)):
        message = messages[row]
        stock = message.stock
        if stock == UNSURE:
            unsure[unsure_count] = row
            unsure_count += 1
            continue
        at, depth = spans[stock, _STOP], spans[stock, _DEPTH]
        spans[stock, _STOP] += 1
        rows[at], time[at], received[at] = row, message.time, message.received
        kind[at], side[at], price[at], size[at] = message.kind, message.side, message.price, message.size
        if message.kind == BOOK:
            for book_side in (BID, ASK):
                cell = spans[stock, _BOOK_START] + (2 * (at - spans[stock, _START]) + book_side) * depth
                first = message.asks_at if book_side == ASK else message.bids_at
                for level in range(message.asks if book_side == ASK else message.bids):
                    book_price[cell + level] = levels[first + level].price
                    book_size[cell + level] = levels[first + level].size
    return spans, unsure, rows, time, received, kind, side, price, size, book_price, book_size
