"""A market order, and what else can become of a trade."""

import numpy as np

from tickratio.engine.market import SIGNING_RULES, Market
from tickratio.engine.records import record

# `time` is the order's timestamp, and `begin` that of its first footprint, in the trades or in the book.
# The quotes are its book. `last_seen` numbers the last top that its prediction may use. Under the quote
# rule `begin` is the trade's time, though the book may have shown the order earlier. A published forecast
# must then have arrived `began_ahead` before it, and have gone out at least `shown_ahead` before it.
ORDER = record(
    time="i8",
    begin="i8",
    last_seen="i8",
    size="f8",
    bid="i8",
    ask="i8",
    bid_size="f8",
    ask_size="f8",
    side="i1",
    aggressive="?",
    signed_by="i1",
    began_ahead="i8",
    shown_ahead="i8",
)

FEED, MATCH, BY_QUOTE, BY_EVIDENCE = range(4)  # market.SIGNING_RULES, then no stated rule

# Stored state refers to these by position: only ever append.
TRADE_OUTCOMES = (
    "signed",
    "outside_hours",
    "unmatched",
    "inside_spread",
    "no_side",
    "no_book",
    "crossed_book",
    "late",
    "stale_book",
    "price_unit",
    "reversed_side",
    "size_unit",
    "off_market",
    "auction",
)
SIGNED, OUTSIDE_HOURS, UNMATCHED, INSIDE_SPREAD, NO_SIDE, NO_BOOK, CROSSED_BOOK, LATE = range(8)
STALE_BOOK, PRICE_UNIT, REVERSED_SIDE, SIZE_UNIT, OFF_MARKET, AUCTION = range(8, len(TRADE_OUTCOMES))


def class_of(orders: np.ndarray) -> np.ndarray:
    """0: passive sell, 1: aggressive sell, 2: passive buy, 3: aggressive buy."""
    return 2 * orders["side"] + orders["aggressive"]


def rule_of(market: Market) -> int:
    return SIGNING_RULES.index(market.rule) if market.rule else BY_EVIDENCE
