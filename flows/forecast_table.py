"""The table of `tickratio forecast`: what a `Forecaster` would have given, for whole files at once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from tickratio.engine.arguments import check_type
from tickratio.engine.errors import InputError
from tickratio.engine.market import MILLISECOND, SECOND
from tickratio.engine.records import FOREVER
from tickratio.engine.settings import BASELINE, Settings, duration_text
from tickratio.flows.asked_times import AskedTimes
from tickratio.flows.forecast_times import AfterEachTick, AtTimes, OnTheClock, RowTimes
from tickratio.flows.group_forecasts import GroupForecasts
from tickratio.flows.group_options import group_fields
from tickratio.flows.options import nanoseconds
from tickratio.flows.python_options import Options
from tickratio.replay.streams.stream import Stream
from tickratio.replay.streams.together import by_group
from tickratio.store.forecast_rows import no_forecasts
from tickratio.store.params import Params


class ForecastTable:
    """`at` or `every` say when it has a row. With neither, it has one after each tick."""

    def __init__(
        self, params: Params, options: Options, at: AskedTimes | None, every: Any, horizon: Any
    ) -> None:
        if at and every is not None:
            raise InputError("both --at and --every are given: give either your own times, or a step")
        self.params, self.options, self.at = params, options, at
        self.step = None if every is None else _length_of("every", every)
        horizons = () if horizon is None else (_length_of("horizon", horizon),)
        related = group_fields(options.model.related, options.files.venues, {"related": params.groups()})
        self.settings = Settings((BASELINE,), horizons=horizons, **related)
        self.schema = no_forecasts("", np.empty(0, np.int64), bool(horizons)).schema
        self.notes: list[str] = []

    def tables(self, streams: Sequence[Stream]) -> Iterator[pa.Table]:
        """Yield the rows a part at a time. Those of related books alternate, unless `at` is given."""
        self._check_horizon(streams)
        if not self.at:
            times = {stream.symbol: self._regular_times(stream.symbol) for stream in streams}
            for group in by_group(streams, self.settings.groups).values():
                yield from (table for _, table in self._of_group(group, times))
        elif self.at.symbols is None:
            every_row = np.arange(len(self.at.times))
            asked = {stream.symbol: every_row for stream in streams}
            yield from (table for _, table in self._at_rows(streams, self.at.times, asked))
        else:
            yield self._row_for_row(streams, self.at.times, self.at.symbols)

    def _regular_times(self, symbol: str) -> RowTimes:
        return OnTheClock(symbol, self.step) if self.step else AfterEachTick(symbol)

    def _row_for_row(self, streams: Sequence[Stream], times: np.ndarray, symbols: list[str]) -> pa.Table:
        listed = defaultdict[str, list[int]](list)
        for row, symbol in enumerate(symbols):
            listed[symbol].append(row)
        asked = {symbol: np.array(rows) for symbol, rows in listed.items()}
        tables = dict(self._at_rows(streams, times, asked))
        for symbol in sorted(asked.keys() - tables.keys()):
            tables[symbol] = no_forecasts(symbol, times[asked[symbol]], bool(self.settings.horizons))
            self.notes.append(
                f"the input has no ticks of {symbol}, so its {len(asked[symbol]):,} rows are null: check the "
                "symbol, or add its files"
            )
        rows = np.concatenate([np.empty(0, int), *(asked[symbol] for symbol in tables)])
        return pa.concat_tables([self.schema.empty_table(), *tables.values()]).take(rows.argsort())

    def _at_rows(
        self, streams: Sequence[Stream], times: np.ndarray, asked: dict[str, np.ndarray]
    ) -> Iterator[tuple[str, pa.Table]]:
        """Yield each stock's table at the rows of `times` that are asked of it, in their order."""
        for group in by_group(streams, self.settings.groups).values():
            own = {stream.symbol: times[asked[stream.symbol]] for stream in group if stream.symbol in asked}
            parts = {symbol: [self.schema.empty_table()] for symbol in own}
            ascending: dict[str, RowTimes] = {symbol: AtTimes(np.sort(each)) for symbol, each in own.items()}
            for symbol, table in self._of_group(group, ascending) if own else ():
                parts[symbol].append(table)
            for symbol, each in own.items():
                yield symbol, pa.concat_tables(parts[symbol]).take(each.argsort().argsort())

    def _of_group(
        self, group: Sequence[Stream], times: dict[str, RowTimes]
    ) -> Iterator[tuple[str, pa.Table]]:
        forecasts = GroupForecasts(group, self.params, self.settings, self.options)
        yield from forecasts.tables(
            {each.symbol: times[each.symbol] for each in group if each.symbol in times}
        )
        self.notes += forecasts.notes()

    def _check_horizon(self, streams: Sequence[Stream]) -> None:
        """Refuse it at once if no fit has it. A fit that lacks it among others only gives nulls."""
        for horizon in self.settings.horizons:
            lacking = None
            for source in (self.params.of(stream.symbol) for stream in streams):
                end = FOREVER - 1
                while fits := source.between(end, end):
                    if fits[-1].has_horizon(horizon):
                        return
                    lacking, end = lacking or fits[-1], fits[-1].end - 1
            if lacking:
                raise InputError(lacking.missing_horizon(horizon))


def _length_of(name: str, time: Any) -> int:
    """Read a step or a horizon. An integer is in nanoseconds, as for `Forecaster.within`."""
    check_type(name, time, (str, Integral, timedelta), 'one time, such as "1s"')
    if isinstance(time, str) and "," in time:
        raise InputError(f"--{name} is {time}: give one time, such as 1s")
    length = int(time) if isinstance(time, Integral) else nanoseconds(name, time) or 0
    if not MILLISECOND <= length <= 3600 * SECOND:
        raise InputError(f"--{name} is {duration_text(length)}: give a time from 1ms to 1h, such as 250ms")
    return length
