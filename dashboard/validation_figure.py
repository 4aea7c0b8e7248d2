"""The figure of Example 1: the estimator's mean, deviation and coverage against the horizon."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter, StrMethodFormatter

from tickratio.engine.estimators.example_one import PUBLISHED, TRUE_VALUES, Experiment, theoretical_deviations

SYMBOLS = (r"$\hat\theta^1_1$", r"$\hat\rho^{0,1}_1$", r"$\hat\rho^{1,1}_1$")
OURS, PAPER, THEORY = "#1f6fb2", "#d9730d", "#444444"
TWO_SIDED_95 = 1.96


def validation_figure(experiments: Sequence[Experiment]) -> Figure:
    """A column for each parameter. Bars are 95% Monte Carlo intervals."""
    experiments = sorted(experiments, key=lambda experiment: experiment.horizon)
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    simulations = len(experiments[0].estimates)
    figure.suptitle(f"Example 1 on simulated data: {simulations:,} paths for each horizon")
    grid = figure.subplots(3, 3, sharex=True)
    for j, (deviations, means, coverage) in enumerate(grid.T):
        deviations.set_title(f"{SYMBOLS[j]}, true value {TRUE_VALUES[j]:g}")
        _draw_deviations(deviations, experiments, j)
        _draw_means(means, experiments, j)
        _draw_coverage(coverage, experiments, j)
        coverage.set_xlabel("horizon $T$")
    labels = ("standard deviation", "bias, in limit standard deviations", "coverage of 95% intervals")
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    for axes in grid.flat:
        axes.set_xscale("log")
        axes.set_xticks([e.horizon for e in experiments], [f"{e.horizon:,.10g}" for e in experiments])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_ours(
    axes: Axes, experiments: Sequence[Experiment], values: list[float], errors: list[float]
) -> None:
    horizons = [e.horizon for e in experiments]
    bars = TWO_SIDED_95 * np.array(errors)
    label = "tickratio, with its 95% Monte Carlo interval"
    axes.errorbar(horizons, values, bars, fmt="o", markersize=4, color=OURS, label=label)


def _draw_published(axes: Axes, values: dict[float, float]) -> None:
    if values:
        label = "published by Muni Toke and Yoshida"
        axes.plot(list(values), list(values.values()), "s", ms=8, mfc="none", color=PAPER, label=label)


def _published_horizons(experiments: Sequence[Experiment]) -> list[float]:
    return [e.horizon for e in experiments if e.horizon in PUBLISHED]


def _draw_deviations(axes: Axes, experiments: Sequence[Experiment], j: int) -> None:
    ends = (experiments[0].horizon / 1.2, experiments[-1].horizon * 1.2)
    axes.plot(
        ends, [theoretical_deviations(end)[j] for end in ends], color=THEORY, lw=1, label="limit theory"
    )
    _draw_published(axes, {T: PUBLISHED[T].deviation[j] for T in _published_horizons(experiments)})
    _draw_ours(
        axes, experiments, [e.deviation[j] for e in experiments], [e.deviation_error[j] for e in experiments]
    )
    axes.set_yscale("log", subs=(2, 5))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    low, high = axes.get_ylim()
    axes.yaxis.set_minor_formatter(StrMethodFormatter("{x:g}") if high < 1000 * low else NullFormatter())


def _draw_means(axes: Axes, experiments: Sequence[Experiment], j: int) -> None:
    def bias(mean: float, horizon: float) -> float:
        return (mean - TRUE_VALUES[j]) / theoretical_deviations(horizon)[j]

    axes.axhline(0, color=THEORY, lw=1)
    _draw_published(axes, {T: bias(PUBLISHED[T].mean[j], T) for T in _published_horizons(experiments)})
    _draw_ours(
        axes,
        experiments,
        [bias(e.mean[j], e.horizon) for e in experiments],
        [e.mean_error[j] / e.theory[j] for e in experiments],
    )


def _draw_coverage(axes: Axes, experiments: Sequence[Experiment], j: int) -> None:
    axes.axhline(0.95, color=THEORY, lw=1)
    errors = [e.covered[:, j].std() / np.sqrt(len(e.covered)) for e in experiments]
    _draw_ours(axes, experiments, [e.coverage[j] for e in experiments], errors)
    axes.set_ylim(min(0.9, axes.get_ylim()[0]), 1.0)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
