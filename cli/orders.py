"""`tickratio orders`, `inspect` and `convert`: the commands that only read ticks."""

from pathlib import Path
from typing import Annotated

from typer import Option

from tickratio.cli.groups import with_groups
from tickratio.cli.options import Paths, check_new_file
from tickratio.flows.options import FileOptions, MarketOptions, Overwrite, StockOptions, Workers


@with_groups
def orders(
    paths: Paths,
    out: Annotated[Path, Option(metavar="FILE.parquet", help="Where to write the orders.")],
    market: MarketOptions,
    files: FileOptions,
    overwrite: Overwrite = False,
    workers: Workers = 1,
) -> None:
    """Rebuild the market orders, and say what was matched and what was left out."""
    from tickratio.cli import display, inputs
    from tickratio.store.export import export_orders

    check_new_file(out, overwrite)
    settings = market.settings()
    with inputs.scratch_run(inputs.open_streams(paths, files, market), settings, workers) as run:
        count = export_orders(run, out)
        display.show_sessions(run.days(run.sessions), run.manifest()["simulated"])
    display.say(f"Wrote {count:,} orders to {out}")


@with_groups
def inspect(paths: Paths, market: MarketOptions, files: FileOptions, workers: Workers = 1) -> None:
    """Show how files would be read, before a long run.

    Gives the format, stocks, sessions, hours, clock lag, match rate and what would be left out.
    """
    from tickratio.cli import display, inputs

    settings, streams = market.settings(), inputs.open_streams(paths, files, market)
    rows = [(s.symbol, s.format, f"{len(s.files):,}", f"{s.size / 1e6:,.1f}") for s in streams]
    display.show_table("Input", ("stock", "format", "files", "MB"), rows, ("stock", "format"))
    with inputs.scratch_run(streams, settings, workers, keep_orders=False) as run:
        display.show_sessions(run.days(run.sessions), run.manifest()["simulated"])


@with_groups
def convert(
    paths: Paths,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write a folder for each stock.")],
    market: StockOptions,
    files: FileOptions,
) -> None:
    """Write ticks as Parquet, which reads faster in repeated studies."""
    from tickratio.cli import display, inputs
    from tickratio.replay import convert as converter
    from tickratio.store.files import write_json

    streams = inputs.open_streams(paths, files, market)
    simulated = inputs.is_simulated(streams)

    def label(folder: Path) -> None:
        if simulated:
            write_json(folder / inputs.SIMULATION_MANIFEST, {"format": 1, "simulated": True})

    written = converter.convert(streams, out, market.market(), label)
    inputs.warn_of_reading(streams)
    display.say(f"Wrote {len(written):,} files for {len(streams):,} stocks to {out}")
