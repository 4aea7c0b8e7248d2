"""Simulated sessions as Tick History v2 files, and their true orders as a table."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from isal import igzip

from tickratio.engine.market import MILLISECOND
from tickratio.engine.ticks import ASK, BID
from tickratio.replay.simulation.book import TICK, Tape

LEADING_COLUMNS = ("#RIC", "Domain", "Date-Time", "GMT Offset", "Type")
TRADE_COLUMNS = (*LEADING_COLUMNS, "Price", "Volume")
ROWS_AT_ONCE = 50_000

_PLAIN_ROWS = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")


def depth_columns(levels: int) -> tuple[str, ...]:
    fields = ("BidPrice", "BidSize", "AskPrice", "AskSize")
    return (*LEADING_COLUMNS, *(f"L{level + 1}-{field}" for level in range(levels) for field in fields))


@contextmanager
def open_csv(path: Path, columns: tuple[str, ...]) -> Iterator[igzip.IGzipFile]:
    # A fixed date in the gzip header makes the bytes depend on the seed alone.
    with igzip.IGzipFile(path, "wb", compresslevel=1, mtime=0) as file:
        file.write(",".join(columns).encode() + b"\n")
        yield file


def write_trades(file: igzip.IGzipFile, symbol: str, start: datetime, trades: np.ndarray) -> None:
    for first in range(0, len(trades), ROWS_AT_ONCE):
        rows = trades[first : first + ROWS_AT_ONCE]
        leading = _leading(symbol, start, rows["time"], "Trade")
        _write(file, [*leading, *_price_texts(rows["price"][np.newaxis]), pa.array(rows["size"])])


def write_depth(file: igzip.IGzipFile, symbol: str, start: datetime, tape: Tape) -> None:
    levels = tape.sizes.shape[2]
    outwards = [(level, side, way) for level in range(levels) for side, way in ((BID, -TICK), (ASK, TICK))]
    for first in range(0, len(tape.time), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        prices = np.array([tape.best[rows, side] + way * level for level, side, way in outwards])
        columns = _leading(symbol, start, tape.time[rows], "Normalized LL2")
        for (level, side, _), price in zip(outwards, _price_texts(prices), strict=True):
            columns += [price, pa.array(tape.sizes[rows, side, level])]
        _write(file, columns)


def truth_table(symbol: str, start: datetime, orders: np.ndarray) -> pa.Table:
    """The columns of the `orders` command, and the true probabilities under the names of predictions."""
    return pa.table(
        {
            "symbol": pa.repeat(symbol, len(orders)),
            "time": pa.array(_nanoseconds(start, orders["time"]), pa.timestamp("ns", "UTC")),
            "side": pa.array(["sell", "buy"]).take(orders["side"]),
            "aggressive": orders["aggressive"].astype(bool),
            "size": orders["size"].astype(float),
            "bid": orders["bid"] / 1000,
            "bid_size": orders["bid_size"].astype(float),
            "ask": orders["ask"] / 1000,
            "ask_size": orders["ask_size"].astype(float),
            "signed_by": pa.repeat("simulation", len(orders)),
            "p_buy": orders["p_buy"],
            "p_aggressive_if_buy": orders["p_aggressive_if_buy"],
            "p_aggressive_if_sell": orders["p_aggressive_if_sell"],
        }
    )


def _nanoseconds(start: datetime, milliseconds: np.ndarray) -> np.ndarray:
    return (round(start.timestamp() * 1000) + milliseconds) * MILLISECOND


def _leading(symbol: str, start: datetime, milliseconds: np.ndarray, row_type: str) -> list[Any]:
    spaced = pa.array(_nanoseconds(start, milliseconds), pa.timestamp("ns")).cast(pa.string())
    stamps = pc.binary_join_element_wise(pc.binary_replace_slice(spaced, 10, 11, "T"), "Z", "")
    offset = f"{(start.utcoffset() or timedelta()) / timedelta(hours=1):+g}"
    ric, domain, gmt_offset, kind = (
        pa.repeat(text, len(stamps)) for text in (symbol, "Market Price", offset, row_type)
    )
    return [ric, domain, stamps, gmt_offset, kind]


def _price_texts(prices: np.ndarray) -> list[Any]:
    """Each row of prices as text. Few prices occur, and looking one up is faster than formatting it."""
    step, lowest = TICK // 2, prices.min()
    texts = pa.array(np.arange(lowest, prices.max() + 1, step) / 1000).cast(pa.string())
    return [texts.take((row - lowest) // step) for row in prices]


def _write(file: igzip.IGzipFile, columns: list[Any]) -> None:
    text = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(columns, names=[""] * len(columns)), text, _PLAIN_ROWS)
    file.write(text.getvalue())
