"""Writes the tables of docs/accuracy.md and the README from the sample files. Arguments choose tables."""

import csv
import gzip
import re
import sys
from collections import Counter
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import european_accuracy
import horizon_accuracy
import numpy as np
import pyarrow.parquet as pq
from accuracy_runs import DESK, SCRATCH, afternoon, day_to_day, figure, replayed, stocks_in, table, tickratio
from datasets import DATA, has_market_data

from tickratio.engine.ticks import TRADE, UNSIGNED
from tickratio.replay.messages.codec import encode_ticks
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.discover import find_streams

ROOT = Path(__file__).resolve().parents[1]
MODELS = "marked-extended,marked-boosted,marked-auto,paper"
POOLED = ("marked-extended", "marked-boosted")
PAPER = "marked-14689-146-146"
SHOWN = ("marked-extended", PAPER, "last-order")

Scores = dict[str, dict[str, dict]]  # by stock and model


def stocks_of(run: Path) -> Scores:
    return {symbol: stock["cumulative"] for symbol, stock in stocks_in(run).items()}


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


def at_latency(*options: str, lean: bool = True) -> Scores:
    return stocks_of(afternoon("lobster", *options)) | (stocks_of(day_to_day(*options)) if lean else {})


def published(stocks: Scores, symbol: str, model: str) -> str:
    return figure(stocks[symbol][model]["as_published"]["global"]) if symbol in stocks else ""


def latency_table() -> str:
    runs = {
        "0": at_latency(),
        "100 µs": at_latency("--latency", "100us", lean=False),  # whose clock ticks in milliseconds
        "1 ms": at_latency("--latency", "1ms"),
        "10 ms": at_latency(*DESK),
        "100 ms": at_latency("--latency", "100ms"),
    }
    rows = [
        [
            symbol * (model == SHOWN[0]),
            f"`{model}`",
            *(published(run, symbol, model) for run in runs.values()),
        ]
        for symbol in runs["0"]
        for model in SHOWN
    ]
    return table(["stock", "model", *runs], rows)


def headline_table() -> str:
    runs = at_latency(), at_latency("--latency", "1ms"), at_latency(*DESK)
    rows = [
        [
            symbol,
            *(f"{published(run, symbol, SHOWN[0])} ({published(run, symbol, SHOWN[-1])})" for run in runs),
        ]
        + [f"{models[model]['global']:.3f}" for model in SHOWN[:2]]
        for symbol, models in runs[0].items()
    ]
    return table(
        ["stock", "no latency", "1 ms", "10 ms", "at the order", "the paper's model, at the order"], rows
    )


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
    "horizons": horizon_accuracy.skill_table,
    "worth": horizon_accuracy.worth_table,
    "timing": horizon_accuracy.timing_table,
    "highest-chances": horizon_accuracy.highest_chances_table,
    "calibration": horizon_accuracy.calibration_table,
    "feeds": horizon_accuracy.feeds_table,
    "horizon-headline": horizon_accuracy.headline_table,
    "headline": headline_table,
    "latency": latency_table,
    "tick-history": lambda: scores_table(stocks_of(afternoon("trth/v2"))),
    "markets": lambda: scores_table(other_markets()),
    "matching": matching_table,
    "hidden-side": hidden_side_table,
    "scores": lambda: scores_table(every_model(), harder=True),
    "pooling": pooling_table,
    "related-headline": european_accuracy.headline_table,
    "related": european_accuracy.related_table,
    "related-checks": european_accuracy.checks_table,
    "prior": european_accuracy.prior_table,
    "few-orders": european_accuracy.few_orders_table,
}

if __name__ == "__main__":
    if not has_market_data():
        raise SystemExit(f"There is no market data in {DATA}: set TICKRATIO_DATA to its folder.")
    with SCRATCH:
        for name in sys.argv[1:] or TABLES:
            print(text := TABLES[name](), end="\n\n", flush=True)
            page = ROOT / ("README.md" if name.endswith("headline") else "docs/accuracy.md")
            place = f"(<!-- {name} -->\n).*?(<!-- end -->)"
            page.write_text(re.sub(place, rf"\g<1>\n{text}\n\n\g<2>", page.read_text(), flags=re.DOTALL))
