"""Each order with every covariate, for use elsewhere."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from tickratio.engine.core.arrays import Duties
from tickratio.engine.core.offline import Settled, settled_together
from tickratio.engine.covariates.paper import EXCITATIONS
from tickratio.engine.covariates.plugins import PLUGINS, covariates_of
from tickratio.engine.covariates.register import NEEDS_FIT, SYMMETRY
from tickratio.engine.covariates.related import RELATED_NAMES
from tickratio.engine.covariates.scales import HAWKES_STREAMS, Hawkes, Scales
from tickratio.engine.market import Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.kinds import parse_model
from tickratio.engine.orders.order import ORDER
from tickratio.engine.records import FOREVER, NEVER
from tickratio.engine.settings import BASELINE, Settings
from tickratio.replay.streams.stream import Stream
from tickratio.replay.streams.together import by_group, read_group
from tickratio.replay.venues import market_of
from tickratio.store.columns import labels, numbers, table_of, with_nulls
from tickratio.store.fit_store import settings_of
from tickratio.store.order_tables import public_columns
from tickratio.store.params import Params
from tickratio.store.session_summary import session_summary

_NO_FIT = "none"  # the id of the stand-in


def settings_for_features(params: Params | None) -> dict[str, Any]:
    """The stored fits' settings that decide which forecast an order met, and what that knew."""
    wanted = ("latency", "throttle", "related")
    return (
        {name: value for name, value in settings_of(params.given).items() if name in wanted} if params else {}
    )


class Features:
    """An order with no earlier fit has nulls in the covariates that need one, and in `fit`.

    As published, one that no forecast reached in time, as at the open, has nothing but nulls there.
    """

    def __init__(self, settings: Settings, params: Params | None, as_published: bool) -> None:
        self.settings, self.params, self.as_published = settings, params, as_published
        used = (covariate for model in settings.models for covariate in parse_model(model).covariates)
        left_out = (*EXCITATIONS, *(() if settings.groups else RELATED_NAMES))
        built_in = (name for name in SYMMETRY if name not in left_out)
        self.names = list(dict.fromkeys((*built_in, *covariates_of(settings.plugins), *used)))
        self.needs_fit = np.array([name in NEEDS_FIT or name in PLUGINS for name in self.names])
        self.schema = self._table(
            "", np.empty(0, ORDER), np.empty((0, len(self.names))), np.empty(0, int), []
        ).schema
        self.core_settings = replace(settings, models=(BASELINE,), horizons=())  # no model is run
        self.notes: list[str] = []

    def tables(self, streams: Sequence[Stream]) -> Iterator[pa.Table]:
        """Each has the next orders of one stock."""
        duties, unfitted = Duties(keeps_for_refit=False, describes_all=True), Counter[str]()
        for group in by_group(streams, self.settings.groups).values():
            for batch in settled_together(read_group(group), self.core_settings, duties, self._new_stock):
                if len(batch.orders):
                    table = self._table(batch.stock.symbol, batch.orders, *self._covariates(batch))
                    met_none = np.count_nonzero(batch.met["forecasts"][:, 0] < 0) * self.as_published
                    unfitted[batch.stock.symbol] += table["fit"].null_count - int(met_none)
                    yield table
                if batch.closes:
                    self._note_session(batch)
            for stream in group:
                self.notes += stream.warnings
                if count := unfitted[stream.symbol]:
                    self.notes.append(
                        f"{count:,} orders of {stream.symbol} have no earlier fit, so the covariates that "
                        "need one are null. Give the --params of `tickratio fit` on earlier ticks"
                    )

    def _new_stock(self, symbol: str) -> tuple[Market, "_WithStandIn"]:
        return market_of(symbol), _WithStandIn(symbol, self.params)

    def _covariates(self, batch: Settled) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Return each order's, the place of its fit among the ids, and those ids."""
        # A row for each order and forecast. The last is for an order that met no forecast.
        count, ids = len(batch.orders) + len(batch.forecasts), [_NO_FIT]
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
        return x[chosen], fit[chosen], ids

    def _note_session(self, batch: Settled) -> None:
        progress = batch.progress
        day = session_summary(progress, self.settings)
        newest = batch.stock.source.between(progress.last_tick, progress.last_tick)[-1]
        old_fit = newest.id != _NO_FIT and newest.age_warning(progress.session.open)
        texts = filter(None, [*day["warnings"], old_fit])
        self.notes += [f"{progress.symbol} {day['session']}: {text}" for text in texts]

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
        fit_ids = with_nulls(table["fit"].chunk(0), fit == 0)
        covariates = (with_nulls(numbers(values), np.isnan(values)) for values in x.T)
        return pa.Table.from_arrays(
            [*table.columns[:-1], fit_ids, *covariates], [*table.schema.names, *self.names]
        )


class _WithStandIn:
    """The stored fits, after a blank one, so that covariates that need no fit are there from the start."""

    def __init__(self, symbol: str, params: Params | None) -> None:
        self.stand_in, self.stored = _stand_in(), params.of(symbol) if params else None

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
        {"id": _NO_FIT, "symbol": "", "end_ns": NEVER, "hawkes": hawkes, "models": {}, **scales}, (BASELINE,)
    )
