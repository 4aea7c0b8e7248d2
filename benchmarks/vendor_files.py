"""The vendors' samples, again and again under later times, in each layout that the readers know."""

import io
import zipfile
from collections.abc import Iterator
from pathlib import Path

import databento_dbn
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
from datasets import DATA
from isal import igzip

SECOND = 10**9
DAY = 86_400 * SECOND
MONDAY = 1_704_672_000 * SECOND  # 2024-01-08, after which CME's clocks do not change for two months


def _read(name: str, *as_text: str) -> pa.Table:
    options = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(as_text, pa.string()))
    if not name.endswith(".zip"):
        return pyarrow.csv.read_csv(DATA / name, convert_options=options)
    with zipfile.ZipFile(DATA / name) as archive:
        return pyarrow.csv.read_csv(io.BytesIO(archive.read(archive.namelist()[0])), convert_options=options)


def _with(table: pa.Table, **columns: object) -> pa.Table:
    for name, values in columns.items():
        table = table.set_column(table.column_names.index(name), name, [values])
    return table


def _shifted(table: pa.Table, clocks: tuple[str, ...], by: int) -> pa.Table:
    moved = {
        name: pa.array(table[name].cast(pa.int64()).to_numpy() + by, table[name].type) for name in clocks
    }
    return _with(table, **moved)


def _write(path: Path, tables: Iterator[pa.Table], delimiter: str = ",") -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    first = next(tables)
    if path.suffix == ".parquet":
        with pq.ParquetWriter(path, first.schema) as writer:
            writer.write_table(pa.concat_tables([first, *tables]))
        return
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter, quoting_style="none")
    with igzip.open(path, "wb") as file:
        file.write(delimiter.join(first.column_names).encode() + b"\n")
        pyarrow.csv.write_csv(first, file, options)
        for table in tables:
            pyarrow.csv.write_csv(table, file, options)


def _repeated(table: pa.Table, clocks: tuple[str, ...], step: int, times: int) -> Iterator[pa.Table]:
    """With new ids, or the trades would be left out as repeats."""
    ids = ("id",) if "id" in table.column_names else ()
    return (_shifted(_shifted(table, clocks, step * later), ids, 10**6 * later) for later in range(times))


def _in_session(later: int, length: int) -> int:
    """The start of one of a run of spans within the CME's hours, Monday to Friday."""
    day, place = divmod(later, 20 * 3_600 * SECOND // length)
    return MONDAY + (day + day // 5 * 2) * DAY + place * length


def tardis(folder: Path, times: int, suffix: str = ".csv.gz") -> None:
    """87,000 rows each time."""
    for kind in ("trades", "quotes"):
        table = _read(f"tardis/btcusdt/{kind}.csv.gz")
        _write(
            folder / f"{kind}{suffix}", _repeated(table, ("timestamp", "local_timestamp"), 360 * 10**6, times)
        )


def tardis_levels(folder: Path, times: int) -> None:
    """The same quotes, as changes to the levels at which they stand."""
    quotes, parts = _read("tardis/btcusdt/quotes.csv.gz"), []
    for side in ("bid", "ask"):
        price, amount = (quotes[f"{side}_{name}"].to_numpy() for name in ("price", "amount"))
        moved = np.flatnonzero(np.diff(price)) + 1
        changed = np.flatnonzero((np.diff(price, prepend=0) != 0) | (np.diff(amount, prepend=0) != 0))
        for rows, prices, amounts in (
            (moved, price[moved - 1], 0.0 * moved),
            (changed, price[changed], amount[changed]),
        ):
            own = {
                "is_snapshot": rows == 0,
                "side": [side] * len(rows),
                "price": prices,
                "amount": amounts,
                "row": rows,
            }
            parts.append(pa.table(quotes.select(range(4)).take(rows).to_pydict() | own))
    levels = pa.concat_tables(parts).sort_by("row").drop_columns("row")
    for kind, table in (("trades", _read("tardis/btcusdt/trades.csv.gz")), ("incremental_book_L2", levels)):
        _write(
            folder / f"{kind}.csv.gz", _repeated(table, ("timestamp", "local_timestamp"), 360 * 10**6, times)
        )


def binance(folder: Path, times: int) -> None:
    for kind, clocks in (("trades", ("time",)), ("bookTicker", ("transaction_time", "event_time"))):
        table = _read(f"binance/BTCUSDT-{kind}-2024-08-08.zip")
        _write(folder / f"BTCUSDT-{kind}-2024-08.csv.gz", _repeated(table, clocks, 360_000, times))


def databento_levels(folder: Path, times: int, suffix: str = ".csv.gz") -> None:
    """69,000 rows each time, with prices and times as Databento's client writes them."""
    prices = ("price", "bid_px_00", "ask_px_00") if suffix != ".parquet" else ()
    table, clocks = _read("databento/ESU4.mbp-1.csv.gz", *prices), ("ts_recv", "ts_event")
    table = _shifted(table, clocks, -table["ts_event"][0].value)
    table = pa.concat_tables(_repeated(table, clocks, 240 * SECOND, 30)).combine_chunks()
    spans = (_shifted(table, clocks, _in_session(later, 7_200 * SECOND)) for later in range(times))
    _write(folder / f"glbx-mdp3.mbp-1{suffix}", spans)


def databento_orders(folder: Path, times: int, suffix: str = ".csv.gz") -> None:
    """69,000 rows each time, which clear the book, state it anew, and trade for an hour."""
    data = pa.CompressedInputStream(DATA / "databento/ESH4.mbo.dbn.zst", "zstd").read()
    opening = 8 + int.from_bytes(data[4:8], "little")
    records = np.frombuffer(data, np.dtype(databento_dbn.MBOMsg._dtypes), offset=opening)
    records = np.concatenate([records[:1], records])
    records["action"][0] = b"R"
    start = int(records["ts_event"][records["action"] == b"T"][0]) - SECOND
    for clock in ("ts_event", "ts_recv"):
        records[clock] = np.maximum(records[clock], start) - start

    def spans() -> Iterator[np.ndarray]:
        for later in range(times):
            span = records.copy()
            for clock in ("ts_event", "ts_recv"):
                span[clock] += _in_session(later, 4_000 * SECOND)
            yield span

    def as_table(span: np.ndarray) -> pa.Table:
        columns = {
            name: span[name].astype(str) if name in ("action", "side") else span[name]
            for name in span.dtype.names[1:]
        }
        return pa.table(columns | {"symbol": ["ESH4"] * len(span)})

    if suffix != ".dbn.zst":
        _write(folder / f"glbx-mdp3.mbo{suffix}", map(as_table, spans()))
        return
    folder.mkdir(parents=True)
    with pa.CompressedOutputStream(folder / f"glbx-mdp3.mbo{suffix}", "zstd") as file:
        file.write(data[:opening])
        for span in spans():
            file.write(span.tobytes())


def taq(folder: Path, times: int) -> None:
    """106,000 rows each time, in the layout of WRDS: a day of every venue."""
    names = {"SYMBOL": "SYM_ROOT", "OFR": "ASK", "OFRSIZ": "ASKSIZ", "COND": "TR_SCOND", "CORR": "TR_CORR"}
    for kind, name in (("T", "ct"), ("Q", "cq")):
        table = _read(f"taq/raw/sample{kind}DataRaw.csv.gz")
        clock = pc.strftime(table["DT"].cast(pa.timestamp("ns", "America/New_York")), "%H:%M:%S")
        table = table.rename_columns([names.get(name, name) for name in table.column_names])
        table = table.drop_columns("DT").add_column(0, "TIME_M", clock)
        days = np.busday_offset("2018-01-02", range(times))
        _write(
            folder / f"{name}.csv.gz",
            (table.add_column(0, "DATE", [[str(day)] * len(table)]) for day in days),
        )


def tick_history(folder: Path, times: int, suffix: str = ".csv.gz") -> None:
    """73,000 rows each time: a quarter of the sample day of two stocks."""
    days = np.busday_offset("2012-06-21", range(-(-times // 4))) - np.datetime64("2012-06-21")
    for source in sorted((DATA / "trth/v2").glob("*.csv.gz")):
        table = _read(f"trth/v2/{source.name}")
        tables = (_shifted(table, ("Date-Time",), int(later.astype(int)) * DAY) for later in days)
        _write(folder / source.name.replace("-2012-06-21", "").replace(".csv.gz", suffix), tables)


def itch(folder: Path, times: int, stocks: int = 250) -> int:
    """2.7 M messages each time, in ten minutes: Nasdaq's sample for each stock, at times of its own."""
    data, messages, at, added = (DATA / "itch/01302020.NASDAQ_ITCH50").read_bytes(), [], 0, {}
    while at < len(data):
        messages.append(message := data[at : at + 2 + data[at + 1]])
        at += len(message)
        type_, order, rest = message[2:3], message[13:21], message[21:]
        if type_ in b"AF":
            added[order] = int.from_bytes(rest[1:5], "big")
        elif type_ in b"EXDU":
            added[order] -= int.from_bytes(rest[:4], "big") if type_ in b"EX" else added[order]
            added |= {rest[:8]: int.from_bytes(rest[8:12], "big")} if type_ == b"U" else {}
    messages += [b"\0\x13D" + messages[-1][3:13] + order for order, size in added.items() if size]
    rows = np.array([list(message.ljust(52, b"\0")) for message in messages], np.uint8)

    def put(table: np.ndarray, at: int, length: int, values: np.ndarray, where: object = slice(None)) -> None:
        table[where, at : at + length] = values.astype(">i8").view(np.uint8).reshape(-1, 8)[:, 8 - length :]

    def get(table: np.ndarray, at: int, length: int) -> np.ndarray:
        return (
            np.pad(table[:, at : at + length], ((0, 0), (8 - length, 0))).view(">i8")[:, 0].astype(np.int64)
        )

    random, clock = np.random.default_rng(0), get(rows, 7, 6)
    clock = (clock - clock[0]) // 60 + np.unique(clock, return_inverse=True)[1] * 1_000_000
    clocks = (clock + random.integers(0, 200 * SECOND, (stocks, 1))).ravel()
    order = np.argsort(clocks, kind="stable")
    rows, clocks, stock = rows[order % len(rows)], clocks[order], order // len(rows)
    put(rows, 3, 2, stock + 1)
    names = np.array([f"S{number:<7}" for number in range(stocks)], "S8").view(">i8")
    for types, at in ((b"RHYL", 13), (b"AFP", 26)):
        own = np.isin(rows[:, 2], list(types))
        put(rows, at, 8, names[stock[own]], own)
    for types, at in ((b"AFEXDU", 13), (b"U", 21)):
        own = np.isin(rows[:, 2], list(types))
        put(rows, at, 8, get(rows[own], at, 8) + (stock[own] << 24), own)
    fills = np.flatnonzero(rows[:, 2] == ord("E"))
    folder.mkdir(parents=True)
    with igzip.open(folder / "01302020.NASDAQ_ITCH50.gz", "wb") as file:
        for later in range(times):
            put(rows, 7, 6, clocks + (34_200 + 600 * later) * SECOND)
            put(rows, 25, 8, 1 + fills + later * len(rows), fills)  # match numbers
            file.write(rows[np.arange(52) < rows[:, 1:2] + 2])
    return times * len(rows)
