"""`tickratio.features`."""

import warnings
from pathlib import Path
from typing import Any

import pyarrow as pa

from tickratio.flows.features import Features
from tickratio.flows.python_options import Options
from tickratio.store.fit_store import check_folder


def features(
    source: Any,
    params: str | Path | None = None,
    hours: str | None = None,
    *,
    as_published: bool = False,
    **options: Any,
) -> pa.Table:
    """A row for each market order of some paths or frames: the orders' columns, `fit`, and every covariate.

    The covariates are those at the order's instant, or with `as_published` those of the forecast that it met.
    Those that rest on fitted quantities use the latest fit in `params` that ends at or before the order, and
    are null where there is none. Other options are those of `tickratio replay`, such as `latency="1ms"`.
    """
    given = Options.of(options | {"hours": hours})
    table = Features(given.settings(), check_folder(Path(params)) if params else None, as_published)
    streams, notes = given.streams(source)
    parts = [part for stream in streams for part in table.tables(stream)]
    for note in notes + table.notes:
        warnings.warn(note, stacklevel=2)
    return pa.concat_tables([table.schema.empty_table(), *parts])
