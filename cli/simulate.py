"""`tickratio simulate`."""

from pathlib import Path
from typing import Annotated

import typer


def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder for the files.")],
    stocks: Annotated[int, typer.Option(help="How many stocks. Each has its own parameters.")] = 3,
    days: Annotated[int, typer.Option(help="How many full trading days in Paris, from 5 January 2015.")] = 3,
    orders: Annotated[
        int, typer.Option(help="Market orders for each stock and day. Each brings about 12 rows.")
    ] = 4000,
    levels: Annotated[int, typer.Option(help="Levels on each side of the book.")] = 5,
    seed: Annotated[int, typer.Option(help="The same seed gives the same files.")] = 0,
    one_file: Annotated[
        bool, typer.Option("--one-file", help="Put every stock and day in one trades and one depth file.")
    ] = False,
    independent: Annotated[
        bool,
        typer.Option("--independent", help="Draw orders with fixed chances, so that nothing is predictable."),
    ] = False,
) -> None:
    """Write synthetic Tick History files whose orders follow a known marked ratio model."""
    from rich.console import Console
    from rich.progress import Progress

    from tickratio.replay.simulation import simulator

    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as progress:
        task = progress.add_task("Simulating", total=stocks * days)
        written = simulator.simulate(
            out,
            stocks=stocks,
            days=days,
            orders_per_day=orders,
            levels=levels,
            seed=seed,
            one_file=one_file,
            independent=independent,
            on_session=lambda: progress.advance(task),
        )
    Console(markup=False, highlight=False, soft_wrap=True).print(
        f"Simulated {written.orders:,} market orders, {written.days[0]} to {written.days[-1]}: "
        f"{written.trades:,} trades and {written.book_rows:,} book rows in {len(written.files):,} files.\n"
        f"Tick files:       {out}\n"
        f"True parameters:  {out / simulator.MANIFEST}\n"
        f"True orders:      {out / 'truth'}"
    )
