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
from tickratio.engine.settings import BASELINE, duration_text
from tickratio.store.dataset import sessions_in
from tickratio.store.fit_store import REPLACED, load_fit
from tickratio.store.order_tables import ORDER_COLUMNS
from tickratio.store.published_forecasts import published_forecasts
from tickratio.store.run_folder import RunFolder
from tickratio.store.score_table import score_table
from tickratio.store.summaries import best_model, scores_of


class Run:
    """What `replay`, `live` or `demo` wrote. Each attribute reads it afresh, so it may be under way.

    The tables are pyarrow's: `.to_pandas()` or `polars.from_arrow` makes a frame of one.

    >>> import tickratio
    >>> run = tickratio.Run("runs/demo")
    >>> len(run.orders) > len(run.predictions) / 3  # three models; the first orders come before any fit
    True
    >>> run.scores.select(["symbol", "session", "model"]).to_pylist()[0]
    {'symbol': 'SIMA.PA', 'session': '2015-01-05', 'model': 'marked-extended'}
    >>> run.published.column_names[:6]
    ['symbol', 'time', 'side', 'aggressive', 'model', 'p_buy']
    >>> list(run.accuracy["stocks"]), run.fits[-1].symbol, run.horizons["horizon"][0].as_py()
    (['SIMA.PA', 'SIMB.PA', 'SIMC.PA'], 'SIMC.PA', '1s')
    """

    @checked
    def __init__(self, path: str | Path) -> None:
        check_type("path", path, (str, os.PathLike), "the path of a run folder")
        self.path = Path(path)
        self._folder = RunFolder(self.path)
        self.simulated: bool = self._folder.simulated

    def __repr__(self) -> str:
        folder = self._folder
        kind = folder.manifest()["command"] + " of SIMULATED data" * self.simulated
        if not (stocks := folder.stock_documents()):
            return f"Run({str(self.path)!r}): {kind}, with no results yet"
        settings = folder.settings()
        scores = scores_of(stocks, settings.models)["cumulative"]
        symbols = [stock["symbol"] for stock in stocks]
        sessions = sorted({session for _, session in sessions_in(folder.orders)})
        predicted, latency = scores[BASELINE]["orders"], duration_text(settings.latency)
        lines = (
            f"Run({str(self.path)!r}): {kind}",
            f"stocks: {', '.join(symbols[:8])}" + f", and {len(symbols) - 8:,} more" * (len(symbols) > 8),
            sessions and f"sessions: {len(sessions):,}, from {sessions[0]} to {sessions[-1]}",
            f"predicted orders: {predicted:,}, with a latency of {latency}",
            best_model(scores),
        )
        return "\n  ".join(line for line in lines if line)

    @property
    def orders(self) -> pa.Table:
        """A row for each market order."""
        return pq.read_table(self._folder.orders, columns=list(ORDER_COLUMNS))

    @property
    def predictions(self) -> pa.Table:
        """A row for each predicted order and model, at the order's own instant. Nobody knows that in time."""
        return pq.read_table(self._folder.predictions)

    @property
    def published(self) -> pa.Table:
        """The same rows, with the last forecast to reach a user before the order. Null if there was none."""
        if not self._folder.published.exists():
            raise InputError(f"{self.path} is of a release that kept no published forecasts: replay it again")
        return published_forecasts(self._folder)

    @property
    def scores(self) -> pa.Table:
        """A row for each stock, session and model, with its scores as published and at the order."""
        return score_table(self._folder)

    @property
    def forecasts(self) -> pa.Table:
        """A row for each forecast and model, if the run kept them all."""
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
