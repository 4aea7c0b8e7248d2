"""`tickratio.features`."""

import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from tickratio.engine.arguments import checked
from tickratio.engine.models.fit import Fit
from tickratio.flows.features import Features, settings_for_features
from tickratio.flows.python_options import Options, check_arguments, fits_or_folder
from tickratio.store.fit_store import FitStore, check_folder


@checked
def features(
    source: Any,
    params: str | Path | Fit | Sequence[Fit] | None = None,
    hours: str | None = None,
    *,
    as_published: bool = False,
    **options: Any,
) -> pa.Table:
    """A row for each market order of some paths or frames: the orders' columns, `fit`, and every covariate.

    The covariates are those at the order's instant, or with `as_published` those of the forecast that it met.
    Those that rest on fitted quantities use the latest fit in `params` that ends at or before the order, and
    are null where there is none. `params` is a folder of fits, or what `tickratio.fit` returned. Other
    options are those of `tickratio replay`, such as `latency="1ms"`.
    """
    given = Options.of(options | {"hours": hours})
    check_arguments(as_published=as_published)
    with _store_of(fits_or_folder(params)) as store:
        table = Features(given.settings(settings_for_features(store)), store, as_published)
        streams, notes = given.streams(source)
        parts = sorted(table.tables(streams), key=lambda part: part["symbol"][0].as_py())
    for note in notes + table.notes:
        warnings.warn(note, stacklevel=3)
    return pa.concat_tables([table.schema.empty_table(), *parts])


@contextmanager
def _store_of(params: Path | list[Fit] | None) -> Iterator[Path | None]:
    if not isinstance(params, list):
        yield params and check_folder(params)
        return
    with tempfile.TemporaryDirectory(prefix="tickratio-") as folder:
        for fit in params:
            FitStore(Path(folder)).save(fit.document, durable=False)
        yield Path(folder)
