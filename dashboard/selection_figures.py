"""The paper's tables and figures of model selection."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tickratio.dashboard.chosen_sets import RATIO_TITLES, TOP, frequencies
from tickratio.flows.batch.select import Choice
from tickratio.store.files import replacing
from tickratio.store.spreadsheet import write_csv

HEAT_MAP_SETS = 30  # the most chosen; the tables have all
SPREAD_BINS = 12
WITH_SPREAD, WITHOUT_SPREAD = "#1f6fb2", "#d9730d"

Ranking = dict[
    str, list[tuple[str, float]]
]  # by stock: each set and its share of sessions, most chosen first


def write_selection(choices: Sequence[Choice], out: Path, simulated: bool) -> None:
    rankings = {ratio: rank(choices, ratio) for ratio in RATIO_TITLES}
    sides = [choice for choice in choices if choice.ratio == "side"]
    bins = spread_bins(sides)
    tables: dict[str, Iterable[dict[str, Any]]] = {
        "selection": ({k: v for k, v in choice._asdict().items() if k != "table"} for choice in choices),
        "frequencies": (
            {"ratio": ratio, "symbol": symbol, "rank": place, "covariates": name, "frequency": share}
            for ratio, ranking in rankings.items()
            for symbol, sets in ranking.items()
            for place, (name, share) in enumerate(sets, 1)
        ),
        "spread": bins,
        "qaic": (
            {"symbol": c.symbol, "session": c.session, "ratio": c.ratio, "covariates": name, "qaic": qaic}
            for c in choices
            for name, qaic in c.table.items()
        ),
    }
    for name, rows in tables.items():
        write_csv(out / f"{name}.csv", (row | {"simulated": simulated} for row in rows))
    with rc_context({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}):
        figures = {f"heat-map-{r}": _heat_map(ranking, RATIO_TITLES[r]) for r, ranking in rankings.items()}
        figures |= {"top-four": _top_four(rankings), "spread": _spread(bins, sides, rankings["side"])}
        for name, figure in figures.items():
            if simulated:
                figure.suptitle(f"{figure.get_suptitle()} (SIMULATED data)")
            with replacing(out / f"{name}.png") as temporary:
                figure.savefig(temporary, format="png", dpi=130)


def rank(choices: Sequence[Choice], ratio: str) -> Ranking:
    sets: dict[str, list[str]] = {}
    for choice in (choice for choice in choices if choice.ratio == ratio):
        sets.setdefault(choice.symbol, []).append(choice.covariates)
    return {symbol: frequencies(own) for symbol, own in sets.items()}


def spread_bins(sides: Sequence[Choice]) -> list[dict[str, Any]]:
    """Sessions by their mean spread, in bins of equal numbers, with the share whose side ratio took Z3."""
    ordered = sorted(sides, key=lambda choice: choice.mean_spread_ticks)
    groups = np.array_split(np.arange(len(ordered)), min(max(len(ordered) // 3, 1), SPREAD_BINS))
    return [
        {
            "least_spread_ticks": ordered[rows[0]].mean_spread_ticks,
            "greatest_spread_ticks": ordered[rows[-1]].mean_spread_ticks,
            "sessions": len(rows),
            "spread_chosen": fmean("3" in ordered[row].covariates for row in rows),
        }
        for rows in groups
    ]


def _figure(title: str, width: float, height: float) -> Figure:
    figure = Figure(figsize=(min(width, 60), min(height, 60)), layout="constrained")
    figure.suptitle(title)
    return figure


def _heat_map(ranking: Ranking, title: str) -> Figure:
    totals = sum((Counter(dict(sets)) for sets in ranking.values()), Counter[str]())
    names = [name for name, _ in totals.most_common(HEAT_MAP_SETS)]
    shares = [[dict(sets).get(name, 0) for sets in ranking.values()] for name in names]
    figure = _figure(
        f"{title}: sets chosen by QAIC", max(6.5, 3 + 0.3 * len(ranking)), 2.2 + 0.24 * len(names)
    )
    axes = figure.subplots()
    image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    axes.set_xticks(range(len(ranking)), list(ranking), rotation=90 if len(ranking) > 5 else 0)
    axes.set_yticks(range(len(names)), names)
    axes.set_ylabel("covariates")
    if len(ranking) <= 10:
        for (row, column), share in np.ndenumerate(shares):
            colour = "white" if share > 0.55 else "black"
            axes.text(column, row, f"{share:.0%}" if share else "", ha="center", va="center", color=colour)
    figure.colorbar(image, label="share of sessions", format=PercentFormatter(1))
    return figure


def _top_four(rankings: dict[str, Ranking]) -> Figure:
    symbols = list(rankings["side"])
    figure = _figure("The four sets most chosen for each stock", 14, 1.3 + 0.5 * len(symbols))
    for axes, (ratio, ranking) in zip(figure.subplots(1, 3, sharey=True), rankings.items(), strict=True):
        shares = np.full((len(symbols), TOP), np.nan)
        for row, symbol in enumerate(symbols):
            for place, (name, share) in enumerate(ranking.get(symbol, [])[:TOP]):
                shares[row, place], colour = share, "white" if share > 0.55 else "black"
                axes.text(place, row, f"{name}\n{share:.0%}", ha="center", va="center", color=colour, size=9)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        axes.set_title(RATIO_TITLES[ratio])
        axes.set_xticks(range(TOP), ["first", "second", "third", "fourth"])
        axes.set_yticks(range(len(symbols)), symbols)
    return figure


def _spread(bins: list[dict[str, Any]], sides: Sequence[Choice], ranking: Ranking) -> Figure:
    figure = _figure("The spread (Z3) in the side ratio, against the mean spread in ticks", 12, 4.8)
    left, right = figure.subplots(1, 2, sharey=True)
    labels = [
        f"{row['least_spread_ticks']:.3g} to {row['greatest_spread_ticks']:.3g}\nn = {row['sessions']}"
        for row in bins
    ]
    left.bar_label(
        left.bar(range(len(bins)), [r["spread_chosen"] for r in bins], color=WITH_SPREAD), fmt="{:.0%}"
    )
    left.set_xticks(range(len(bins)), labels, rotation=90 if len(bins) > 5 else 0)
    left.set(xlabel="a session's mean spread, in ticks", ylabel="share of sessions with Z3", ylim=(0, 1.08))
    left.yaxis.set_major_formatter(PercentFormatter(1))
    for symbol, ((name, share), *_) in ranking.items():
        spread = fmean(choice.mean_spread_ticks for choice in sides if choice.symbol == symbol)
        colour, marker, label = (
            (WITH_SPREAD, "o", "has Z3") if "3" in name else (WITHOUT_SPREAD, "s", "lacks Z3")
        )
        right.scatter(spread, share, color=colour, marker=marker, label=label)
        right.annotate(symbol, (spread, share), (5, 4), textcoords="offset points", size=8)
    right.set(xlabel="a stock's mean spread, in ticks", ylabel="share of its most chosen set")
    right.margins(x=0.12)
    legend = {label: handle for handle, label in zip(*right.get_legend_handles_labels(), strict=True)}
    right.legend(legend.values(), legend, title="most chosen set", frameon=False)
    return figure
