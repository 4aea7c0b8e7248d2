"""The embedded forecaster, a call for each tick from Python, beside river's one logistic prediction."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import datasets
import numpy as np
from measuring import TICKRATIO, Row, measured, require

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
    measured([TICKRATIO, "fit", source, "--hours", hours, "--params", folder / "fits"])
    fit = tickratio.load_fit(next(folder.glob("fits/*/*.json")))
    ticks = Ticks.join(list(find_streams([source]).streams[0].read()))
    calls = _calls(ticks[ticks.time > fit.end])

    def ours() -> None:
        forecaster = tickratio.Forecaster(fit, "marked-extended")
        quote, trade, given = forecaster.quote, forecaster.trade, 0
        for is_trade, arguments in calls:
            given += (trade if is_trade else quote)(*arguments) is not None
        require(given > 0.99 * len(calls), "most ticks gave no forecast")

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

    best = np.min([(_seconds(ours), _seconds(theirs)) for _ in range(ROUNDS)], axis=0)
    each = 1e6 * best / (len(calls), len(repeated))
    yield Row("Forecaster, each tick", "river, one logit", *each, f"{note}, {len(calls):,} ticks", 3, "µs")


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
