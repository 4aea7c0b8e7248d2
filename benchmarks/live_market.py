"""A simulated market for the benchmarks of `live`, and the results that it should give.

Up to 250 originals are stretches of five simulated stocks' day, moved to one starting time. Every stock is a
copy of an original, late by less than a second, so a replay of the originals says what each should give.
A tick is due when its own time says, so the exchange's clock runs at the speed of the wall clock.

    TICKRATIO_BENCH_STOCKS    fewer stocks, each as busy as before
    TICKRATIO_BENCH_RATE      ticks a second, of all stocks
    TICKRATIO_BENCH_SECONDS   the length of the measured stretch
    TICKRATIO_BENCH_CACHE     a folder that keeps the prepared markets between runs
"""

import os
import re
import shutil
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import datasets
import numpy as np
import pyarrow.dataset as ds
from measuring import TICKRATIO, measured

from tickratio.engine.market import MILLISECOND
from tickratio.engine.ticks import Ticks
from tickratio.replay.messages.codec import encode_ticks
from tickratio.replay.streams.discover import find_streams

SCALING = ("TICKRATIO_BENCH_STOCKS", "TICKRATIO_BENCH_RATE", "TICKRATIO_BENCH_SECONDS")
SIMULATED_STOCKS = 5
MOST_ORIGINALS = 250
TICKS_AN_ORDER = 12
SESSION_SECONDS = 30_600

# Times are in milliseconds here. A slot is a millisecond of the feed, counted from START, without the night.
START = int(datetime.fromisoformat("2015-01-06T11:00:00+01:00").timestamp()) * 1000
NEXT_OPEN = int(datetime.fromisoformat("2015-01-07T09:00:05+01:00").timestamp()) * 1000
SPREAD = 1000  # over which the copies of an original are late
# Horizons are forecast only from 90 s into a session. Pauses make a history that long out of few ticks.
HISTORY = 15_000
HISTORY_PIECE = 3000
HISTORY_PAUSE = 21_000

_TIME_BITS = 42
_MESSAGE = re.compile(rb'\{"symbol":"S(\d+)\.PA","time":(\d+),(.*)')

Message = tuple[bytes, bytes]  # the value and the key


class Load(NamedTuple):
    stocks: int
    rate: int  # ticks a second, of all stocks
    seconds: int  # of the first session, after its history
    next_seconds: int = 0  # of the next session
    has_horizon: bool = True

    def scaled(self) -> "Load":
        """Apply the sizes that the environment gives."""
        stocks = int(os.environ.get("TICKRATIO_BENCH_STOCKS", self.stocks))
        rate = int(os.environ.get("TICKRATIO_BENCH_RATE", self.rate * stocks // self.stocks))
        seconds = int(os.environ.get("TICKRATIO_BENCH_SECONDS", self.seconds))
        return self._replace(stocks=stocks, rate=rate, seconds=seconds)

    @property
    def originals(self) -> int:
        return min(self.stocks, MOST_ORIGINALS)

    @property
    def night(self) -> int:
        """The time that the feed skips between its two sessions."""
        return NEXT_OPEN - (START + 1000 * self.seconds)


def is_scaled() -> bool:
    return any(name in os.environ for name in SCALING)


def symbol_of(stock: int) -> str:
    return f"S{stock}.PA"


def keys_of(stocks: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Make one integer of each stock's number and time in milliseconds."""
    return (stocks.astype(np.int64) << _TIME_BITS) + times


def keys_in(table: Path) -> np.ndarray:
    """Read the sorted keys of a run's table of forecasts or predictions, for one model."""
    if not any(table.glob("*.parquet")):
        return np.zeros(0, np.int64)
    rows = ds.dataset(table).to_table(["symbol", "time"], filter=ds.field("model") == "last-order")
    symbols = rows["symbol"].cast("string").combine_chunks().dictionary_encode()
    numbers = np.array([int(symbol[1:-3]) for symbol in symbols.dictionary.to_pylist()])
    times = rows["time"].cast("int64").to_numpy() // MILLISECOND
    return np.sort(keys_of(numbers[symbols.indices.to_numpy()], times))


class Market:
    """All the ticks of a load in the order of their times, with the keys of the results that are due."""

    def __init__(self, folder: Path, load: Load) -> None:
        self.load = load
        self.prepared = Path(os.environ.get("TICKRATIO_BENCH_CACHE", folder), "-".join(map(str, load)))
        if not self.prepared.exists():
            _prepare(self.prepared, load)
        found = _MESSAGE.findall((self.prepared / "originals.jsonl").read_bytes())
        self._endings = [ending for _, _, ending in found]
        originals = np.array([int(original) for original, _, _ in found])
        times = np.array([int(time) // MILLISECOND for _, time, _ in found])

        keys, rows = self._copied(keys_of(originals, times))
        order = np.argsort(self.slots_of(keys), kind="stable")
        self._keys = keys[order]
        self._rows = rows[order]
        self.slots = self.slots_of(self._keys)
        self.forecasts = self._expected("forecasts")
        self.predictions = self._expected("predictions")

    def __len__(self) -> int:
        return len(self.slots)

    def slots_of(self, keys: np.ndarray) -> np.ndarray:
        """Give the slot in which the tick of each key is due."""
        times = keys % (1 << _TIME_BITS)
        return times - START - self.load.night * (times >= NEXT_OPEN)

    def ticks_before(self, slot: int) -> int:
        return int(np.searchsorted(self.slots, slot))

    def messages(self, first: int, last: int) -> list[Message]:
        """Make the messages of the ticks from `first` up to `last`."""
        symbols = [symbol_of(stock).encode() for stock in range(self.load.stocks)]
        stocks, times = np.divmod(self._keys[first:last], 1 << _TIME_BITS)
        rows = self._rows[first:last]
        messages = []
        for stock, time, row in zip(stocks.tolist(), times.tolist(), rows.tolist(), strict=True):
            value = b'{"symbol":"%b","time":%d000000,%b' % (symbols[stock], time, self._endings[row])
            messages.append((value, symbols[stock]))
        return messages

    def write_fits(self, store: Path) -> Path:
        """Make a new store with a fit of the day before for every stock."""
        shutil.rmtree(store, ignore_errors=True)
        _copy_fits(self.prepared / "fits", store, self.load.stocks, self.load.originals)
        return store

    def _expected(self, table: str) -> np.ndarray:
        keys, _ = self._copied(np.load(self.prepared / f"{table}.npy"))
        return np.sort(keys)

    def _copied(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn sorted keys of the originals into those of all stocks. Also give the row that each is from."""
        load = self.load
        firsts = np.searchsorted(keys >> _TIME_BITS, np.arange(load.originals + 1))
        copies = []
        sources = []
        for stock in range(load.stocks):
            original = stock % load.originals
            rows = np.arange(firsts[original], firsts[original + 1])
            delay = SPREAD * stock // load.stocks
            copies.append(keys[rows] + ((stock - original) << _TIME_BITS) + delay)
            sources.append(rows)
        return np.concatenate(copies), np.concatenate(sources)


def _prepare(prepared: Path, load: Load) -> None:
    """Simulate two days, fit on the first, cut the originals from the second, and replay them."""
    folder = prepared.with_name(f"{prepared.name}-partial")
    work = folder / "work"
    shutil.rmtree(folder, ignore_errors=True)
    orders = SESSION_SECONDS * load.rate // load.stocks // TICKS_AN_ORDER
    files = datasets.simulated(work / "ticks", SIMULATED_STOCKS, 2, orders)
    horizon = ["--horizon", "1s"] if load.has_horizon else []
    measured([TICKRATIO, "fit", *files.glob("*-01-05-*"), "--params", work / "fits", *horizon])
    _copy_fits(work / "fits", folder / "fits", load.originals, SIMULATED_STOCKS)

    streams = find_streams(sorted(files.glob("*-01-06-*"))).streams
    days = [Ticks.join(list(stream.read())) for stream in sorted(streams, key=lambda each: each.symbol)]
    originals = folder / "originals.jsonl"
    originals.write_bytes(b"".join(_original_lines(days, load)))

    run = work / "run"
    measured([TICKRATIO, "replay", originals, "--params", folder / "fits", "--forecasts", "--out", run])
    for table in ("forecasts", "predictions"):
        np.save(folder / f"{table}.npy", keys_in(run / table))
    shutil.rmtree(work)
    folder.rename(prepared)


def _copy_fits(source: Path, store: Path, stocks: int, kinds: int) -> None:
    """Give each stock the fit of one of the first `kinds` stocks in `source`, in turn."""
    names = sorted((path.name for path in source.iterdir() if path.is_dir()), key=lambda n: (len(n), n))
    for number, name in enumerate(names[:kinds]):
        (fit,) = (source / name).glob("*.json")
        text = fit.read_text()
        for stock in range(number, stocks, kinds):
            symbol = symbol_of(stock)
            (store / symbol).mkdir(parents=True)
            (store / symbol / fit.name).write_text(text.replace(name, symbol))


def _original_lines(days: list[Ticks], load: Load) -> list[bytes]:
    """Cut the originals from the days, at the pace that gives the load's rate in the first session."""
    pace = 1.0
    for _ in range(4):
        cuts = [_cut(days, original, pace, load) for original in range(load.originals)]
        count = sum(np.count_nonzero((slots >= 0) & (slots < 1000 * load.seconds)) for _, slots in cuts)
        pace *= (load.rate / load.stocks) / (count / load.originals / load.seconds)

    lines = []
    for original, (ticks, slots) in enumerate(cuts):
        pauses = np.maximum(-slots - 1, 0) // HISTORY_PIECE
        times = START + slots - HISTORY_PAUSE * pauses + load.night * (slots >= 1000 * load.seconds)
        symbol = symbol_of(original).encode()
        for time, message in zip(times.tolist(), encode_ticks(ticks, with_market=False), strict=True):
            ending = message[message.index(b'"type"') :]
            lines.append(b'{"symbol":"%b","time":%d000000,%b\n' % (symbol, time, ending))
    return lines


def _cut(days: list[Ticks], original: int, pace: float, load: Load) -> tuple[Ticks, np.ndarray]:
    """Give the ticks of one original, and their slots."""
    day = days[original % SIMULATED_STOCKS]
    share = 0.05 + 0.85 * original / load.originals
    start = day.time[0] + int(share * (day.time[-1] - day.time[0]))
    slots = np.floor((day.time - start) / MILLISECOND / pace).astype(np.int64)
    rows = np.flatnonzero((slots >= -HISTORY) & (slots < 1000 * (load.seconds + load.next_seconds)))
    return day[rows], slots[rows]
