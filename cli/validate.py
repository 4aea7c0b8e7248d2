"""`tickratio validate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rich.table import Table

    from tickratio.engine.estimators.example_one import Experiment

FIGURE, TABLE = "example-one.png", "example-one.csv"
# Where more fits than this are degenerate, the figures reflect the bound, which the paper does not state.
MOST_DEGENERATE = 0.002
LARGE_GAP = 3.0  # standard errors


def validate(
    simulations: Annotated[int, typer.Option(help="Simulated paths for each horizon.")] = 1000,
    horizons: Annotated[
        str, typer.Option(metavar="T,T,...", help="Lengths of the paths. The default is the paper's.")
    ] = "10,30,100,300,1000,3000",
    seed: Annotated[int, typer.Option(help="The same seed gives the same table.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help=f"Also write {FIGURE} and {TABLE} in this folder.")
    ] = None,
) -> None:
    """Check the estimator on the paper's Example 1: simulate it, and compare with the published table."""
    from rich.console import Console
    from rich.progress import Progress

    from tickratio.engine.estimators.example_one import run_experiment

    lengths = _parse_horizons(horizons)
    if out is not None:
        _prepare_folder(out)
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as progress:
        task = progress.add_task("Simulating and fitting", total=len(lengths) * simulations)
        experiments = [run_experiment(T, simulations, seed, lambda: progress.advance(task)) for T in lengths]

    console = Console(markup=False, highlight=False)
    console.print(_table(experiments))
    for remark in _remarks(experiments):
        console.print(remark)
    if out is not None:
        from tickratio.dashboard.validation_figure import validation_figure

        _write_csv(out / TABLE, experiments)
        validation_figure(experiments).savefig(out / FIGURE, dpi=130)
        console.print(f"Wrote {out / FIGURE} and {out / TABLE}", soft_wrap=True)


def _parse_horizons(text: str) -> list[float]:
    from tickratio.engine.errors import InputError
    from tickratio.engine.estimators.example_one import check_horizon

    try:
        horizons = sorted({float(part) for part in text.split(",")})
    except ValueError:
        raise InputError(f"cannot read the horizons {text!r}: write numbers such as 100,300,1000") from None
    for horizon in horizons:
        check_horizon(horizon)
    return horizons


def _prepare_folder(out: Path) -> None:
    from tempfile import TemporaryFile

    from tickratio.engine.errors import InputError

    try:
        for name in (FIGURE, TABLE):
            if (out / name).exists():
                raise InputError(f"{out / name} already exists: remove it, or choose another folder")
        out.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(f"cannot write in {out}: {error.strerror}. Choose another folder") from None


def _table(experiments: Sequence["Experiment"]) -> "Table":
    from rich import box
    from rich.table import Table

    from tickratio.engine.estimators.example_one import PARAMETERS, PUBLISHED, TRUE_VALUES

    title = f"Example 1 on simulated data: {len(experiments[0].estimates):,} paths for each horizon"
    table = Table(title=title, box=box.HORIZONTALS, pad_edge=False)
    table.add_column("T", justify="right")
    table.add_column("")
    for name, value in zip(PARAMETERS, TRUE_VALUES, strict=True):
        table.add_column(f"{name}\n= {value:g}", justify="right")
        table.add_column("\npaper", justify="right", style="dim")
    for experiment in experiments:
        published = PUBLISHED.get(experiment.horizon)
        horizon = f"{experiment.horizon:,.10g}"
        for label, statistic in (("mean", "mean"), ("sd", "deviation"), ("sd in theory", "theory")):
            ours = [f"{value:.3f}" for value in getattr(experiment, statistic)]
            theirs = [f"{value:.3f}" for value in getattr(published, statistic)] if published else [""] * 3
            table.add_row(horizon, label, *(cell for pair in zip(ours, theirs, strict=True) for cell in pair))
            horizon = ""
        table.add_row("", "95% coverage", *_shares(experiment.coverage.tolist()))
        if experiment.degenerate.any():
            table.add_row("", "degenerate fits", *_shares(experiment.degenerate.mean(axis=0).tolist()))
        table.add_section()
    return table


def _shares(shares: list[float]) -> list[str]:
    return [cell for share in shares for cell in (f"{share:.1%}", "")]


def _remarks(experiments: Sequence["Experiment"]) -> list[str]:
    import numpy as np

    from tickratio.engine.estimators.example_one import BOUND, PUBLISHED

    remarks = []
    regular = [e for e in experiments if e.degenerate.mean(axis=0).max() <= MOST_DEGENERATE]
    if compared := [e for e in regular if e.horizon in PUBLISHED]:
        gaps = np.abs([e.gaps_to_published() for e in compared])
        horizons = ", ".join(f"{e.horizon:g}" for e in compared)
        remarks.append(
            f"At T = {horizons}, {(gaps <= LARGE_GAP).sum()} of {gaps.size} "
            f"means and deviations are within {LARGE_GAP:g} Monte Carlo standard errors of the paper's. "
            f"The largest gap is {gaps.max():.1f}."
        )
    if any(e.degenerate.any() for e in experiments):
        remarks.append(
            f"A degenerate fit has no events, or separated ones, which put it on the bound of {BOUND:g}. "
            "The paper states no bound, so its figures are not comparable where such fits are common."
        )
    return remarks


def _write_csv(path: Path, experiments: Sequence["Experiment"]) -> None:
    from tickratio.engine.estimators.example_one import PARAMETERS, PUBLISHED, TRUE_VALUES, Published
    from tickratio.store.spreadsheet import write_csv

    statistics = ("mean", "mean_error", "deviation", "deviation_error", "theory", "coverage")
    rows = [
        {
            "data": "simulated",
            "horizon": f"{experiment.horizon:.10g}",
            "simulations": len(experiment.estimates),
            "parameter": parameter,
            "true_value": TRUE_VALUES[j],
            **{name: f"{getattr(experiment, name)[j]:.6g}" for name in statistics},
            "degenerate_share": f"{experiment.degenerate[:, j].mean():.6g}",
            **{
                f"published_{name}": getattr(PUBLISHED[experiment.horizon], name)[j]
                if experiment.horizon in PUBLISHED
                else ""
                for name in Published._fields
            },
        }
        for experiment in experiments
        for j, parameter in enumerate(PARAMETERS)
    ]
    write_csv(path, rows)
