"""One small morning of one stock, and the ways in which vendors write it."""

import io
from dataclasses import astuple
from datetime import UTC, datetime, timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from command_line import tickratio

from tickratio.engine.ticks import BOOK, LEFT_OUT, LEVEL, PRICE_SCALE, QUOTE, REASONS, Ticks
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.discover import find_streams

OPEN = datetime(2017, 3, 14, 10, 0, tzinfo=UTC)
START = int(OPEN.timestamp()) * 10**9
MS = 10**6

# Milliseconds after OPEN, then the values.
TRADES = [(250, "51.76", "50"), (250, "51.77", "1200"), (3_600_125, "51.75", "7")]
BOOKS = [
    (4, "51.75", "100", "51.76", "50"),
    (250, "51.75", "100", "51.77", "80"),
    (3_600_999, "51.75", "93", "51.77", "80"),
]
EXPECTED = [
    (START + 4 * MS, "book", [(51.75, 100)], [(51.76, 50)]),
    (START + 250 * MS, "trade", -1, 51.76, 50),
    (START + 250 * MS, "trade", -1, 51.77, 1200),
    (START + 250 * MS, "book", [(51.75, 100)], [(51.77, 80)]),
    (START + 3_600_125 * MS, "trade", -1, 51.75, 7),
    (START + 3_600_999 * MS, "book", [(51.75, 93)], [(51.77, 80)]),
]
HEADER = "#RIC,Domain,Date-Time,GMT Offset,Type,Price,Volume,Bid Price,Bid Size,Ask Price,Ask Size"


def spell(milliseconds, pattern="%Y-%m-%dT%H:%M:%S.%f000Z", hours_ahead=0):
    return (OPEN + timedelta(milliseconds=milliseconds, hours=hours_ahead)).strftime(pattern)


def trade(milliseconds, price="51.76", size="50", symbol="ABC.PA", type="Trade"):
    return f"{symbol},Market Price,{spell(milliseconds)},+1,{type},{price},{size},,,,"


def quote(milliseconds, bid="51.75", bid_size="100", ask="51.76", ask_size="50", symbol="ABC.PA"):
    return f"{symbol},Market Price,{spell(milliseconds)},+1,Quote,,,{bid},{bid_size},{ask},{ask_size}"


def table(*lines):
    return "".join(line + "\n" for line in lines)


def morning(symbol="ABC.PA", days=0):
    """The rows of Time and Sales."""
    later = days * 86_400_000
    rows = [(time, 0, trade(time + later, *values, symbol=symbol)) for time, *values in TRADES]
    rows += [(time, 1, quote(time + later, *values, symbol=symbol)) for time, *values in BOOKS]
    return [line for _, _, line in sorted(rows)]


CLEAN = table(HEADER, *morning())


def trades_and_depth(columns="Date-Time,GMT Offset", when=lambda ms: spell(ms) + ",+1", symbol="ABC.PA"):
    levels = "L1-BidPrice,L1-BidSize,L1-AskPrice,L1-AskSize"
    trades = [",".join([symbol, when(time), "Trade", *values]) for time, *values in TRADES]
    books = [",".join([symbol, when(time), "Market Depth", *values]) for time, *values in BOOKS]
    return {
        "trades.csv": table(f"#RIC,{columns},Type,Price,Volume", *trades),
        "depth.csv": table(f"#RIC,{columns},Type,{levels}", *books),
    }


def as_parquet(text):
    sink = io.BytesIO()
    pq.write_table(pyarrow.csv.read_csv(pa.py_buffer(text.encode())), sink)
    return sink.getvalue()


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def find(folder, files, **options):
    files = files if isinstance(files, dict) else {"ticks.csv": files}
    return find_streams([write(folder, files)], ReadOptions(**options))


def read(folder, files, **options):
    """The ticks of the one stock in these files, as plain tuples."""
    (stream,) = find(folder, files, **options).streams
    return rows_of(stream.read())


def rows_of(batches):
    return [
        _row(ticks, row)
        for ticks in ([batches] if isinstance(batches, Ticks) else batches)
        for row in range(len(ticks))
    ]


def _row(ticks, row):
    time, kind, side = int(ticks.time[row]), ticks.kind[row], int(ticks.side[row])
    if kind == LEFT_OUT:
        return time, REASONS[side]
    if kind == BOOK:
        sides = zip(ticks.book_price[row].tolist(), ticks.book_size[row].tolist(), strict=True)
        levels = [[(p / PRICE_SCALE, s) for p, s in zip(*side, strict=True) if p or s] for side in sides]
        return time, "book", *levels
    name = {QUOTE: "quote", LEVEL: "level"}.get(kind, "trade")
    return time, name, side, int(ticks.price[row]) / PRICE_SCALE, float(ticks.size[row])


def markets_of(stream):
    return [astuple(ticks.market) for ticks in stream.read()]


def orders_of(path, folder, *options):
    """The table that `tickratio orders` writes, and what it shows."""
    shown = tickratio("orders", path, "--out", folder / "orders.parquet", "--overwrite", *options)
    return pd.read_parquet(folder / "orders.parquet"), shown
