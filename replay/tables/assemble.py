"""From scanned cells to ticks."""

import numpy as np

from tickratio.engine.compiled import plain_kernel
from tickratio.engine.market import Market
from tickratio.engine.ticks import (
    ASK,
    BID,
    BOOK,
    LEFT_OUT,
    PRICE_SCALE,
    QUOTE,
    REASONS,
    TRADE,
    UNSIGNED,
    Ticks,
)
from tickratio.replay.limits import MAX_PRICE, MAX_SIZE
from tickratio.replay.options import ReadOptions
from tickratio.replay.tables.blocks import Block
from tickratio.replay.tables.cells import MISSING, inline_helper, unsigned
from tickratio.replay.tables.conditions import KEPT, left_out, qualifier_test, trade_filters
from tickratio.replay.tables.layout import Layout, type_key

_INVALID = -1  # in place of a kind
_HIDDEN = REASONS.index("hidden")
_NO_PRICE_OR_SIZE = REASONS.index("no_price_or_size")
_EMPTY_QUOTE = REASONS.index("empty_quote")
_UNSORTED_BOOK = REASONS.index("unsorted_book")
_HIGHEST_PRICE = MAX_PRICE * PRICE_SCALE
_NO_MARKET = Market()


def assemble(block: Block, time: np.ndarray, layout: Layout, options: ReadOptions) -> Ticks:
    """One tick for each row, bad ones included, as yet without a symbol or a market.

    A quote with only a price or only a size has MISSING or NaN for the other, until `day.Day` fills it in.
    """
    kinds = _kinds(block, layout, options)
    ticks = fill(block, time, kinds, layout)
    if "side" in block:
        trades = ticks.kind == TRADE
        sides = block.interpret("side", lambda text: _side(text, layout), trades)
        np.copyto(ticks.side, sides, "unsafe", trades)
    return ticks


def fill(block: Block, time: np.ndarray, kinds: np.ndarray, layout: Layout) -> Ticks:
    """`kinds` has TRADE, BOOK (for quotes too) or `left_out(reason)` for each row."""
    rows, depth = len(block), layout.depth
    kind, side = np.empty(rows, np.int8), np.zeros(rows, np.int8)
    kind[:] = kinds
    price, size = np.zeros(rows, np.int64), np.zeros(rows)
    book_price, book_size = np.zeros((rows, 2, depth), np.int64), np.zeros((rows, 2, depth))
    # The size of a trade or of a level is in the slot after its price.
    levels = [[block.slots[f"{name}{level + 1}"] for level in range(depth)] for name in ("bid", "ask")]
    books, invalid = _fill(
        (block.cells, block.cells.view(np.float64)),
        block.slots.get("price", -1),
        np.array(levels, np.uint64),
        layout.is_depth,
        layout.zeros_are_unchanged,
        1 if layout.positive_prices else -_HIGHEST_PRICE,
        (kind, side, price, size, book_price, book_size),
    )
    if invalid:
        block.reject(kind == _INVALID, "a size is negative, or a price or a size is too large or impossible")
    if not books:
        book_price, book_size = np.zeros((rows, 2, 0), np.int64), np.zeros((rows, 2, 0))
    return Ticks("", _NO_MARKET, time, kind, side, price, size, book_price, book_size)


def _kinds(block: Block, layout: Layout, options: ReadOptions) -> np.ndarray:
    if "type" in block:
        kinds = block.interpret("type", lambda text: _kind(text, layout, block))
    elif "price" in block and layout.depth:
        trades = block["price"] != MISSING
        quoted = (block["bid1"] != MISSING) | (block["ask1"] != MISSING)
        block.reject(trades & quoted, "the row has both a trade and a quote", "Add a column of types")
        kinds = np.where(trades, TRADE, BOOK)
    else:
        kinds = np.asarray(TRADE if "price" in block else BOOK)

    def leave_out(rows: np.ndarray, reasons: np.ndarray | int) -> np.ndarray:
        return np.where(rows & (reasons != KEPT), reasons, kinds) if np.any(reasons != KEPT) else kinds

    if "suspicious" in block:
        kinds = leave_out(kinds >= 0, (block["suspicious"] > 0) * left_out("suspicious"))
    if "price" not in block:
        return kinds
    for field, rule in trade_filters(options):
        if field in block:
            kinds = leave_out(kinds == TRADE, block.interpret(field, rule))
    for patterns, wanted in ((options.exclude_qualifiers, False), (options.require_qualifiers, True)):
        fields = [field for field in ("qualifiers", "flag", "mmt") if field in block]
        if patterns and fields:
            found = sum(block.interpret(field, qualifier_test(patterns)) for field in fields) > 0
            kinds = leave_out(kinds == TRADE, (found != wanted) * left_out("qualifier"))
    return kinds


def _kind(text: str, layout: Layout, block: Block) -> int:
    if not text:
        raise ValueError("the type of the row is missing")
    if (kind := layout.types.get(type_key(text))) is None:
        block.reading.note(
            f"{block.place.rpartition(',')[0]}: rows of the unknown type {text[:60]!r} are left out"
        )
        return left_out("other_type")
    if (kind == TRADE and "price" not in layout.columns) or (kind == BOOK and not layout.depth):
        return left_out("no_price_or_size" if kind == TRADE else "empty_quote")
    return kind


def _side(text: str, layout: Layout) -> int:
    if text and text.lower() not in layout.sides:
        raise ValueError(f"the side is {text[:60]!r}", "List it in buy_values or sell_values of [columns]")
    return layout.sides.get(text.lower(), UNSIGNED)


@inline_helper
def _is_invalid(price: int, size: float, lowest: int) -> bool:
    return (
        ((price < min(lowest, 0)) & (price != MISSING))
        | (price > _HIGHEST_PRICE)
        | (size < 0)
        | (size > MAX_SIZE)
    )


@inline_helper
def _is_unpriced(cells: np.ndarray, levels: np.ndarray, row: int, side: int, level: int) -> bool:
    """Whether a price of 0 stands for market orders in an auction: a bid at or behind it is positive."""
    behind = level + 1 if side == BID else 0
    return behind < levels.shape[1] and cells[levels[BID, behind], row] > 0


@inline_helper
def _fill_book(
    cells: np.ndarray, sizes: np.ndarray, levels: np.ndarray, row: int, lowest: int, out: tuple
) -> None:
    kind, side, _, _, book_price, book_size = out
    in_order = True
    for book_side in range(2):
        filled, previous = 0, 0
        for level in range(levels.shape[1]):
            slot = levels[book_side, level]
            price, size = cells[slot, row], sizes[slot + unsigned(1), row]
            if size != 0 and _is_invalid(
                price, size, lowest
            ):  # LOBSTER's empty level has a price of -9999999999
                kind[row] = _INVALID
            elif price >= lowest and size > 0:
                if price == 0 and _is_unpriced(cells, levels, row, book_side, level):
                    continue
                in_order &= filled == 0 or (price < previous if book_side == BID else price > previous)
                book_price[row, book_side, filled], book_size[row, book_side, filled] = price, size
                filled, previous = filled + 1, price
    if not in_order and kind[row] == BOOK:
        kind[row], side[row] = LEFT_OUT, _UNSORTED_BOOK
        for book_side in range(2):
            for level in range(levels.shape[1]):
                book_price[row, book_side, level], book_size[row, book_side, level] = 0, 0.0


@inline_helper
def _quoted(price: int, size: float, zeros_are_unchanged: bool, lowest: int) -> tuple[bool, int, float]:
    """Whether one side of a quote changes, and to what."""
    if zeros_are_unchanged and price == 0 and size == 0:
        return False, 0, 0.0
    if size == 0 or (price == 0 and (lowest > 0 or np.isnan(size))):
        return True, 0, 0.0
    return price != MISSING or not np.isnan(size), price, size


@plain_kernel
def _fill(
    block: tuple,
    trade: int,
    levels: np.ndarray,
    is_depth: bool,
    zeros_are_unchanged: bool,
    lowest: int,
    out: tuple,
) -> tuple[int, int]:
    """Returns the numbers of BOOK ticks and of invalid rows. No price is below `lowest`."""
    kind, side, price, size, book_price, book_size = out
    cells, sizes = block
    books = invalid = 0
    for row in range(len(kind)):
        if kind[row] < 0:
            kind[row], side[row] = LEFT_OUT, -1 - kind[row]
            if side[row] == _HIDDEN and trade >= 0:
                at, traded = cells[trade, row], sizes[trade + 1, row]
                if at >= lowest and traded > 0 and not _is_invalid(at, traded, lowest):
                    price[row], size[row] = at, traded
        elif kind[row] == TRADE:
            if _is_invalid(cells[trade, row], sizes[trade + 1, row], lowest):
                kind[row] = _INVALID
            elif cells[trade, row] >= lowest and sizes[trade + 1, row] > 0:
                side[row], price[row], size[row] = UNSIGNED, cells[trade, row], sizes[trade + 1, row]
            else:
                kind[row], side[row] = LEFT_OUT, _NO_PRICE_OR_SIZE
        elif is_depth:
            _fill_book(cells, sizes, levels, row, lowest, out)
        else:
            bids, asks = levels[BID, 0], levels[ASK, 0]
            has_bid, bid, bid_size = _quoted(
                cells[bids, row], sizes[bids + unsigned(1), row], zeros_are_unchanged, lowest
            )
            has_ask, ask, ask_size = _quoted(
                cells[asks, row], sizes[asks + unsigned(1), row], zeros_are_unchanged, lowest
            )
            if _is_invalid(bid, bid_size, lowest) or _is_invalid(ask, ask_size, lowest):
                kind[row] = _INVALID
            elif has_bid and has_ask:
                book_price[row, BID, 0], book_size[row, BID, 0] = bid, bid_size
                book_price[row, ASK, 0], book_size[row, ASK, 0] = ask, ask_size
            elif has_bid:
                kind[row], side[row], price[row], size[row] = QUOTE, BID, bid, bid_size
            elif has_ask:
                kind[row], side[row], price[row], size[row] = QUOTE, ASK, ask, ask_size
            else:
                kind[row], side[row] = LEFT_OUT, _EMPTY_QUOTE
        books += kind[row] == BOOK
        invalid += kind[row] == _INVALID
    return books, invalid
