"""From scanned cells to ticks."""

from dataclasses import replace
from zlib import crc32

import numpy as np

from tickratio.engine.compiled import inline_helper, plain_kernel
from tickratio.engine.market import Market
from tickratio.engine.ticks import ASK, BID, BOOK, LEFT_OUT, LEVEL, QUOTE, REASONS, TRADE, Ticks
from tickratio.replay.arrays import TickArrays, arrays_of
from tickratio.replay.limits import HIGHEST_PRICE, MAX_PRICE, MAX_SIZE
from tickratio.replay.tables.blocks import Block
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.layout import BOOK_FIELDS, Layout

_INVALID = -1  # in place of a kind
_HIDDEN = REASONS.index("hidden")
_NO_PRICE_OR_SIZE = REASONS.index("no_price_or_size")
_EMPTY_QUOTE = REASONS.index("empty_quote")
_FAR_LEVEL = REASONS.index("far_level")
_UNSORTED_BOOK = REASONS.index("unsorted_book")
_STILL_WITH_BOOK = tuple(map(REASONS.index, ("hidden", "qualifier", "no_side", "no_price_or_size")))
_NO_MARKET = Market()


def assemble(
    block: Block, time: np.ndarray, layout: Layout, kinds: np.ndarray, sides: np.ndarray | int = 0
) -> Ticks:
    """One tick for each row, bad ones included, as yet without a symbol or a market.

    `kinds` has TRADE, BOOK (for two-sided quotes too), QUOTE, LEVEL or `left_out(reason)` for each row.
    A quote with only a price or only a size has MISSING or NaN for the other, until `day.Day` fills it in.
    """
    rows, depth = len(block), layout.depth
    ticks = replace(Ticks.blank("", _NO_MARKET, rows, depth), time=time)
    ticks.kind[:], ticks.side[:] = kinds, sides
    levels = [block.slots[f"{name}{level + 1}"] for level in range(depth) for name in BOOK_FIELDS]
    books, invalid, far = _fill(
        (block.cells, block.cells.view(np.float64)),
        tuple(block.slots.get(field, -1) for field in ("price", "size", "level_price", "level_size")),
        np.array(levels, np.uint64).reshape(depth, 2, 2),
        (layout.is_depth or layout.whole_quotes, layout.zeros_are_unchanged, layout.book_on_trades),
        1 if layout.positive_prices else -HIGHEST_PRICE,
        arrays_of(ticks),
    )
    if invalid:
        _reject(block, ticks.kind == _INVALID, np.broadcast_to(kinds == TRADE, rows))
    if far:
        block.reading.note(f"{block.file}: asks above the limit of {MAX_PRICE:,} are left out of the book")
    if "trade_id" in block:
        ticks = replace(ticks, trade_id=_trade_ids(block) * (ticks.kind == TRADE))
    if books or layout.book_on_trades:
        return ticks
    return replace(ticks, book_price=np.zeros((rows, 2, 0), np.int64), book_size=np.zeros((rows, 2, 0)))


def _reject(block: Block, invalid: np.ndarray, trades: np.ndarray) -> None:
    if "size" in block and (negative := invalid & trades & (block.floats("size") < 0)).any():
        remedy = (
            "If that marks a sell, map the table with signed_sizes = true under [columns] in the config file"
        )
        harmless = bool(np.count_nonzero(negative) <= max(1, np.count_nonzero(trades) / 20))
        block.reject(negative, "the size is negative", remedy, harmless)
    block.reject(invalid, "a size is negative, or a price or a size is too large or impossible")


def _trade_ids(block: Block) -> np.ndarray:
    """Each venue numbers its own trades."""
    ids = block["trade_id"]
    if "venue" not in block:
        return ids
    return np.where(
        ids == 0, 0, ids ^ (block.interpret("venue", lambda name: crc32(name.encode()) >> 1) << 32)
    )


@inline_helper
def _is_invalid(price: int, size: float, lowest: int) -> bool:
    too_low = (price < min(lowest, 0)) & (price != MISSING)
    return too_low | (price > HIGHEST_PRICE) | (size < 0) | (size > MAX_SIZE)


@inline_helper
def _is_unpriced(cells: np.ndarray, levels: np.ndarray, row: int, side: int, level: int) -> bool:
    """Whether a price of 0 stands for market orders in an auction: a bid at or behind it is positive."""
    behind = level + 1 if side == BID else 0
    return behind < len(levels) and cells[levels[behind, BID, 0], row] > 0


@inline_helper
def _fill_book(block: tuple, levels: np.ndarray, row: int, lowest: int, out: TickArrays) -> int:
    """Returns the number of asks that are too far away to hold, as people post on some exchanges."""
    cells, sizes = block
    kind, side, book_price, book_size = out.kind, out.side, out.book_price, out.book_size
    in_order, far = True, 0
    for book_side in range(2):
        filled, previous = 0, 0
        for level in range(len(levels)):
            price, size = cells[levels[level, book_side, 0], row], sizes[levels[level, book_side, 1], row]
            if size != 0 and _is_invalid(price, size, lowest):  # an empty level may have any price
                if book_side == ASK and price > HIGHEST_PRICE and not size < 0:
                    far += size > 0
                else:
                    kind[row] = _INVALID
            elif price >= lowest and size > 0:
                if price == 0 and _is_unpriced(cells, levels, row, book_side, level):
                    continue
                in_order &= filled == 0 or (price < previous if book_side == BID else price > previous)
                book_price[row, book_side, filled], book_size[row, book_side, filled] = price, size
                filled, previous = filled + 1, price
    if not in_order:
        if kind[row] == BOOK:
            kind[row], side[row] = LEFT_OUT, _UNSORTED_BOOK
        for book_side in range(2):
            for level in range(len(levels)):
                book_price[row, book_side, level], book_size[row, book_side, level] = 0, 0.0
    return far


@inline_helper
def _quoted(price: int, size: float, zeros_are_unchanged: bool, lowest: int) -> tuple[bool, int, float]:
    """Whether one side of a quote changes, and to what."""
    if zeros_are_unchanged and price == 0 and size == 0:
        return False, 0, 0.0
    if size == 0 or (price == 0 and (lowest > 0 or np.isnan(size))):
        return True, 0, 0.0
    return price != MISSING or not np.isnan(size), price, size


@inline_helper
def _fill_quote(
    block: tuple, levels: np.ndarray, row: int, zeros_are_unchanged: bool, lowest: int, out: TickArrays
) -> None:
    cells, sizes = block
    kind, side, price, size = out.kind, out.side, out.price, out.size
    bid, bid_size = cells[levels[0, BID, 0], row], sizes[levels[0, BID, 1], row]
    ask, ask_size = cells[levels[0, ASK, 0], row], sizes[levels[0, ASK, 1], row]
    has_bid, bid, bid_size = _quoted(bid, bid_size, zeros_are_unchanged, lowest)
    has_ask, ask, ask_size = _quoted(ask, ask_size, zeros_are_unchanged, lowest)
    if _is_invalid(bid, bid_size, lowest) or _is_invalid(ask, ask_size, lowest):
        kind[row] = _INVALID
    elif has_bid and has_ask:
        out.book_price[row, BID, 0], out.book_size[row, BID, 0] = bid, bid_size
        out.book_price[row, ASK, 0], out.book_size[row, ASK, 0] = ask, ask_size
    elif has_bid:
        kind[row], side[row], price[row], size[row] = QUOTE, BID, bid, bid_size
    elif has_ask:
        kind[row], side[row], price[row], size[row] = QUOTE, ASK, ask, ask_size
    else:
        kind[row], side[row] = LEFT_OUT, _EMPTY_QUOTE


@plain_kernel
def _fill(
    block: tuple, slots: tuple, levels: np.ndarray, rules: tuple, lowest: int, out: TickArrays
) -> tuple[int, int, int]:
    """Returns the numbers of BOOK ticks, of invalid rows, and of far levels in books.

    `levels` has the slots of a price and a size, by level and side. No price is below `lowest`.
    """
    kind, side, price, size = out.kind, out.side, out.price, out.size
    cells, sizes = block
    trade_price, trade_size, level_price, level_size = slots
    whole_books, zeros_are_unchanged, book_on_trades = rules
    books = invalid = far = 0
    for row in range(len(kind)):
        has_book = False
        if kind[row] == BOOK:
            side[row], has_book = 0, whole_books
            if not whole_books:
                _fill_quote(block, levels, row, zeros_are_unchanged, lowest, out)
        elif kind[row] > TRADE:
            stated, at, amount = _quoted(cells[level_price, row], sizes[level_size, row], False, lowest)
            if kind[row] == LEVEL:
                at = cells[level_price, row]
                stated = at != MISSING and not np.isnan(sizes[level_size, row])
            if kind[row] == LEVEL and at > HIGHEST_PRICE and (side[row] == ASK or amount == 0):
                kind[row], side[row] = LEFT_OUT, _FAR_LEVEL
            elif _is_invalid(at, amount, lowest):
                kind[row] = _INVALID
            elif stated:
                price[row], size[row] = at, amount
            else:
                kind[row], side[row] = LEFT_OUT, _EMPTY_QUOTE
        else:
            at, amount = (cells[trade_price, row], sizes[trade_size, row]) if trade_price >= 0 else (0, 0.0)
            is_invalid = _is_invalid(at, amount, lowest)
            sound = at >= lowest and amount > 0 and not is_invalid
            if kind[row] < 0:
                kind[row], side[row] = LEFT_OUT, -1 - kind[row]
            elif is_invalid:
                kind[row] = _INVALID
            elif not sound:
                kind[row], side[row] = LEFT_OUT, _NO_PRICE_OR_SIZE
            if sound and (kind[row] == TRADE or side[row] == _HIDDEN):
                price[row], size[row] = at, amount
            has_book = book_on_trades and (kind[row] == TRADE or side[row] in _STILL_WITH_BOOK)
        if has_book:
            far += _fill_book(block, levels, row, lowest, out)
        books += kind[row] == BOOK
        invalid += kind[row] == _INVALID
    return books, invalid, far
