"""The record types that pass between kernels."""

import numpy as np


def record(**fields: str | tuple[str, int]) -> np.dtype:
    # Always aligned: numba confuses an aligned type with an unaligned twin, and then dispatches slowly.
    return np.dtype(list(fields.items()), align=True)


PRICE_LEVEL = record(price="i8", size="f8")

# States of a book. Orders need a sound one: both sides present, and the bid below the ask.
SOUND, ONE_SIDED, CROSSED = 0, 1, 2

# The best quotes after a change. While the book is not sound, they repeat the last sound ones.
# `seen` is the stream's clock when the change and all before it had arrived: `time`, unless one was late.
TOP = record(time="i8", seen="i8", bid="i8", ask="i8", bid_size="f8", ask_size="f8", state="i1")

# A trade, a decrease in the book that may be a trade, or a signed fill. `top` numbers the session's tops
# and names the one just before. `depth` counts the better levels that stayed; `moved` says the best went.
FILL = record(
    time="i8", price="i8", size="f8", top="i8", trades="i4", side="i1", moved="?", depth="i1", signed_by="i1"
)

# `price` is the best price that it hit. `known_at` is the stream's clock when it first informs a forecast.
ORDER = record(
    time="i8", known_at="i8", price="i8", size="f8", top="i8", side="i1", aggressive="?", signed_by="i1"
)

FEED, MATCH, BY_QUOTE = 0, 1, 2  # `signed_by`, in the order of market.SIGNING_RULES

# What becomes of a trade. Stored state refers to these by position: only ever append.
FATES = (
    "signed",
    "outside_hours",
    "unmatched",
    "inside_spread",
    "no_side",
    "no_book",
    "crossed_book",
    "late",
)
SIGNED, OUTSIDE_HOURS, UNMATCHED, INSIDE_SPREAD, NO_SIDE, NO_BOOK, CROSSED_BOOK, LATE = range(len(FATES))


def class_of(orders: np.ndarray) -> np.ndarray:
    """0: passive sell, 1: aggressive sell, 2: passive buy, 3: aggressive buy."""
    return 2 * orders["side"] + orders["aggressive"]


def append(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two record arrays end to end. As raw bytes, because numpy would copy them field by field."""
    if not len(first):
        return second
    if not len(second):
        return first
    return np.concatenate((first.view(np.uint8), second.view(np.uint8))).view(first.dtype)
