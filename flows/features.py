"""Each order with every covariate, for use elsewhere."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from tickratio.engine.core.arrays import Duties
from tickratio.engine.core.offline import settled
from tickratio.engine.covariates.paper import EXCITATIONS
from tickratio.engine.covariates.plugins import PLUGINS, covariates_of
from tickratio.engine.covariates.register import NEEDS_FIT, SYMMETRY
from tickratio.engine.covariates.scales import HAWKES_STREAMS, Hawkes, Scales
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.kinds import parse_model
from tickratio.engine.orders.order import ORDER
from tickratio.engine.records import FOREVER, NEVER
from tickratio.engine.settings import BASELINE, Settings
from tickratio.replay.streams.stream import Stream
from tickratio.replay.venues import market_of
from tickratio.store.columns import labels, numbers, table_of
from tickratio.store.fit_store import StockFits, settings_of
from tickratio.store.order_tables import public_columns
from tickratio.store.session_summary import session_summary


def timing_of(params: Path | None) -> dict[str, Any]:
    """The stored fits' settings that decide which forecast an order met."""
    return {name: value for name, value in settings_of(params).items() if name in ("latency", "throttle")}


class Features:
    """An order with no earlier fit has nulls in the covariates that need one, and in `fit`."""

    def __init__(self, settings: Settings, params: Path | None, as_published: bool) -> None:
        self.settings, self.params, self.as_published = settings, params, as_published
        used = (covariate for model in settings.models for covariate in parse_model(model).covariates)
        built_in = (name for name in SYMMETRY if name not in EXCITATIONS)
        self.names = list(dict.fromkeys((*built_in, *covariates_of(settings.plugins), *used)))
        self.needs_fit = np.array([name in NEEDS_FIT or name in PLUGINS for name in self.names])
        self.schema = self._table(
            "", np.empty(0, ORDER), np.empty((0, len(self.names))), np.empty(0, int), []
        ).schema
        self.core_settings = replace(settings, models=(BASELINE,), horizons=())  # no model is run
        self.notes: list[str] = []

    def tables(self, stream: Stream) -> Iterator[pa.Table]:
        symbol, fits, unfitted = stream.symbol, _WithStandIn(stream.symbol, self.params), 0
        duties = Duties(keeps_for_refit=False, describes_all=True)
        for batch in settled(symbol, market_of(symbol), stream.read(), self.core_settings, fits, duties):
            # A row for each order and forecast. The last is for an order that met no forecast.
            count, ids = len(batch.orders) + len(batch.forecasts), [fits.stand_in.id]
            x, fit = np.full((count + 1, len(self.names)), np.nan), np.zeros(count + 1, int)
            for stretch in (each for each in batch.stretches if each.of_forecasts == self.as_published):
                rows = stretch.chances
                ids += [stretch.fit.id] * (stretch.fit.id not in ids)
                x[rows], fit[rows] = stretch.table.columns(self.names), ids.index(stretch.fit.id)
            x[np.ix_(fit == 0, self.needs_fit)] = np.nan
            chosen = np.arange(len(batch.orders))
            if self.as_published:
                met = batch.met["forecasts"][:, 0]
                chosen = np.where(met >= 0, len(batch.orders) + met, -1)
            unfitted += int((fit[chosen] == 0).sum())
            if len(chosen):
                yield self._table(symbol, batch.orders, x[chosen], fit[chosen], ids)
            if batch.closes:
                day, last_tick = session_summary(batch.progress, self.settings), batch.progress.last_tick
                newest = fits.between(last_tick, last_tick)[-1]
                old_fit = newest is not fits.stand_in and newest.age_warning(batch.progress.session.open)
                texts = filter(None, [*day["warnings"], old_fit])
                self.notes += [f"{symbol} {day['session']}: {text}" for text in texts]
        self.notes += [*stream.notes, *stream.bad_rows.messages]
        if unfitted:
            self.notes.append(
                f"{unfitted:,} orders of {symbol} have no earlier fit, so the covariates that need one are "
                "null. Give the --params of `tickratio fit` on earlier ticks"
            )

    def _table(
        self, symbol: str, orders: np.ndarray, x: np.ndarray, fit: np.ndarray, ids: list[str]
    ) -> pa.Table:
        columns = public_columns(symbol, orders) | {"fit": labels(fit, ids)}
        table = table_of(
            {
                name: c.cast(pa.string()) if pa.types.is_dictionary(c.type) else c
                for name, c in columns.items()
            }
        )
        fit_ids = _with_nulls(table["fit"].chunk(0), fit == 0)
        covariates = (_with_nulls(numbers(values), np.isnan(values)) for values in x.T)
        return pa.Table.from_arrays(
            [*table.columns[:-1], fit_ids, *covariates], [*table.schema.names, *self.names]
        )


def _with_nulls(array: pa.Array, missing: np.ndarray) -> pa.Array:
    valid = pa.py_buffer(np.packbits(~missing, bitorder="little"))
    return pa.Array.from_buffers(array.type, len(array), [valid, *array.buffers()[1:]])


class _WithStandIn:
    """The stored fits, after a blank one, so that covariates that need no fit are there from the start."""

    def __init__(self, symbol: str, params: Path | None) -> None:
        self.stand_in, self.stored = _stand_in(), StockFits(symbol, params) if params else None

    def between(self, start: int, end: int) -> list[Fit]:
        return [self.stand_in, *(self.stored.between(start, end) if self.stored else ())]

    def by_id(self, fit_id: str) -> None:
        """No forecast has gone out."""

    def next_end(self, after: int) -> int:
        return self.stored.next_end(after) if self.stored else FOREVER


def _stand_in() -> Fit:
    hawkes = dict.fromkeys(HAWKES_STREAMS, Hawkes(1.0, 0.0, 1.0)._asdict())
    scales = Scales(1.0, 1.0, np.ones(1), np.full(2, 0.5)).to_json()
    return Fit(
        {"id": "none", "symbol": "", "end_ns": NEVER, "hawkes": hawkes, "models": {}, **scales}, (BASELINE,)
    )
