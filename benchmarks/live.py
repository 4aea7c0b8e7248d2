"""`tickratio live` beside a bare consumer and the last release: latency, highest rate, and memory."""

import gc
import math
import os
import re
import signal
import time
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import datasets
import numpy as np
from live_trials import (
    BROKER,
    FORECAST,
    PARTITIONS,
    PEER,
    TICKS_A_SECOND,
    Market,
    Tick,
    Trial,
    broker,
    id_of,
    live,
    on_cores,
    trial_of,
)
from measuring import LAST_RELEASE, TICKRATIO, Row, measured, released, require

from tickratio.engine.market import SECOND
from tickratio.engine.settings import Settings

FEW_STOCKS, STOCKS, MANY_STOCKS = 100, 500, 3000
OPENING_TICKS = 200_000  # warm up the broker's JVM, and give each stock orders to refit on
BACKLOG_TICKS = 1_000_000
SILENCE, PACED = 8, (20, 10, 25)  # seconds: before the silence, after it, and of the next session
OPTIONS = "--snapshot-every", "30s", "--min-orders", 30

_PREDICTION = re.compile(rb'"type":"prediction","symbol":"([^"]+)","time":(\d+)')


class Latencies(NamedTuple):
    forecasts: dict[bytes, float]  # milliseconds from sending a tick to reading its forecast, by id
    # Seconds to reading a prediction: from sending its order's first tick, and from when that was certain.
    predictions: np.ndarray
    megabytes: float
    microseconds: float  # of processor time, for each tick


def latencies(trial: Trial, market: Market) -> Latencies:
    """Each stock ticks equally often, however many there are."""
    opening, rate = (count * len(market.stocks) // STOCKS for count in (OPENING_TICKS, TICKS_A_SECOND))
    trial.send(opening)
    trial.caught_up()
    gc.disable()  # a pause of the producer would count as the consumer's
    trial.send_paced(3, rate)
    before = trial.processor_seconds()
    sent = trial.send_paced(PACED[0], rate)
    time.sleep(SILENCE)
    sent += trial.send_paced(PACED[1], rate)
    trial.ticks = market.ticks(1)
    sent += trial.send_paced(PACED[2], rate)
    each = 1e6 * (trial.processor_seconds() - before) / len(sent)
    trial.caught_up()
    gc.enable()
    return Latencies(_of_forecasts(trial, sent), _of_predictions(trial, sent), trial.peak_megabytes(), each)


def _of_forecasts(trial: Trial, sent: list[tuple[Tick, float]]) -> dict[bytes, float]:
    """Of several ticks with one id, there is no telling which gave the forecast, so those do not count."""
    heard, named = trial.first_heard(FORECAST), [(id_of(tick), when) for tick, when in sent]
    counts = Counter(name for name, _ in named)
    return {
        name: 1000 * (heard[name] - when)
        for name, when in named
        if counts[name] == 1 and heard.get(name, 0) > when
    }


def _of_predictions(trial: Trial, sent: list[tuple[Tick, float]]) -> np.ndarray:
    by_stock, delays = defaultdict(list), []
    for (symbol, instant, _), when in sent:
        by_stock[symbol.encode()].append((instant, when))
    for (symbol, instant), heard in trial.first_heard(_PREDICTION).items():
        if int(instant) > (ticks := by_stock[symbol])[0][0]:
            first = bisect_left(ticks, (int(instant),))
            delays.append((heard - ticks[first][1], heard - _certain_at(ticks, first)))
    return np.array(delays)


def _certain_at(ticks: list[tuple[int, float]], first: int) -> float:
    """When the order of this tick could be known: at a tick that is late enough, or after a silence."""
    settings = Settings()
    for (instant, when), (_, following) in pairwise([*ticks[first:], (0, math.inf)]):
        if instant >= ticks[first][0] + settings.settling_time:
            break
        if following - when > settings.settle_after / SECOND:
            return when + settings.settle_after / SECOND
    return when


def latency_rows(folder: Path) -> Iterator[Row]:
    plain = Market(folder / "plain", STOCKS)
    with_horizon = Market(folder / "horizon", STOCKS, "--horizon", "1s")
    trials = {
        PEER: (plain, {}),
        "`live`": (plain, {}),
        "`live --horizon 1s`": (with_horizon, {}),
        f"`live` of {LAST_RELEASE}": (plain, released(LAST_RELEASE)),
    }
    yield from _trials(folder, trials)


def own_core_rows(folder: Path) -> Iterator[Row]:
    """The consumer has one core, with its second process. The broker and the producer have the others."""
    own, *others = os.sched_getaffinity(0)
    market = Market(folder / "plain", STOCKS)
    with on_cores({*others}):
        yield from _trials(folder, dict.fromkeys((PEER, "`live`"), (market, {})), {own})


def few_stocks_rows(folder: Path) -> Iterator[Row]:
    """A load that leaves the two cores some room."""
    yield from _trials(folder, dict.fromkeys((PEER, "`live`"), (Market(folder / "plain", FEW_STOCKS), {})))


def _trials(
    folder: Path, trials: dict[str, tuple[Market, dict[str, str]]], cores: set[int] | None = None
) -> Iterator[Row]:
    with broker() as address:
        for who, (market, environment) in trials.items():
            with trial_of(address, folder, market, who, *OPTIONS, cores=cores, **environment) as trial:
                ours = latencies(trial, market)
            if who == PEER:
                theirs = ours
                continue
            refits = len(list(folder.glob("run/refits/*/*.json")))
            require(refits, "no refit fell within the window")
            note, has_targets = f"{len(market.stocks)} stocks, {refits} refitted", who == "`live`"
            yield from _rows(who, ours, theirs, note, has_targets)


def _rows(who: str, ours: Latencies, theirs: Latencies, note: str, has_targets: bool) -> Iterator[Row]:
    both = ours.forecasts.keys() & theirs.forecasts.keys()
    require(len(both) > len(theirs.forecasts) / 4, "few ticks gave a forecast")
    (median, p99, longest), peer = (
        np.percentile([each.forecasts[name] for name in both], [50, 99, 100]) for each in (ours, theirs)
    )
    lags, certain = ours.predictions.T
    lag, own_lag = (f"median {np.median(each):.1f} s, longest {max(each):.1f} s" for each in (lags, certain))
    whole = "with its second process"
    for row in (
        Row(f"{who}, tick to forecast, median", PEER, median, peer[0], note, 1.25, "ms"),
        Row("its 99th percentile", PEER, p99, peer[1], "", 3, "ms"),
        Row("its longest", "the limit", longest, 100, f"the peer's longest took {peer[2]:.0f} ms", 1, "ms"),
        Row("order to prediction, 99th percentile", "the limit", np.percentile(lags, 99), 2, lag, 1),
        Row("the same, from when the order is certain", "the limit", np.percentile(certain, 99), 2, own_lag),
        Row("its processor time, a tick", PEER, ours.microseconds, theirs.microseconds, whole, None, "µs"),
        Row("its peak memory", "the limit", ours.megabytes, 1000, whole, 1, "MB"),
    ):
        yield row if has_targets else row._replace(limit=None)


def throughput_rows(folder: Path) -> Iterator[Row]:
    """The highest rate at which a consumer keeps up is that at which it works off a backlog.

    A producer at that rate would take one of the cores, so the consumer is frozen while the backlog builds.
    """
    market, seconds = Market(folder, STOCKS), {}
    with broker() as address:
        for who in (PEER, "ours"):
            with trial_of(address, folder, market, who) as trial:
                trial.send(OPENING_TICKS // 10)
                trial.caught_up()
                trial.process.send_signal(signal.SIGSTOP)
                trial.send(BACKLOG_TICKS)
                began = time.perf_counter()
                trial.process.send_signal(signal.SIGCONT)
                seconds[who] = trial.caught_up() - began
                scored = max(trial.first_heard(_PREDICTION).values(), default=0) - began
    for job, took, note in (
        ("forecasts", seconds["ours"], f"{STOCKS} stocks, on {BROKER}"),
        ("scores", scored, f"the last came {scored - seconds['ours']:.1f} s after the last forecast"),
    ):
        each = (1e6 * total / BACKLOG_TICKS for total in (took, seconds[PEER]))
        note = f"{BACKLOG_TICKS / took:,.0f} ticks a second; {note}"
        yield Row(f"`live` at the highest rate of its {job}, a tick", PEER, *each, note, 4, "µs")


def many_stocks_rows(folder: Path) -> Iterator[Row]:
    market = Market(folder, MANY_STOCKS)
    with broker() as address, trial_of(address, folder, market, "ours", *OPTIONS) as trial:
        trial.send(OPENING_TICKS)
        trial.caught_up()
        trial.send_paced(65)
        trial.caught_up()
        megabytes = trial.peak_megabytes()
    note = f"{TICKS_A_SECOND:,} ticks a second, with two snapshots"
    yield Row(f"`live`'s peak memory, {MANY_STOCKS:,} stocks", "the limit", megabytes, 2000, note, 1, "MB")


def memory_rows(folder: Path) -> Iterator[Row]:
    peaks = []
    with broker() as address:
        for days in (6, 60):
            ticks = datasets.simulated(folder / (topic := f"days-{days}"), 4, days, 1000)
            measured(
                [
                    TICKRATIO,
                    "publish",
                    ticks,
                    "--brokers",
                    address,
                    "--topic",
                    topic,
                    "--partitions",
                    PARTITIONS,
                ]
            )
            peaks.append(measured(live(address, topic, folder / "run", "--until-end")).megabytes)
    yield Row(
        "live's peak memory, 60 sessions",
        "6 sessions",
        peaks[1],
        peaks[0],
        "4 stocks, with refit",
        1.25,
        "MB",
    )
