"""A run folder, from Python."""

import os
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from tickratio.engine.arguments import check_type, checked
from tickratio.engine.errors import InputError
from tickratio.engine.models.fit import Fit
from tickratio.store.fit_store import REPLACED, load_fit
from tickratio.store.order_tables import ORDER_COLUMNS
from tickratio.store.run_folder import RunFolder


class Run:
    """What `replay`, `live` or `demo` wrote. Each attribute reads it afresh, so it may be under way.

    The tables are pyarrow's: `.to_pandas()` or `polars.from_arrow` makes a frame of one.
    """

    @checked
    def __init__(self, path: str | Path) -> None:
        check_type("path", path, (str, os.PathLike), "the path of a run folder")
        self.path = Path(path)
        self._folder = RunFolder(self.path)
        self.simulated: bool = self._folder.simulated

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @property
    def orders(self) -> pa.Table:
        return pq.read_table(self._folder.orders, columns=list(ORDER_COLUMNS))

    @property
    def predictions(self) -> pa.Table:
        return pq.read_table(self._folder.predictions)

    @property
    def forecasts(self) -> pa.Table:
        if not self._folder.forecasts.exists():
            raise InputError(f"{self.path} has no forecasts: replay with --forecasts")
        return pq.read_table(self._folder.forecasts)

    @property
    def horizons(self) -> pa.Table:
        """The scored forecasts within each horizon, with their outcomes."""
        if not self._folder.horizons.exists():
            raise InputError(f"{self.path} has no forecasts within a horizon: replay with --horizon 1s")
        return pq.read_table(self._folder.horizons)

    @property
    def accuracy(self) -> dict[str, Any]:
        """The content of accuracy.json."""
        return self._folder.read(self._folder.accuracy_file)

    @property
    def fits(self) -> list[Fit]:
        """Those that the run made or used, by stock and then oldest first. Each can drive a `Forecaster`."""
        paths = (self._folder.fits.glob(f"*/{folder}[0-9]*.json") for folder in (f"{REPLACED}/", ""))
        fits = map(load_fit, chain(*paths))
        return sorted(fits, key=lambda fit: (fit.symbol, fit.end, fit.document["kind"] != "warmup"))
