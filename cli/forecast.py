"""`tickratio forecast`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from tickratio.cli.groups import with_groups
from tickratio.cli.options import Paths, check_new_file
from tickratio.flows.group_options import Related
from tickratio.flows.options import (
    FileOptions,
    MarketOptions,
    ModelOptions,
    Overwrite,
    Plugin,
    PredictOptions,
)

_At = Annotated[
    Path | None,
    Option(metavar="FILE", help="CSV or Parquet with a column `time`, and perhaps `symbol`: a row for each."),
]
_Every = Annotated[str | None, Option(metavar="TIME", help="A row so often in the hours, such as 250ms.")]


@with_groups
def forecast(
    paths: Paths,
    params: Annotated[Path, Option(metavar="DIR", help="Fits of earlier data.")],
    out: Annotated[Path, Option(metavar="FILE.parquet", help="Where to write the table.")],
    *,
    at: _At = None,
    every: _Every = None,
    horizon: Annotated[str | None, Option(metavar="TIME", help="Add the fields of this horizon.")] = None,
    model: Annotated[str | None, Option(metavar="NAME", help="Of the fits'. Default: their first.")] = None,
    related: Related = None,
    plugin: Plugin = None,
    market: MarketOptions,
    files: FileOptions,
    overwrite: Overwrite = False,
) -> None:
    """Write the forecasts after each tick, or at chosen times. Each uses only ticks up to its time."""
    from tickratio.cli import display, inputs
    from tickratio.flows.asked_times import read_asked_times
    from tickratio.flows.forecast_table import ForecastTable
    from tickratio.flows.python_options import Options, params_of
    from tickratio.store.export import write_tables

    check_new_file(out, overwrite)
    options = Options(ModelOptions(plugin=plugin, related=related), PredictOptions(), market, files)
    options.model.load_plugins()
    asked = read_asked_times(at) if at else None
    table = ForecastTable(params_of("params", params, model), options, asked, every, horizon)
    streams = inputs.open_streams(paths, files, market, related)
    simulated = inputs.is_simulated(streams)
    count = write_tables(out, table.schema, table.tables(streams), simulated)
    inputs.warn_all(table.notes)
    display.say(f"Wrote {count:,}{' SIMULATED' * simulated} rows of forecasts to {out}")
