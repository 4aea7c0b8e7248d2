"""Writes the tables of docs/accuracy.md from the sample files: `make accuracy`."""

import csv
import gzip
import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from datetime import datetime
from pathlib import Path

import pyarrow.parquet as pq
from datasets import DATA, has_market_data

PAGE = Path(__file__).resolve().parents[1] / "docs" / "accuracy.md"
MODELS = "marked-extended,marked-auto,paper"


def tickratio(*arguments: object) -> None:
    command = [str(Path(sys.executable).with_name("tickratio")), *map(str, arguments)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def table(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))


def cumulative(run: Path) -> dict[str, dict]:
    stocks = json.loads((run / "accuracy.json").read_text())["stocks"]
    return {symbol: stock["cumulative"] for symbol, stock in stocks.items()}


def morning_to_afternoon(folder: Path, *options: object) -> dict[str, dict]:
    fits, run, files = folder / "fits", folder / "run", DATA / "lobster"
    tickratio("fit", files, "--hours", "09:30-12:45", "--params", fits, *options)
    tickratio("replay", files, "--hours", "12:45-16:00", "--params", fits, "--out", run, *options)
    return cumulative(run)


def scores_table(folder: Path) -> str:
    tickratio("replay", DATA / "lean", "--out", folder / "lean", "--warmup", 0, "--models", MODELS)
    rows = []
    for symbol, models in (
        morning_to_afternoon(folder, "--models", MODELS) | cumulative(folder / "lean")
    ).items():
        for index, (model, score) in enumerate(models.items()):
            low, high = score["interval"]["global"]
            harder = (
                score["side_changes"]["side"],
                score["log_loss"],
                score["brier"],
                score["calibration_error"],
            )
            rows.append(
                [
                    "" if index else f"**{symbol}**, {score['orders']:,} orders",
                    f"`{model}`",
                    *(f"{score[key]:.3f}" for key in ("side", "aggressiveness")),
                    f"{score['global']:.3f} ± {(high - low) / 2:.3f}",
                    *(
                        "" if value is None else f"{value:.3f}"
                        for value in (score["as_published"]["global"], *harder)
                    ),
                ]
            )
    harder_names = ["side on changes", "log loss", "Brier", "calibration error"]
    return table(["stock", "model", "side", "aggr.", "global", "as published", *harder_names], rows)


def latency_table(folder: Path) -> str:
    rows = []
    for latency in ("1ms", "10ms", "100ms"):
        plain = morning_to_afternoon(folder / latency, "--latency", latency)
        fitted = morning_to_afternoon(
            folder / f"{latency}-fitted", "--latency", latency, "--fit-as-published"
        )
        for symbol in plain:
            scores = [fitted[symbol]["marked-extended"], *plain[symbol].values()]
            rows.append([symbol, latency, *(f"{score['as_published']['global']:.3f}" for score in scores)])
    models = ["`marked-extended`, fitted for it", *(f"`{model}`" for model in plain["AAPL"])]
    return table(["stock", "latency", *models], sorted(rows, key=lambda row: row[0]))


def matching_table(folder: Path) -> str:
    rows = []
    for layout in ("v1", "v2", "time-and-sales"):
        tickratio("orders", DATA / "trth" / layout, "--out", folder / f"{layout}.parquet")
        orders = pq.read_table(folder / f"{layout}.parquet").to_pylist()
        rows.append([layout])
        for symbol in ("AAPL.O", "AMZN.O"):
            found = Counter(
                (o["time"].timestamp(), o["side"], str(o["aggressive"]), o["bid_size"], o["ask_size"])
                for o in orders
                if o["symbol"] == symbol
            )
            with gzip.open(DATA / "trth" / "truth" / f"{symbol}-2012-06-21-orders.csv.gz", "rt") as file:
                true = Counter(
                    (
                        datetime.fromisoformat(o["time"]).timestamp(),
                        o["side"],
                        o["aggressive"],
                        float(o["bid_size"]),
                        float(o["ask_size"]),
                    )
                    for o in csv.DictReader(file)
                )
            rows[-1] += [f"{(true & found).total() / whole.total():.2%}" for whole in (true, found)]
    return table(["layout", "AAPL recall", "AAPL precision", "AMZN recall", "AMZN precision"], rows)


if __name__ == "__main__":
    if not has_market_data():
        raise SystemExit(f"There is no market data in {DATA}: set TICKRATIO_DATA to its folder.")
    page = PAGE.read_text()
    for name, make in (("scores", scores_table), ("latency", latency_table), ("matching", matching_table)):
        with tempfile.TemporaryDirectory() as scratch:
            text = make(Path(scratch))
        print(text, end="\n\n")
        page = re.sub(
            f"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>\n{text}\n\n\g<2>", page, flags=re.DOTALL
        )
    PAGE.write_text(page)
