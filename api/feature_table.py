"""`tickratio.features`."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from tickratio.engine.arguments import checked
from tickratio.engine.models.fit import Fit
from tickratio.flows.features import Features, settings_for_features
from tickratio.flows.python_options import Options, check_arguments, fits_or_folder
from tickratio.store.params import Params


@checked
def features(
    source: Any,
    params: str | Path | Fit | Sequence[Fit] | None = None,
    hours: str | None = None,
    *,
    as_published: bool = True,
    **options: Any,
) -> pa.Table:
    """A row for each market order of some paths or frames: the orders' columns, `fit`, and every covariate.

    The covariates are those of the last forecast to reach a user before the order, after `latency`. With
    `as_published=False` they are those at the order's own instant, which nobody knows in time.
    Those that rest on fitted quantities use the fit that `params` had in force, and are null where there is
    none. `params` is a folder of fits, or what `tickratio.fit` returned. Other options are those of
    `tickratio replay`, such as `latency="1ms"`.

    >>> import tickratio
    >>> table = tickratio.features("runs/demo-ticks", params="runs/demo/fits", symbols="SIMA.PA")
    >>> {"time", "side", "aggressive", "Z1", "Z4"} <= set(table.column_names)
    True
    """
    given = Options.of(options | {"hours": hours})
    check_arguments(as_published=as_published)
    stored = fits_or_folder(params)
    fits = Params(stored) if stored else None
    table = Features(given.settings(settings_for_features(fits)), fits, as_published)
    streams, notes = given.streams(source)
    parts = sorted(table.tables(streams), key=lambda part: part["symbol"][0].as_py())
    for note in notes + table.notes:
        warnings.warn(note, stacklevel=3)
    return pa.concat_tables([table.schema.empty_table(), *parts])
