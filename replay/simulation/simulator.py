"""Synthetic Tick History files whose market orders follow a known `marked-14689-146-146` model.

    OUT/SIMA.PA-2015-01-05-trades.csv.gz    unsigned trades, on a lagged and jittered clock
    OUT/SIMA.PA-2015-01-05-depth.csv.gz     the book after each change
    OUT/simulation.json                     the settings, and each stock's true parameters
    OUT/truth/SIMA.PA-orders.parquet        the true orders, with their true probabilities

The model is in book.py, and the choice of its parameters in stock.py.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import count, islice
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow.parquet as pq

from tickratio.engine.calendars import hours_on
from tickratio.engine.errors import InputError
from tickratio.engine.market import parse_hours
from tickratio.engine.ticks import MAX_DEPTH
from tickratio.replay.simulation import files
from tickratio.replay.simulation.book import Tape
from tickratio.replay.simulation.stock import MODEL, Stock, draw_stock, symbol_of

MANIFEST = "simulation.json"
FORMAT_VERSION = 1
TIMEZONE = "Europe/Paris"
CALENDAR = "XPAR"
HOURS = "09:00-17:30"
MOST_ORDERS_PER_DAY = 2_000_000  # a day is held in memory, and each order needs a millisecond to itself
JITTER = 3  # milliseconds on either side of a stock's trade lag

_OPEN, _CLOSE = parse_hours(HOURS)
_MARGIN = timedelta(seconds=1)  # keeps lagged trades inside the hours
_SPAN = (_CLOSE - _OPEN - 2 * _MARGIN) // timedelta(milliseconds=1)


@dataclass(frozen=True)
class Simulation:
    """What `simulate` wrote."""

    folder: Path
    symbols: tuple[str, ...]
    days: tuple[date, ...]
    files: tuple[Path, ...]  # the tick files
    orders: int
    trades: int
    book_rows: int


def simulate(
    out: Path,
    *,
    stocks: int = 3,
    days: int = 3,
    orders_per_day: int = 4000,
    levels: int = 5,
    seed: int = 0,
    one_file: bool = False,
    independent: bool = False,
    first_day: date = date(2015, 1, 5),
    on_session: Callable[[], object] = lambda: None,
) -> Simulation:
    """Write `days` full trading days of `stocks` stocks into the new or empty folder `out`.

    A seed fixes every byte, and more stocks or days leave the earlier ones as they were. `one_file` puts
    everything in one pair of files. With `independent`, classes are drawn with fixed, unequal chances, so no
    model can beat the commonest class. `on_session` is called after each stock and day.
    """
    _check_range("stocks", stocks, 1)
    _check_range("days", days, 1)
    _check_range("orders a day", orders_per_day, 1, MOST_ORDERS_PER_DAY)
    _check_range("levels", levels, 1, MAX_DEPTH)
    _check_range("seed", seed, 0)
    out = Path(out)
    _make_folder(out)

    every_day = (first_day + timedelta(days=n) for n in count())
    dates = tuple(islice((day for day in every_day if hours_on(CALENDAR, day) == HOURS), days))
    rate = 1000 * orders_per_day / _SPAN
    # Tick History sorts a file by instrument, then time.
    drawn = [
        draw_stock(symbol, rate, levels, independent, _generator(seed, symbol, 0))
        for symbol in sorted(map(symbol_of, range(stocks)))
    ]
    manifest = {
        "simulated": True,
        "format_version": FORMAT_VERSION,
        "model": MODEL,
        "seed": seed,
        "independent": independent,
        "orders_per_day": orders_per_day,
        "levels": levels,
        "timezone": TIMEZONE,
        "hours": HOURS,
        "days": [day.isoformat() for day in dates],
        "stocks": {stock.symbol: stock.parameters() for stock in drawn},
    }
    # First, so that even the files of an interrupted run are labelled as simulated.
    (out / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")

    paths: list[Path] = []
    trades = book_rows = 0
    with ExitStack() as open_pair:
        for stock in drawn:
            for start, tape in _sessions(stock, dates, orders_per_day, seed, out / "truth"):
                if not (one_file and paths):
                    open_pair.close()
                    stem = "simulated" if one_file else f"{stock.symbol}-{start.date()}"
                    paths += [out / f"{stem}-trades.csv.gz", out / f"{stem}-depth.csv.gz"]
                    trade_file = open_pair.enter_context(files.open_csv(paths[-2], files.TRADE_COLUMNS))
                    depth_file = open_pair.enter_context(
                        files.open_csv(paths[-1], files.depth_columns(levels))
                    )
                files.write_trades(trade_file, stock.symbol, start, tape.trades)
                files.write_depth(depth_file, stock.symbol, start, tape)
                trades += len(tape.trades)
                book_rows += len(tape.time)
                on_session()
    symbols = tuple(stock.symbol for stock in drawn)
    return Simulation(out, symbols, dates, tuple(paths), stocks * days * orders_per_day, trades, book_rows)


def _sessions(
    stock: Stock, dates: tuple[date, ...], orders: int, seed: int, truth_folder: Path
) -> Iterator[tuple[datetime, Tape]]:
    """Each day's start and tape, with its trades on their own clock. Writes the true orders on the way."""
    with ExitStack() as stack:
        truth_file = None
        for day in dates:
            rng = _generator(seed, stock.symbol, day.toordinal())
            start = datetime.combine(day, time(), ZoneInfo(TIMEZONE)) + _OPEN + _MARGIN
            tape = stock.session(orders, _SPAN, rng)
            truth = files.truth_table(stock.symbol, start, tape.orders)
            if truth_file is None:
                path = truth_folder / f"{stock.symbol}-orders.parquet"
                truth_file = stack.enter_context(pq.ParquetWriter(path, truth.schema))
            truth_file.write_table(truth)
            tape.trades["time"] = _trade_clock(tape.trades["time"], stock.trade_lag, rng)
            yield start, tape


def _trade_clock(times: np.ndarray, lag: int, rng: np.random.Generator) -> np.ndarray:
    """The fills of one order share a delay, and no trade overtakes an earlier one."""
    instants, which = np.unique(times, return_inverse=True)
    delays = lag + rng.integers(-JITTER, JITTER + 1, len(instants))
    return np.maximum.accumulate(instants + delays)[which]


def _generator(seed: int, symbol: str, part: int) -> np.random.Generator:
    return np.random.default_rng([seed, part, *symbol.encode()])


def _check_range(name: str, value: int, least: int, most: int | None = None) -> None:
    if value < least or (most is not None and value > most):
        allowed = f"{least} or more" if most is None else f"from {least} to {most:,}"
        raise InputError(f"cannot simulate with {name} = {value:,}: use {allowed}")


def _make_folder(out: Path) -> None:
    try:
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out} already exists and is not an empty folder: remove it, or choose another")
        (out / "truth").mkdir(parents=True)
    except OSError as error:
        raise InputError(f"cannot create {out}: {error.strerror}. Choose another folder") from None
