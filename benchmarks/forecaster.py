"""The embedded forecaster, a call for each tick from Python, beside river's one logistic prediction."""

import pickle
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import datasets
import numpy as np
from measuring import LAST_RELEASE, TICKRATIO, Row, measured, released, require

import tickratio
from tickratio.engine.ticks import PRICE_SCALE, TRADE, UNSIGNED, Ticks
from tickratio.replay.streams.discover import find_streams

RIVER_COVARIATES, ROUNDS = 97, 5


def forecaster_rows(folder: Path) -> Iterator[Row]:
    from river import linear_model

    if datasets.has_market_data():
        source, hours, note = next((datasets.DATA / "lobster").glob("*AAPL*")), "09:30-12:45", "AAPL"
    else:
        source, hours, note = datasets.simulated(folder / "ticks", 1, 1, 20_000), "09:00-13:00", "simulated"
    old, fitting = released(LAST_RELEASE), [TICKRATIO, "fit", source, "--hours", hours, "--params"]
    measured([*fitting, folder / "fits"], **old)
    measured([*fitting, folder / "horizon", "--horizon", "1s", "--latency", "10ms"])
    path, fit = next(folder.glob("fits/*/*.json")), tickratio.load_fit(next(folder.glob("horizon/*/*.json")))
    ticks = Ticks.join(list(find_streams([source]).streams[0].read()))
    calls = _calls(ticks[ticks.time > fit.end])
    (folder / "calls").write_bytes(pickle.dumps(calls))
    loop = [sys.executable, Path(__file__).with_name("forecaster_loop.py"), path, folder / "calls"]

    forecaster = tickratio.Forecaster(fit)
    for is_trade, arguments in calls[: len(calls) // 2]:
        (forecaster.trade if is_trade else forecaster.quote)(*arguments)
    times = [calls[len(calls) // 2][1][0] + 10_000 * later for later in range(len(calls))]
    require(forecaster.within("1s", times[-1]), "there is no forecast within the horizon")

    def within() -> None:
        for instant in times:
            forecaster.within("1s", instant)

    random, model = np.random.default_rng(0), linear_model.LogisticRegression()
    rows = [
        {f"x{k}": value for k, value in enumerate(row)}
        for row in random.normal(size=(100, RIVER_COVARIATES)).tolist()
    ]
    for row in rows:
        model.learn_one(row, row["x0"] > 0)
    repeated = rows * (len(calls) // len(rows))

    def theirs() -> None:
        for row in repeated:
            model.predict_proba_one(row)

    rounds = [
        (
            *(float(measured(loop, **release).output) for release in ({}, old)),
            1e6 * _seconds(within) / len(times),
            1e6 * _seconds(theirs) / len(repeated),
        )
        for _ in range(ROUNDS)
    ]
    ours, before, horizon, river = np.min(rounds, axis=0)
    note = f"{note}, {len(calls):,} ticks"
    yield Row("`Forecaster`, each tick", "river, one logit", ours, river, note, 3, "µs")
    yield Row("the same", LAST_RELEASE, ours, before, note, 1, "µs")
    yield Row("`Forecaster.within`", "river, one logit", horizon, river, "all seven fields", 1.5, "µs")


def _calls(ticks: Ticks) -> list[tuple[bool, tuple]]:
    calls = []
    prices, sizes = (ticks.book_price[:, :, 0] / PRICE_SCALE).tolist(), ticks.book_size[:, :, 0].tolist()
    columns = ticks.time, ticks.kind, ticks.side, ticks.price / PRICE_SCALE, ticks.size
    for (instant, kind, side, price, size), (bid, ask), (bid_size, ask_size) in zip(
        zip(*(column.tolist() for column in columns), strict=True), prices, sizes, strict=True
    ):
        if kind == TRADE:
            calls.append((True, (instant, price, size, None if side == UNSIGNED else ("sell", "buy")[side])))
        elif bid_size:
            calls.append((False, (instant, bid, bid_size, ask, ask_size)))
    return calls


def _seconds(job: Callable[[], None]) -> float:
    began = time.thread_time()
    job()
    return time.thread_time() - began
