"""The accuracy tables of forecasts within a horizon, and of order timing."""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson
import pyarrow.parquet as pq
from accuracy_runs import (
    DESK,
    HALVES,
    NASDAQ_HALVES,
    afternoon,
    day_to_day,
    figure,
    morning,
    new_folder,
    replayed,
    stocks_in,
    table,
    tickratio,
)
from datasets import DATA

from tickratio import Forecaster, HorizonForecast, load_fit
from tickratio.engine.horizons.scores import best_baseline
from tickratio.engine.ticks import BOOK, LEFT_OUT, Ticks
from tickratio.replay.messages.codec import encode_ticks
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.discover import find_streams

LATENCY, SECOND = 10**7, 10**9
CHANCES = HorizonForecast._fields[:4]
TARGETS = {"any": "any order", "aggressive": "an aggressive one", "up": "mid price up, if it moves"}
FEES = "--taker-fee", "0.003", "--maker-fee", "-0.002"  # a share, for the US stocks


class Stock(NamedTuple):
    symbol: str
    files: str
    run: Path
    hours: tuple[str, ...]  # the options that choose the tested ones
    fits: Path

    def scores(self, horizon: str = "1s") -> dict:
        return stocks_in(self.run)[self.symbol]["horizons"][horizon]

    def columns(self, name: str, *filters: tuple) -> dict[str, np.ndarray]:
        """Of one of the run's tables."""
        rows = pq.read_table(self.run / name, filters=[("symbol", "=", self.symbol), *filters])
        columns = {name: rows[name].to_numpy() for name in rows.column_names}
        return columns | {"time": columns["time"].astype(np.int64)}

    def on_the_clock(self) -> dict[str, np.ndarray]:
        return self.columns("horizons", ("horizon", "=", "1s"))


def tested(*sources: str) -> Iterator[Stock]:
    for files in sources or ("lobster", "lean", *HALVES):
        if files == "lean":
            run, hours, fits = day_to_day(*DESK), (), day_to_day(*DESK) / "fits"
        else:
            run, fits = afternoon(files, *DESK), morning(files, *DESK)
            hours = "--hours", HALVES.get(files, NASDAQ_HALVES)[1]
        yield from (Stock(symbol, files, run, hours, fits) for symbol in stocks_in(run))


def with_margin(value: float, low: float | None, high: float | None, digits: int, unit: int = 1) -> str:
    margin = "" if low is None or high is None else f" ± {unit * (high - low) / 2:.{digits}f}"
    return f"{unit * value:z.{digits}f}{margin}"


def best_auc(score: dict) -> float:
    return max(baseline["auc"] for baseline in score["baselines"].values())


def skill_table() -> str:
    rows = []
    for stock in tested():
        for key, name in TARGETS.items():
            score = stock.scores()[key]
            skill = with_margin(score["skill"], *(score["skill_interval"] or (None, None)), 1, 100)
            skills = (each["skill"] for each in (*score["baselines"].values(), stock.scores("5s")[key]))
            others = ("" if each is None else f"{100 * each:z.1f}" for each in skills)
            head = stock.symbol * (key == "any"), name
            rows.append(
                [*head, figure(score.get("moved", score["rate"])), figure(score["auc"]), skill, *others]
            )
    others = "of the order rate", "of the imbalance", "of the plain logit", "skill within 5 s"
    return table(["stock", "within 1 s", "how often", "AUC", "skill, %", *others], rows)


def worth_table() -> str:
    rows = []
    for stock in tested():
        ups, clock = [stock.scores(horizon)["up"] for horizon in ("1s", "5s")], stock.on_the_clock()
        expected, actual = (clock[f"{k}ask_move_bp"] + clock[f"{k}bid_move_bp"] for k in ("", "actual_"))
        tenths = np.array_split(actual[expected.argsort()] / 2, 10)
        half_spread = 10_000 * np.mean((clock["ask"] - clock["bid"]) / (clock["ask"] + clock["bid"]))
        aucs = (f"{figure(up['auc'])} ({figure(best_auc(up))}) on {up['moved']:.1%}" for up in ups)
        rows.append(
            [stock.symbol, *aucs, *(f"{tenths[k].mean():+.2f}" for k in (0, -1)), f"{half_spread:.2f}"]
        )
    moves = "move in 1 s, bp: lowest tenth", "highest tenth", "half the spread"
    return table(["stock", "AUC of `p_up`, 1 s", "5 s", *moves], rows)


@cache
def timed(files: str, fits: Path, hours: tuple[str, ...]) -> dict[str, dict]:
    out = new_folder() / "timing.json"
    tickratio(
        "timing", DATA / files, "--params", fits, *hours, *(() if files in HALVES else FEES), "--out", out
    )
    return json.loads(out.read_text())["stocks"]


def savings(stock: Stock) -> dict:
    return timed(stock.files, stock.fits, stock.hours)[stock.symbol]


def timing_table() -> str:
    def saved(mean: dict) -> str:
        return with_margin(mean["saved_bp"], mean["low"], mean["high"], 2)

    def with_fills(rule: dict) -> str:
        return saved(rule) + (f", {rule['passive_share']:.0%}" if rule["passive_share"] else "")

    stocks = {stock.symbol: savings(stock) for stock in tested()}
    columns = list(stocks.values())
    rows = [
        [f"`{rule}`", *(with_fills(each["rules"][rule]) for each in columns)] for rule in columns[0]["rules"]
    ]
    verdicts = {True: "yes", False: "no", None: "not known"}
    rows += [
        ["the forecast's lead", *(saved(each["lead"]) for each in columns)],
        ["does it help?", *(verdicts[each["forecast_helps"]] for each in columns)],
        ["the best rule's risk", *(f"{each['rules'][each['best']]['deviation_bp']:.2f}" for each in columns)],
    ]
    return table(["rule", *stocks], rows)


def headline_table() -> str:
    def skill(score: dict) -> str:
        return f"{score['skill']:.1%} ({score['baselines'][best_baseline(score)]['skill']:.1%})"

    rows = []
    for stock in tested("lobster", "lean"):
        scores, figures = stock.scores(), savings(stock)
        up, rival = scores["up"], figures["best_without_forecast"]
        ours, theirs = (figures["rules"][rule]["saved_bp"] for rule in (figures["best_with_forecast"], rival))
        auc = f"{up['auc']:.2f} ({best_auc(up):.2f}), on {up['moved']:.1%}"
        saved = f"{ours:.2f} bp ({theirs:.2f}, `{rival}`)"
        rows.append([stock.symbol, skill(scores["any"]), skill(scores["aggressive"]), auc, saved])
    skills = "skill: an order within 1 s", "an aggressive one"
    direction = "AUC: the direction, on the windows in which the price moved"
    return table(["stock", *skills, direction, "saved after fees, within 10 s"], rows)


def highest_chances_table() -> str:
    rows = []
    for stock in tested("lobster", "lean"):
        rows.append([stock.symbol])
        for horizon in ("1s", "5s"):
            clock = stock.columns("horizons", ("horizon", "=", horizon))
            chances, came = (
                np.append(clock[f"{p}aggressive_buy"], clock[f"{p}aggressive_sell"]) for p in ("p_", "")
            )
            for share in (100, 1000):
                highest = chances.argsort()[-len(chances) // share :]
                rows[-1].append(f"{chances[highest].mean():.2f} → {came[highest].mean():.2f}")
    return table(["stock", "within 1 s: the highest 1%", "0.1%", "within 5 s: 1%", "0.1%"], rows)


def calibration_error(chances: np.ndarray, outcomes: np.ndarray) -> float:
    bins = np.minimum(10 * chances, 9).astype(int)
    return float(np.abs(np.bincount(bins, chances - outcomes)).sum() / len(bins))


def ticks_of(files: str, symbol: str) -> Iterator[Ticks]:
    return find_streams([DATA / files], ReadOptions(symbols=(symbol,))).streams[0].read()


def after_ticks(stock: Stock) -> tuple[np.ndarray, np.ndarray]:
    """When a `Forecaster` renewed its forecast in the last tested session, and its four chances."""
    clock = stock.on_the_clock()
    times = clock["time"][clock["fit"] == clock["fit"][-1]]
    fit = next(fit for path in stock.fits.glob("*/*Z.json") if (fit := load_fit(path)).id == clock["fit"][-1])
    forecaster, latest, made = Forecaster(fit), None, {}
    for ticks in ticks_of(stock.files, stock.symbol):
        that_day = (ticks.time > times[0] - 6 * 3600 * SECOND) & (ticks.time <= times[-1])
        for tick in map(orjson.loads, encode_ticks(ticks[that_day], with_market=False)):
            if (reason := tick.pop("left_out", None)) and "price" not in tick:
                continue
            _, kind = tick.pop("symbol"), tick.pop("type")
            unchanged = dict.fromkeys(("bid", "bid_size", "ask", "ask_size")) if kind == "quote" else {}
            forecast = getattr(forecaster, kind)(**unchanged | tick | ({"hidden": True} if reason else {}))
            is_new = forecast and forecast is not latest and tick["time"] >= times[0]
            if is_new and (within := forecaster.within("1s")):
                made[forecaster.status.time] = within[:4]
            latest = forecast
    return np.array(list(made)), np.array(list(made.values()))


def calibration_table() -> str:
    rows = []
    for stock in tested():
        clock, orders, (times, chances) = stock.on_the_clock(), stock.columns("orders"), after_ticks(stock)
        rows.append(
            [stock.symbol, *(figure(calibration_error(clock[p], clock[p[2:]] * 1.0)) for p in CHANCES)]
        )
        for name, column in zip(CHANCES, chances.T, strict=True):
            _, mark, side = name.split("_")
            came = orders["time"][(orders["side"] == side) & (orders["aggressive"] | (mark == "any"))]
            before, by_the_end = (came.searchsorted(times + LATENCY + k, "right") for k in (0, SECOND))
            rows[-1].append(figure(calibration_error(column, 1.0 * (by_the_end > before))))
    names = "sell", "aggressive buy", "aggressive sell"
    return table(["stock", "on the clock: buy", *names, "just after ticks: buy", *names], rows)


def feeds_table() -> str:
    """AAPL's day, thinned as backtesters and some vendors do."""
    full = next(stock for stock in tested("lobster") if stock.symbol == "AAPL")
    ticks = Ticks.join(list(ticks_of(full.files, full.symbol)))
    books = np.flatnonzero(ticks.kind == BOOK)
    superseded = np.isin(np.arange(len(ticks)), books[:-1][np.diff(ticks.time[books]) == 0])
    feeds = {"one book for each timestamp": ~superseded, "no hidden trades": ticks.kind != LEFT_OUT}
    feeds["both"] = ~superseded & (ticks.kind != LEFT_OUT)

    def scores(stock: Stock) -> list[str]:
        published = stocks_in(stock.run)[stock.symbol]["cumulative"]["marked-extended"]["as_published"]
        return [figure(published["global"]), *(f"{100 * stock.scores()[k]['skill']:.1f}" for k in TARGETS)]

    rows, usual = [["LOBSTER's", "", *scores(full)]], full.on_the_clock()
    for name, kept in feeds.items():
        (path := new_folder() / "ticks.jsonl").write_bytes(b"\n".join(encode_ticks(ticks[kept])) + b"\n")
        mismatched = full._replace(run=replayed(str(path), *full.hours, "--params", full.fits))
        matched, clock = full._replace(run=afternoon(str(path), *DESK)), mismatched.on_the_clock()
        _, here, there = np.intersect1d(clock["time"], usual["time"], return_indices=True)
        change = np.abs(clock["p_any_buy"][here] - usual["p_any_buy"][there])
        both = (f"{one} → {other}" for one, other in zip(scores(mismatched), scores(matched), strict=True))
        rows.append([name, f"{change.mean():.3f}, {change.max():.2f}", *both])
    headings = "change in `p_any_buy`: mean, most", "as published", "skill, %: any order", "aggressive", "up"
    return table(["feed", *headings], rows)
