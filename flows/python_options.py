"""The options of `tickratio replay`, as keyword arguments for use from Python."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from pathlib import Path
from typing import Any

from tickratio.engine.covariates.plugins import load_plugins
from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.models.kinds import expand_models
from tickratio.engine.settings import DEFAULT_MODELS, Settings, duration
from tickratio.replay.frames import streams_from_frames
from tickratio.replay.options import ReadOptions, parse_mapping, parse_round_lots
from tickratio.replay.streams.discover import find_streams
from tickratio.replay.streams.stream import Stream

Names = str | Sequence[str] | None
Duration = str | float | timedelta  # such as "500us"; a number is in milliseconds


@dataclass(frozen=True)
class Options:
    mapping: Mapping[str, Any] | None = None  # the config file's [columns]
    models: Names = None
    plugin: Names = None
    symbols: Names = None
    timezone: str | None = None
    hours: str | None = None
    calendar: str | None = None
    signing: str | None = None
    quote_size_unit: float = 1
    match_window: Duration = "200ms"
    lateness: Duration = "200ms"
    idle: Duration = "1s"
    latency: Duration = 0
    throttle: Duration = 0
    warmup: int = Settings.warmup
    window: int = Settings.window
    min_orders: int = Settings.min_orders
    max_orders: int = Settings.max_orders
    rolling: int = Settings.rolling
    fit_as_published: bool = False  # no effect, as on the command line
    skip_bad_rows: bool = False
    exclude_qualifier: Names = None
    require_qualifier: Names = None
    venue: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    allow_coarse_times: bool = False
    round_lot: Names = None  # such as "BRK.A=1"
    join_fills: Duration | None = None
    running_volume: bool = False
    multiply_prices: int | None = None

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        known = [field.name for field in fields(cls)]
        if unknown := sorted(given.keys() - set(known)):
            raise TypeError(f"there is no option {unknown[0]!r}: use {', '.join(known)}")
        return cls(**given)

    def settings(self, usual_models: tuple[str, ...] | None = None) -> Settings:
        """Loads the plugins."""
        plugins = tuple(str(Path(p).resolve()) if p.endswith(".py") else p for p in _listed(self.plugin))
        load_plugins(plugins)
        durations = ("match_window", "lateness", "idle", "latency", "throttle")
        counts = ("warmup", "window", "min_orders", "max_orders", "rolling")
        return Settings(
            expand_models(_listed(self.models, ",") or usual_models or DEFAULT_MODELS),
            Market(self.timezone, self.hours, self.signing, self.calendar),
            quote_size_unit=float(self.quote_size_unit),
            plugins=plugins,
            horizons=(),
            **{name: _nanoseconds(name, getattr(self, name)) for name in durations},
            **{name: getattr(self, name) for name in counts},
        )

    def reading(self) -> dict[str, Any]:
        """As the command notes them in run.json, so that either can resume the other's run."""
        same = ("skip_bad_rows", "venue", "date_order", "decimal", "allow_coarse_times", "multiply_prices")
        lists = ("exclude_qualifier", "require_qualifier", "round_lot")
        return {
            **{name: getattr(self, name) for name in same},
            **{name: _listed(getattr(self, name)) or None for name in lists},
            "join_fills": self.join_fills and str(self.join_fills),
            "running_volume": self.running_volume or None,
            "columns": dict(self.mapping) if isinstance(self.mapping, Mapping) else None,
        }

    def streams(self, source: Any) -> tuple[list[Stream], list[str]]:
        """Of a path or a frame, or a list of either; and the warnings of finding them."""
        same = ("timezone", "hours", "calendar", "signing", "venue", "date_order", "decimal")
        options = ReadOptions(
            symbols=_listed(self.symbols, ","),
            lateness=_nanoseconds("lateness", self.lateness),
            exclude_qualifiers=_listed(self.exclude_qualifier),
            require_qualifiers=_listed(self.require_qualifier),
            round_lots=parse_round_lots(_listed(self.round_lot)),
            join_fills=_nanoseconds("join_fills", self.join_fills or 0),
            running_volume=self.running_volume,
            multiply_prices=1 if self.multiply_prices is None else self.multiply_prices,
            mapping=parse_mapping(self.mapping) if isinstance(self.mapping, Mapping) else self.mapping,
            **{name: getattr(self, name) for name in (*same, "skip_bad_rows", "allow_coarse_times")},
        )
        parts = list(source) if isinstance(source, list | tuple) else [source]
        if parts and all(isinstance(part, str | os.PathLike) for part in parts):
            found = find_streams(parts, options)
            return found.streams, found.notes
        return streams_from_frames(source, None, options), []


def _listed(names: Any, separator: str | None = None) -> tuple[str, ...]:
    if isinstance(names, str | int | os.PathLike):
        names = str(names).split(separator) if separator else [names]
    return tuple(str(name).strip() for name in names or ())


def _nanoseconds(name: str, value: Duration) -> int:
    if isinstance(value, timedelta):
        return value // timedelta(microseconds=1) * 1000
    if not isinstance(value, str | int | float):
        raise InputError(f'{name} is {value!r}: give a time such as "500us", or a timedelta')
    return duration(name, value if isinstance(value, str) else f"{value:f}")
