"""`tickratio features`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from tickratio.cli.groups import with_groups
from tickratio.cli.options import Paths, check_new_file
from tickratio.flows.group_options import Related
from tickratio.flows.options import (
    FileOptions,
    Latency,
    MarketOptions,
    ModelOptions,
    Overwrite,
    Plugin,
    Throttle,
)


@with_groups
def features(
    paths: Paths,
    out: Annotated[Path, Option(metavar="FILE.parquet", help="Where to write the table.")],
    *,
    params: Annotated[
        Path | None, Option(metavar="DIR", help="Earlier fits, which most covariates need.")
    ] = None,
    as_published: Annotated[
        bool, Option("--as-published", help="The covariates of the forecast that each order met.")
    ] = False,
    latency: Latency = None,
    throttle: Throttle = None,
    related: Related = None,
    plugin: Plugin = None,
    market: MarketOptions,
    files: FileOptions,
    overwrite: Overwrite = False,
) -> None:
    """Write each market order with every covariate, for use elsewhere."""
    import pyarrow.parquet as pq

    from tickratio.cli import display, inputs
    from tickratio.flows.features import Features, settings_for_features
    from tickratio.store.files import replacing
    from tickratio.store.fit_store import check_folder

    check_new_file(out, overwrite)
    model = ModelOptions(plugin=plugin, latency=latency, throttle=throttle, related=related)
    settings = market.settings(**model.fields(settings_for_features(params), files.venues))
    table, count = Features(settings, params and check_folder(params), as_published), 0
    streams = inputs.open_streams(paths, files, market, related)
    with replacing(out) as temporary, pq.ParquetWriter(temporary, table.schema) as writer:
        for part in table.tables(streams):
            writer.write_table(part)
            count += len(part)
    inputs.warn_all(table.notes)
    label = " SIMULATED" if inputs.is_simulated(streams) else ""
    display.say(f"Wrote {count:,}{label} orders with {len(table.names)} covariates to {out}")
