"""Writes the tables of docs/accuracy.md from the sample files: `make accuracy`. Arguments choose tables."""

import csv
import gzip
import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from datasets import DATA, has_market_data

from tickratio.engine.ticks import TRADE, UNSIGNED
from tickratio.replay.messages.codec import encode_ticks
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.discover import find_streams
from tickratio.store.summaries import worth_of

PAGE = Path(__file__).resolve().parents[1] / "docs" / "accuracy.md"
MODELS = "marked-extended,marked-boosted,marked-auto,paper"
POOLED = ("marked-extended", "marked-boosted")
LATENCIES = {"100us": "100 µs", "1ms": "1 ms", "10ms": "10 ms", "100ms": "100 ms"}
SCRATCH = tempfile.TemporaryDirectory()

Scores = dict[str, dict[str, dict]]  # by stock and model


def tickratio(*arguments: object) -> None:
    command = [str(Path(sys.executable).with_name("tickratio")), *map(str, arguments)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def table(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))


def stocks_of(run: Path) -> Scores:
    stocks = json.loads((run / "accuracy.json").read_text())["stocks"]
    return {symbol: stock["cumulative"] for symbol, stock in stocks.items()}


@cache
def replayed(files: str, *options: object) -> Path:
    run = Path(tempfile.mkdtemp(dir=SCRATCH.name)) / "run"
    tickratio("replay", DATA / files, "--out", run, *options)
    return run


@cache
def fitted(files: str, *options: object) -> Path:
    fits = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    tickratio("fit", DATA / files, "--params", fits, *options)
    return fits


def afternoon(files: str, *options: object, pool: bool = False) -> Path:
    fits = fitted(files, "--hours", "09:30-12:45", *options, *["--pool"] * pool)
    return replayed(files, "--hours", "12:45-16:00", "--params", fits, *options)


def day_to_day(*options: object, pool: bool = False) -> Path:
    stored = ("--params", fitted("lean", "--pool", *options)) if pool else ()
    return replayed("lean", "--warmup", 0, *options, *stored)


def figure(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"


def scores_table(stocks: Scores, harder: bool = False) -> str:
    rows = []
    for symbol, models in stocks.items():
        for index, (model, score) in enumerate(models.items()):
            low, high = score["interval"]["global"]
            more = score["side_changes"]["side"], score["brier"], score["calibration_error"]
            rows.append(
                [
                    "" if index else f"**{symbol}**, {score['orders']:,} orders",
                    f"`{model}`",
                    figure(score["as_published"]["global"]),
                    f"{score['global']:.3f} ± {(high - low) / 2:.3f}",
                    *map(figure, (score["side"], score["aggressiveness"], score["log_loss"], *more * harder)),
                ]
            )
    headings = ["stock", "model", "as published", "at the order", "side", "aggr.", "log loss"]
    return table(headings + ["side on changes", "Brier", "calibration error"] * harder, rows)


def every_model() -> Scores:
    return stocks_of(afternoon("lobster", "--models", MODELS)) | stocks_of(day_to_day("--models", MODELS))


def other_markets() -> Scores:
    files = ("databento/ESH4.mbo.dbn.zst", "tardis/btcusdt", "taq/raw")
    return {symbol: models for name in files for symbol, models in stocks_of(replayed(name)).items()}


def pooling_table() -> str:
    options, rows = ("--models", ",".join(POOLED)), []
    pooled = stocks_of(afternoon("lobster", *options, pool=True)) | stocks_of(day_to_day(*options, pool=True))
    for symbol, alone in every_model().items():
        for index, model in enumerate(POOLED):
            both = alone[model], pooled[symbol][model]
            measures = ((s["as_published"]["global"], s["global"], s["log_loss"]) for s in both)
            cells = (f"{one:.3f} → {other:.3f}" for one, other in zip(*measures, strict=True))
            rows.append(["" if index else symbol, f"`{model}`", *cells])
    return table(["stock", "model", "as published", "at the order", "log loss"], rows)


def latency_table() -> str:
    runs = [every_model(), *(stocks_of(afternoon("lobster", "--latency", latency)) for latency in LATENCIES)]
    rows = [
        [symbol, f"`{model}`", *(figure(run[symbol][model]["as_published"]["global"]) for run in runs)]
        for symbol, models in runs[-1].items()
        for model in models
    ]
    return table(["stock", "model", "0", *LATENCIES.values()], rows)


def worth_table() -> str:
    rows = []
    for run in (afternoon("lobster", "--models", MODELS), day_to_day("--models", MODELS)):
        for path in sorted((run / "stocks").glob("*.json")):
            stock = json.loads(path.read_text())
            horizons = worth_of([stock])["horizons"]
            aucs = (f"{horizon['auc']:.3f} ({horizon['imbalance_auc']:.3f})" for horizon in horizons)
            moves = (f"{horizons[1]['deciles'][decile]['move']:+.2f}" for decile in (0, -1))
            rows.append([stock["symbol"], *aucs, *moves])
    return table(["stock", "AUC, 100 ms", "1 s", "10 s", "move in 1 s: lowest tenth", "highest tenth"], rows)


def hidden_side_table() -> str:
    """The feed's own sides are the truth."""
    rows = []
    for name, path in (("BTCUSDT", "tardis/btcusdt"), ("ESU4", "databento/ESU4.mbp-1.dbn.zst")):
        messages, hidden = [], Path(SCRATCH.name) / "hidden.jsonl"
        for ticks in find_streams([DATA / path], ReadOptions()).streams[0].read():
            sides = np.where(ticks.kind == TRADE, UNSIGNED, ticks.side).astype(ticks.side.dtype)
            messages += encode_ticks(replace(ticks, side=sides, market=replace(ticks.market, signing=None)))
        hidden.write_bytes(b"\n".join(messages) + b"\n")
        true, found = orders_of(DATA / path), orders_of(hidden)
        assert "feed" not in {order["signed_by"] for order in found}, "the side is not hidden"
        true, found = (Counter((order["time"], order["side"]) for order in some) for some in (true, found))
        rows.append([name, f"{true.total():,}", *recall_and_precision(true, found)])
    return table(["market", "true orders", "recall", "precision"], rows)


def orders_of(path: Path) -> list[dict]:
    out = Path(SCRATCH.name) / "orders.parquet"
    tickratio("orders", path, "--out", out, "--overwrite")
    orders = pq.read_table(out)
    return orders.set_column(1, "time", orders["time"].cast("int64")).to_pylist()


def recall_and_precision(true: Counter, found: Counter) -> list[str]:
    return [f"{(true & found).total() / whole.total():.2%}" for whole in (true, found)]


def matching_table() -> str:
    rows = []
    for layout in ("v1", "v2", "time-and-sales"):
        orders = orders_of(DATA / "trth" / layout)
        rows.append([layout])
        for symbol in ("AAPL.O", "AMZN.O"):
            found = Counter(
                (o["time"] // 10**6, o["side"], str(o["aggressive"]), o["bid_size"], o["ask_size"])
                for o in orders
                if o["symbol"] == symbol
            )
            with gzip.open(DATA / "trth" / "truth" / f"{symbol}-2012-06-21-orders.csv.gz", "rt") as file:
                true = Counter(
                    (
                        round(datetime.fromisoformat(o["time"]).timestamp() * 1000),
                        o["side"],
                        o["aggressive"],
                        float(o["bid_size"]),
                        float(o["ask_size"]),
                    )
                    for o in csv.DictReader(file)
                )
            rows[-1] += recall_and_precision(true, found)
    return table(["layout", "AAPL recall", "AAPL precision", "AMZN recall", "AMZN precision"], rows)


TABLES = {
    "scores": lambda: scores_table(every_model(), harder=True),
    "tick-history": lambda: scores_table(stocks_of(afternoon("trth/v2"))),
    "markets": lambda: scores_table(other_markets()),
    "pooling": pooling_table,
    "latency": latency_table,
    "worth": worth_table,
    "matching": matching_table,
    "hidden-side": hidden_side_table,
}

if __name__ == "__main__":
    if not has_market_data():
        raise SystemExit(f"There is no market data in {DATA}: set TICKRATIO_DATA to its folder.")
    with SCRATCH:
        for name in sys.argv[1:] or TABLES:
            print(text := TABLES[name](), end="\n\n", flush=True)
            place = f"(<!-- {name} -->\n).*?(<!-- end -->)"
            PAGE.write_text(re.sub(place, rf"\g<1>\n{text}\n\n\g<2>", PAGE.read_text(), flags=re.DOTALL))
