"""The accuracy tables of related books and of the prior, on the Spanish sample."""

import csv
import gzip
from collections.abc import Callable
from functools import cache
from pathlib import Path
from statistics import fmean

from accuracy_runs import DESK, afternoon, day_to_day, figure, new_folder, stocks_in, table, tickratio
from datasets import DATA

SPAIN = DATA / "spain"
CBOE, MADRID, THIN = ("AMSe", "CLNXe", "FERe"), ("AMS", "CLNX", "FER"), ("ACX", "COL", "MRL", "RED")
GROUPS = tuple(f"--related={main},{other}" for main, other in zip(MADRID, CBOE, strict=True))
MODEL, PAPER = "marked-extended", "marked-14689-146-146"
MICROSECONDS = 10**6  # in a second, which is the files' unit

Stocks = dict[str, dict]


@cache
def fitted(*options: str, latency: str = "10ms") -> Path:
    files = SPAIN / "madrid", SPAIN / "cboe", "--config", SPAIN / "columns.toml", "--hours", "09:00-13:00"
    tickratio(
        "fit", *files, "--params", fits := new_folder(), "--latency", latency, "--horizon", "1s", *options
    )
    return fits


@cache
def afternoon_of(fits: Path, madrid: Path = SPAIN / "madrid", *options: object) -> Stocks:
    files = madrid, SPAIN / "cboe", "--config", SPAIN / "columns.toml", "--hours", "13:00-17:30"
    tickratio("replay", *files, "--params", fits, "--out", run := new_folder() / "run", *options)
    return stocks_in(run)


def published(stock: dict, measure: str, model: str = MODEL) -> float:
    return stock["cumulative"][model]["as_published"][measure]


def skill(stock: dict, target: str = "up") -> float:
    return 100 * stock["horizons"]["1s"][target]["skill"]


def changes(runs: list[Stocks], symbol: str, *scores: tuple[Callable[[dict], float], int]) -> list[str]:
    """Each score, with its digits, from one run to the next."""
    return [" → ".join(f"{score(run[symbol]):z.{digits}f}" for run in runs) for score, digits in scores]


UP, ANY = (skill, 1), (lambda stock: skill(stock, "any"), 1)
SIDE, GLOBAL, LOG_LOSS = ((lambda s, m=m: published(s, m), 3) for m in ("side", "global", "log_loss"))
AT_ORDER = (lambda stock: stock["cumulative"][MODEL]["global"], 3)


def headline_table() -> str:
    runs = [afternoon_of(fitted()), afternoon_of(fitted(*GROUPS))]
    rows = [[symbol, *changes(runs, symbol, UP, SIDE)] for symbol in CBOE]
    return table(
        ["Cboe's book: alone → with Madrid's", "skill, %: the direction within 1 s", "the next order's side"],
        rows,
    )


def related_table() -> str:
    runs, slow = (
        [afternoon_of(fitted(*each, latency=latency)) for each in ((), GROUPS)]
        for latency in ("10ms", "30ms")
    )
    rows = [
        [
            symbol,
            f"{published(runs[1][symbol], 'orders'):,}",
            *changes(runs, symbol, UP, ANY, SIDE, GLOBAL),
            *changes(slow, symbol, UP, SIDE),
        ]
        for symbol in (*CBOE, *MADRID)
    ]
    headings = "skill, %: `p_up`", "any order", "side", "global", "at 30 ms: `p_up`", "side"
    return table(["book", "orders", *headings], rows)


def spoilt(change: Callable[[dict[str, str]], dict[str, str] | None]) -> Path:
    """Madrid's files, with each row changed or left out."""
    folder = new_folder()
    for path in (path for symbol in MADRID for path in SPAIN.glob(f"madrid/*_{symbol}_*")):
        with gzip.open(path, "rt") as source, (folder / path.stem).open("w") as target:
            reader = csv.DictReader(source, delimiter=";")
            writer = csv.DictWriter(target, reader.fieldnames or (), delimiter=";")
            writer.writeheader()
            writer.writerows(filter(None, map(change, reader)))
    return folder


def moved(seconds: float, *clocks: str) -> Callable[[dict[str, str]], dict[str, str]]:
    by = round(seconds * MICROSECONDS)
    return lambda row: row | {name: str(int(row[name]) + by) for name in clocks if int(row.get(name, 0))}


def checks_table() -> str:
    fits = fitted(*GROUPS)
    runs = {
        "as it is": afternoon_of(fits),
        "its own stamps 50 ms earlier": afternoon_of(fits, spoilt(moved(-0.05, "event_timestamp"))),
        "60 s late": afternoon_of(fits, spoilt(moved(60, "event_timestamp", "epoch"))),
        "silent for 100 s in every 200": afternoon_of(
            fits, spoilt(lambda row: row if int(row["epoch"]) // (100 * MICROSECONDS) % 2 else None)
        ),
        "missing": afternoon_of(fits, SPAIN / "madrid", "--symbols", ",".join(CBOE)),
        "not related, in the fit either": afternoon_of(fitted()),
    }
    rows = [
        [
            name,
            *(f"{skill(run[symbol]):z.1f}" for symbol in CBOE),
            figure(fmean(published(run[symbol], "side") for symbol in CBOE)),
        ]
        for name, run in runs.items()
    ]
    return table(
        ["Madrid's book", f"skill of `p_up`, %: {CBOE[0]}", *CBOE[1:], "their mean side accuracy"], rows
    )


def prior_table() -> str:
    def sample_stocks(*options: str) -> Stocks:
        halves = ("lobster", "databento/ESH4.mbo.dbn.zst", "tardis/btcusdt")
        runs = day_to_day(*DESK, *options), *(afternoon(files, *DESK, *options) for files in halves)
        return {symbol: stock for run in runs for symbol, stock in stocks_in(run).items()}

    others = [sample_stocks("--no-prior"), sample_stocks()]
    runs = [afternoon_of(fitted("--no-prior")) | others[0], afternoon_of(fitted()) | others[1]]
    rows = [
        [symbol, *changes(runs, symbol, GLOBAL, LOG_LOSS, AT_ORDER)]
        + [figure(published(runs[1][symbol], "global", model)) for model in (PAPER, "last-order")]
        for symbol in (*THIN, *MADRID, *CBOE, *others[0])
    ]
    means = (figure(fmean(published(run[symbol], "global") for symbol in THIN)) for run in runs)
    rows.insert(len(THIN), ["**their mean**", " → ".join(means), *[""] * 4])
    headings = (
        "as published",
        "its log loss",
        "at the order",
        "as published: the paper's model",
        "`last-order`",
    )
    return table(["stock", *headings], rows)


def few_orders_table() -> str:
    """Each stock is fitted on only the last orders of its morning."""
    rows = []
    for orders in (50, 100, 250, 500, 1000):
        without, with_prior = (
            afternoon_of(fitted("--max-orders", str(orders), *options)) for options in (("--no-prior",), ())
        )

        def mean(run: Stocks, measure: str, model: str = MODEL) -> str:
            return figure(fmean(published(run[symbol], measure, model) for symbol in (*MADRID, *CBOE)))

        cells = (
            f"{mean(without, measure)} → {mean(with_prior, measure)}" for measure in ("global", "log_loss")
        )
        rows.append([f"{orders:,}", *cells, *(mean(without, m, PAPER) for m in ("global", "log_loss"))])
    return table(["orders fitted", "as published", "its log loss", "the paper's model", "its log loss"], rows)
