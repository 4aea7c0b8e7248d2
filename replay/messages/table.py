"""Ticks as Arrow rows with the fields of tick messages. A field that a message would leave out is null."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import ASK, BID, BOOK, LEFT_OUT, LEVEL, PRICE_SCALE, QUOTE, REASONS, TRADE
from tickratio.replay.messages.rules import MARKET_KEYS

_LEVELS = pa.list_(pa.list_(pa.float64()))
SCHEMA = pa.schema(
    {
        "symbol": pa.string(),
        "time": pa.int64(),
        "received": pa.int64(),
        "type": pa.string(),
        "side": pa.string(),
        **dict.fromkeys(("price", "size", "bid", "bid_size", "ask", "ask_size"), pa.float64()),
        "bids": _LEVELS,
        "asks": _LEVELS,
        **dict.fromkeys(("trade_id", "left_out", *MARKET_KEYS), pa.string()),
    }
)
_TYPES = {TRADE: "trade", QUOTE: "quote", LEVEL: "level", BOOK: "book", LEFT_OUT: "trade"}


def message_rows(batch: TickBatch, price_factor: int = 1) -> pa.RecordBatch:
    """A book of one level is a quote. A deeper one has its best quotes in those fields too."""
    ticks, unit = batch.ticks, PRICE_SCALE * price_factor
    kind, side, stock, trade_id = (ticks[name].copy() for name in ("kind", "side", "stock", "trade_id"))
    is_trade, is_level, is_left_out = kind == TRADE, kind == LEVEL, kind == LEFT_OUT
    is_deep = (kind == BOOK) & (np.maximum(ticks["bids"], ticks["asks"]) > 1)
    has_price = is_trade | is_level | (is_left_out & (ticks["size"] > 0))
    columns = {
        "symbol": _texts(batch.symbols, stock),
        "time": pa.array(ticks["time"]),
        "received": pa.array(ticks["received"], mask=ticks["received"] == 0),
        "type": _texts(list(_TYPES.values()), np.where((kind == BOOK) & ~is_deep, QUOTE, kind)),
        "side": _texts(
            ["sell", "buy", "bid", "ask"], side + 2 * is_level, (is_trade & (side >= 0)) | is_level
        ),
        "price": pa.array(ticks["price"] / unit, mask=~has_price),
        "size": pa.array(ticks["size"], mask=~has_price),
        "trade_id": pa.array(trade_id.view(np.uint64), mask=~is_trade | (trade_id == 0)).cast(pa.string()),
        "left_out": _texts(REASONS, side, is_left_out),
    }
    for key in MARKET_KEYS:
        columns[key] = _texts([getattr(batch.markets.get(each), key, None) for each in batch.symbols], stock)
    columns |= _side_of_book(batch, BID, unit, is_deep) | _side_of_book(batch, ASK, unit, is_deep)
    return pa.RecordBatch.from_pydict(columns, SCHEMA)


def _texts(names: Sequence[str | None], places: np.ndarray, present: np.ndarray | None = None) -> pa.Array:
    return pa.array(names, pa.string()).take(pa.array(places, mask=None if present is None else ~present))


def _side_of_book(batch: TickBatch, side: int, unit: int, is_deep: np.ndarray) -> dict[str, pa.Array]:
    ticks, name = batch.ticks, ("bid", "ask")[side]
    is_book, is_quoted = ticks["kind"] == BOOK, (ticks["kind"] == QUOTE) & (ticks["side"] == side)
    first, depth = ticks[f"{name}s_at"], ticks[f"{name}s"] * is_book
    price, size = ticks["price"] * is_quoted, ticks["size"] * is_quoted
    best = batch.levels.take(first[depth > 0])
    price[depth > 0], size[depth > 0] = best["price"], best["size"]

    counts = depth * is_deep
    ends = np.append(0, counts.cumsum())
    levels = batch.levels.take(np.repeat(first - ends[:-1], counts) + np.arange(ends[-1]))
    numbers = np.column_stack((levels["price"] / unit, levels["size"])).ravel()
    pairs = pa.ListArray.from_arrays(np.arange(0, len(numbers) + 1, 2, dtype=np.int32), numbers)
    return {
        name: pa.array(price / unit, mask=~(is_book | is_quoted)),
        f"{name}_size": pa.array(size, mask=~(is_book | is_quoted)),
        f"{name}s": pa.ListArray.from_arrays(ends.astype(np.int32), pairs, mask=pa.array(~is_deep)),
    }
