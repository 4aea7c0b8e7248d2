"""`tickratio features`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from tickratio.cli.groups import with_groups
from tickratio.cli.options import Paths, check_new_file
from tickratio.engine.settings import duration_text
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
        bool,
        Option(
            "--as-published/--at-order",
            help="The covariates of the forecast that each order met; or those at the order's own instant, "
            "which nobody knows in time.",
        ),
    ] = True,
    latency: Latency = None,
    throttle: Throttle = None,
    related: Related = None,
    plugin: Plugin = None,
    market: MarketOptions,
    files: FileOptions,
    overwrite: Overwrite = False,
) -> None:
    """Write each market order with every covariate, for use elsewhere."""
    from tickratio.cli import display, inputs
    from tickratio.flows.features import Features, settings_for_features
    from tickratio.store.export import write_tables
    from tickratio.store.params import Params

    check_new_file(out, overwrite)
    fits = Params(params) if params else None
    model = ModelOptions(plugin=plugin, latency=latency, throttle=throttle, related=related)
    settings = market.settings(**model.fields(settings_for_features(fits), files.venues))
    table = Features(settings, fits, as_published)
    streams = inputs.open_streams(paths, files, market, related)
    simulated = inputs.is_simulated(streams)
    count = write_tables(out, table.schema, table.tables(streams), simulated)
    inputs.warn_all(table.notes)
    when = (
        f"as published with a latency of {duration_text(settings.latency)}"
        if as_published
        else "at the order"
    )
    display.say(
        f"Wrote {count:,}{' SIMULATED' * simulated} orders to {out}: {len(table.names)} covariates, {when}"
    )
