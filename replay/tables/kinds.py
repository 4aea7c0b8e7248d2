"""What each row of a table is: a trade, a change of the book, or something to leave out."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from tickratio.engine.ticks import BOOK, BUY, LEVEL, QUOTE, SELL, TRADE, UNSIGNED
from tickratio.replay.options import ReadOptions
from tickratio.replay.tables.blocks import Block
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.conditions import KEPT, left_out, patterns_among, trade_filters
from tickratio.replay.tables.layout import MAPPED, Layout, side_key, type_key

NO_SIDE = -2  # in a layout's `sides`: such a trade is never an order
QUALIFIER_FIELDS = ("qualifiers", "flag", "mmt")


def kinds_and_sides(block: Block, layout: Layout, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """For each row, or one for all. A row that is left out has `left_out(reason)` for its kind."""
    kinds = _stated_kinds(block, layout)
    for field, rule in layout.row_rules.items():
        kinds = _leave_out(kinds, kinds >= 0, block.interpret(field, rule))
    if "suspicious" in block:
        kinds = _leave_out(kinds, kinds >= 0, (block["suspicious"] > 0) * left_out("suspicious"))
    if "price" in block:
        kinds = _filtered(kinds, block, layout, options)

    sides = np.asarray(UNSIGNED)
    if layout.signed_sizes and "size" in block:
        sizes = block.floats("size")
        sides = np.where(sizes < 0, SELL, BUY)
        np.abs(sizes, out=sizes)
    if "side" in block:
        sides = block.interpret("side", partial(trade_side, layout), kinds == TRADE)
        if NO_SIDE in layout.sides.values():
            kinds = _leave_out(kinds, kinds == TRADE, (sides == NO_SIDE) * left_out("no_side"))
    if "book_side" in block:
        of_book = block.interpret("book_side", partial(book_side, layout), kinds > TRADE)
        sides = np.where(kinds == TRADE, sides, of_book)
    return kinds, sides


def _stated_kinds(block: Block, layout: Layout) -> np.ndarray:
    of_book = BOOK if "book_side" not in block else LEVEL if layout.is_depth else QUOTE
    if "type" in block:
        return block.interpret("type", lambda text: _kind(text, layout, block, of_book))
    if "price" not in block or not layout.has_book:
        return np.asarray(TRADE if "price" in block else of_book)
    if block.slots["price"] == block.slots.get("level_price"):  # only the word for the side can tell
        book_words = layout.book_sides.keys() - layout.sides.keys()
        return block.interpret("book_side", lambda text: of_book if side_key(text) in book_words else TRADE)
    trades = block["price"] != MISSING
    if layout.depth and not layout.book_on_trades:
        quoted = (block["bid1"] != MISSING) | (block["ask1"] != MISSING)
        remedy = 'Set trade_quote in [columns] to "before" or "after", as the quote stands to its trade'
        block.reject(trades & quoted, "the row has both a trade and a quote", remedy)
    return np.where(trades, TRADE, of_book)


def _filtered(kinds: np.ndarray, block: Block, layout: Layout, options: ReadOptions) -> np.ndarray:
    for field, rule in trade_filters(options, layout.trade_rules).items():
        if field in block:
            kinds = _leave_out(kinds, kinds == TRADE, block.interpret(field, rule, kinds == TRADE))

    def has_one_of(patterns: tuple[str, ...], text: str) -> bool:
        found = patterns_among(patterns, layout.codes(text))
        block.reading.matched |= found
        return bool(found)

    fields = [field for field in QUALIFIER_FIELDS if field in block]
    for patterns, wanted in ((options.exclude_qualifiers, False), (options.require_qualifiers, True)):
        if patterns and fields:
            found = sum(block.interpret(field, partial(has_one_of, patterns)) for field in fields) > 0
            kinds = _leave_out(kinds, kinds == TRADE, (found != wanted) * left_out("qualifier"))
    return kinds


def _leave_out(kinds: np.ndarray, rows: np.ndarray, reasons: np.ndarray | int) -> np.ndarray:
    return np.where(rows & (reasons != KEPT), reasons, kinds) if np.any(reasons != KEPT) else kinds


def _kind(text: str, layout: Layout, block: Block, of_book: int) -> int:
    if not text:
        raise ValueError("the type of the row is missing")
    if (kind := layout.types.get(type_key(text))) is None:
        block.reading.note(f"{block.file}: rows of the unknown type {text[:60]!r} are left out")
        return left_out("other_type")
    if (kind == TRADE and "price" not in layout.columns) or (kind == BOOK and not layout.has_book):
        return left_out("no_price_or_size" if kind == TRADE else "empty_quote")
    return of_book if kind == BOOK else kind


def trade_side(layout: Layout, text: str) -> int:
    return _side(layout, layout.sides, "buy_values, sell_values or unknown_values", text)


def book_side(layout: Layout, text: str) -> int:
    return _side(layout, layout.book_sides, "bid_values or ask_values", text)


def _side(layout: Layout, sides: Mapping[str, int], keys: str, text: str) -> int:
    if (side := sides.get(side_key(text))) is None:
        problem = f"the side is {text[:60]!r}" if text else "the side is missing"
        raise ValueError(
            problem, f"List it in {keys} of [columns]" if text and layout.format == MAPPED else "Correct it"
        )
    return side
