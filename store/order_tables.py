"""The orders table, and two for a refit: `views` (book features) and `guesses` (provisional orders)."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from tickratio.engine.book import DEEPER
from tickratio.engine.compiled import plain_kernel
from tickratio.engine.covariates.book_memory import BOOK_FEATURES, FLOW_NAMES, FLOW_SCALES
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.market import SIGNING_RULES
from tickratio.engine.orders.order import ORDER
from tickratio.engine.records import field_of, joined
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.store.columns import (
    SIDES,
    TIME,
    flags,
    labels,
    numbers,
    read_flags,
    read_labels,
    read_numbers,
    table_of,
)
from tickratio.store.dataset import TableRows
from tickratio.store.related_table import read_related, related_columns

QUOTES = ("bid", "bid_size", "ask", "ask_size")
ORDER_COLUMNS = ("symbol", "time", "side", "aggressive", "size", *QUOTES, "signed_by")
PUBLISHED = "published_"  # leads the columns of the forecast that an order met
RELATED_PREFIX = "related_"

# The single-precision fields of BOOK_FEATURES, in order. Those before the depth keep 8 significant bits.
_ROUNDED = (
    *FLOW_NAMES,
    *(f"mid_move_{scale}" for scale in FLOW_SCALES),
    "bid_age",
    "ask_age",
    "hidden_age",
    "hidden_sign",
)
DEPTH_COLUMNS = tuple(
    f"{side}_{kind}_{level + 2}"
    for kind in ("gap", "size")
    for side in ("bid", "ask")
    for level in range(DEEPER)
)
_SINGLES, _FIRST_SINGLE = (*_ROUNDED, *DEPTH_COLUMNS), BOOK_FEATURES.fields["flow"][1] // 4  # type: ignore[index]
_FLOWS, _ROUNDED_COUNT = len(FLOW_NAMES), len(_ROUNDED)
_NEGLIGIBLE = int(np.float32(1e-4).view(np.uint32))  # of a decayed count


def order_rows(session: str, rows: np.ndarray) -> TableRows:
    """From the core's rows, which also have the book of the forecast that each order met."""
    names = {"orders": "order", "views": "book", "standing": "met"}
    return TableRows(session, len(rows), {name: field_of(rows, own) for name, own in names.items()})


def no_order_rows() -> TableRows:
    views = np.empty(0, BOOK_FEATURES)
    return TableRows("", 0, {"orders": np.empty(0, ORDER), "views": views, "standing": views})


def public_columns(symbol: str, orders: np.ndarray) -> dict[str, pa.Array]:
    return {
        "symbol": labels(np.zeros(len(orders), np.int32), [symbol]),
        "time": numbers(orders["time"], TIME),
        "side": labels(orders["side"], SIDES),
        "aggressive": flags(orders["aggressive"]),
        "size": numbers(orders["size"]),
        **quote_columns(orders, ""),
        "signed_by": labels(orders["signed_by"], SIGNING_RULES),
    }


def orders_table(symbol: str, pieces: Sequence[TableRows], flows: bool = True) -> pa.Table:
    """`flows` adds the columns that only a refit needs."""
    columns = _single_columns(_all(pieces, "views"), 0, _FLOWS, "") if flows else {}
    return table_of(public_columns(symbol, _all(pieces, "orders")) | columns)


def views_table(pieces: Sequence[TableRows], has_related: bool = False) -> pa.Table:
    """What was known at each order's beginning, and what the forecast that it met knew."""
    time, views, met = _all(pieces, "orders")["time"], _all(pieces, "views"), _all(pieces, "standing")
    columns = {
        "order": numbers(views["known"]),
        "ns_before": numbers(time - views["time"]),
        **quote_columns(views, ""),
    }
    columns |= _single_columns(views, _FLOWS, len(_SINGLES), "")
    columns[f"{PUBLISHED}guesses"] = numbers(met["known"])
    columns[f"{PUBLISHED}ns_before"] = numbers(np.where(met["bid_size"] > 0, time - met["time"], 0))
    if has_related:
        columns |= related_columns(views["related"], RELATED_PREFIX)
        columns |= related_columns(met["related"], PUBLISHED + RELATED_PREFIX)
    return table_of(
        columns | quote_columns(met, PUBLISHED) | _single_columns(met, 0, len(_SINGLES), PUBLISHED)
    )


def guesses_table(for_horizons: bool, pieces: Sequence[TableRows]) -> pa.Table:
    guesses = _all(pieces, "guesses")
    columns = {
        "time": numbers(guesses["time"], TIME),
        "price": numbers(guesses["price"]),
        "size": numbers(guesses["size"]),
    }
    columns |= {"known_at": numbers(guesses["known_at"])} if for_horizons else {}
    columns |= {
        "bought": flags(guesses["side"]),
        **{name: flags(guesses[name]) for name in ("aggressive", "amends")},
    }
    return table_of(columns)


def read_orders(
    table: pa.Table, more: pa.Table | None, skipped: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A session's orders, views and standing forecasts, after its first `skipped`. `more` is from `views`.

    Format 1 has no such table, so a run that began in that format lacks the first rows of it, or all.
    """
    orders = np.zeros(len(table), ORDER)
    views = np.zeros(len(table), BOOK_FEATURES)
    met = np.zeros(len(table), BOOK_FEATURES)
    orders["time"] = read_numbers(table, "time", np.int64)
    orders["size"] = read_numbers(table, "size", np.float64)
    orders["side"], orders["aggressive"] = read_labels(table, "side", SIDES), read_flags(table, "aggressive")
    orders["signed_by"] = read_labels(table, "signed_by", SIGNING_RULES)
    views["time"], views["known"] = orders["time"], np.arange(len(orders))
    for records in (orders, views):
        _read_quotes(records, table, "")
    _read_singles(views, table, 0, _FLOWS, "")
    if more and (first := int(read_numbers(more, "order", np.int64)[0]) - skipped) < len(table):
        more, first = more.slice(max(-first, 0)), max(first, 0)
        more = more.slice(0, len(table) - first)
        rows = slice(first, first + len(more))
        for records, prefix, start in ((views[rows], "", _FLOWS), (met[rows], PUBLISHED, 0)):
            records["time"] = orders["time"][rows] - read_numbers(more, f"{prefix}ns_before", np.int64)
            _read_quotes(records, more, prefix)
            _read_singles(records, more, start, len(_SINGLES), prefix)
            if f"{RELATED_PREFIX}time" in more.schema.names:
                records["related"] = read_related(more, prefix + RELATED_PREFIX)
        met["known"][rows] = read_numbers(more, f"{PUBLISHED}guesses", np.int64)
    orders["begin"] = views["time"]
    return orders, views, met


def read_guesses(table: pa.Table) -> np.ndarray:
    guesses = np.zeros(len(table), EVENT)
    for name, kind in (("time", np.int64), ("price", np.int64), ("size", np.float64)):
        guesses[name] = read_numbers(table, name, kind)
    if "known_at" in table.schema.names:
        guesses["known_at"] = read_numbers(table, "known_at", np.int64)
    for name, column in (("side", "bought"), ("aggressive", "aggressive"), ("amends", "amends")):
        guesses[name] = read_flags(table, column)
    return guesses


def _all(pieces: Sequence[TableRows], name: str) -> np.ndarray:
    return pieces[0].arrays[name] if len(pieces) == 1 else joined([piece.arrays[name] for piece in pieces])


def quote_columns(records: np.ndarray, prefix: str) -> dict[str, pa.Array]:
    return {prefix + name: numbers(records[name] / (1 if "size" in name else PRICE_SCALE)) for name in QUOTES}


def _read_quotes(records: np.ndarray, table: pa.Table, prefix: str) -> None:
    for name in QUOTES:
        values = read_numbers(table, prefix + name, np.float64)
        records[name] = values if "size" in name else np.rint(values * PRICE_SCALE)


def _single_columns(views: np.ndarray, first: int, last: int, prefix: str) -> dict[str, pa.Array]:
    columns = np.empty((last - first, len(views)), np.uint32)
    _round_into(views.view(np.uint32).reshape(len(views), BOOK_FEATURES.itemsize // 4), first, columns)
    return {
        prefix + name: numbers(row)
        for name, row in zip(_SINGLES[first:last], columns.view(np.float32), strict=True)
    }


def _read_singles(views: np.ndarray, table: pa.Table, first: int, last: int, prefix: str) -> None:
    columns = np.array([read_numbers(table, prefix + name, np.float32) for name in _SINGLES[first:last]])
    views.view(np.float32).reshape(len(views), -1)[:, _FIRST_SINGLE + first : _FIRST_SINGLE + last] = (
        columns.T
    )


@plain_kernel
def _round_into(views: np.ndarray, first: int, columns: np.ndarray) -> None:
    """On the numbers' bits. A fit cannot tell the difference, and the tables shrink to a third."""
    for start in range(0, len(views), 64):
        for column in range(len(columns)):
            single = first + column
            for row in range(start, min(start + 64, len(views))):
                bits = views[row, _FIRST_SINGLE + single]
                if single < _ROUNDED_COUNT:
                    least = _NEGLIGIBLE if single < _FLOWS + len(FLOW_SCALES) else 0
                    bits = (bits + 0x8000) & 0xFFFF0000 if bits & 0x7FFFFFFF >= least else 0
                columns[column, row] = bits
