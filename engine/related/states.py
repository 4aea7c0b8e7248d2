"""The states of a related book, and what a user is told of each. Only one IN_USE enters a forecast."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tickratio.engine.groups import book_key
from tickratio.engine.records import record

# Stored state refers to these by position: only ever append.
STATES = ("missing", "in use", "one-sided", "crossed", "stale", "out of step", "apart", "far")
MISSING, IN_USE, ONE_SIDED, CROSSED, STALE, OUT_OF_STEP, APART, FAR = range(len(STATES))

_CAUSES = {
    MISSING: "it has sent no quote. Check its symbol, and that the input and any --symbols have it",
    ONE_SIDED: "it lacks a bid or an ask near the price, as when it is closed or halted",
    CROSSED: "it is crossed or locked, as in an auction",
    STALE: "its best quotes have stopped changing. Unless it is closed or halted, check its feed",
    OUT_OF_STEP: "its quotes come over a second before or after this book's ticks of the same time. Give "
    "each tick its receive time, and send the group in that order to one partition",
    APART: "it has stayed crossed with this book. Check that it is the same share, and not delayed",
    FAR: "its prices are over 1% from this book's. Check that it is the same share, in the same currency",
}

MOST_UNUSED = 0.2  # of a session's forecasts, beyond which a book is named in a warning

# A related book's latest state in a session, and how many of the own book's forecasts met each state.
BOOK_TALLY = record(key="i8", state="i8", forecasts=("i8", len(STATES)))


def faults_now(others: Iterable[str], books: np.ndarray) -> list[str]:
    """Name each book that is not in use. `books` are records with a `key` and a `state`."""
    states = dict(books[["key", "state"]].tolist())
    unused = ((symbol, states.get(book_key(symbol), MISSING)) for symbol in others)
    return [
        f"the related book {symbol} is not used: {_CAUSES[state]}"
        for symbol, state in unused
        if state != IN_USE
    ]


def described(others: Iterable[str], tallies: np.ndarray, forecasts: int) -> list[dict[str, Any]]:
    """Describe each related book in a session, from BOOK_TALLYs and the count of the own book's forecasts."""
    by_key, books = {int(tally["key"]): tally for tally in tallies}, []
    for symbol in others:
        tally = by_key.get(book_key(symbol), np.zeros(1, BOOK_TALLY)[0])
        counts = tally["forecasts"].tolist()
        counts[MISSING] = forecasts - sum(counts)
        books.append(
            {
                "symbol": symbol,
                "state": STATES[tally["state"]],
                "share_in_use": counts[IN_USE] / forecasts if forecasts else None,
                "forecasts": {state: count for state, count in zip(STATES, counts, strict=True) if count},
            }
        )
    return books


def session_warnings(books: Iterable[dict[str, Any]]) -> list[str]:
    """Name each of the `described` books that was often not in use, with its most frequent cause."""
    warnings = []
    for book in books:
        share = book["share_in_use"]
        if share is not None and share < 1 - MOST_UNUSED:
            usual = max(_CAUSES, key=lambda state: book["forecasts"].get(STATES[state], 0))
            warnings.append(
                f"{1 - share:.0%} of the forecasts did without the related book {book['symbol']}: "
                f"{_CAUSES[usual]}"
            )
    return warnings
