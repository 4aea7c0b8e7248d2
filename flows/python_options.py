"""The options of `tickratio replay` that shape its results, as the command and Python both give them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from datetime import timedelta
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from tickratio.engine.arguments import ArgumentError, check_type
from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.settings import Settings, duration, horizons_of
from tickratio.flows.options import model_fields
from tickratio.replay.frames import streams_from_frames
from tickratio.replay.options import ColumnMapping, ReadOptions, parse_mapping, parse_round_lots
from tickratio.replay.streams.discover import find_streams
from tickratio.replay.streams.stream import Stream

Names = str | Sequence[str] | None
Duration = str | float | timedelta | None  # such as "500us"; a number is in milliseconds

_TIME = (str, Real, timedelta), 'a time such as "500us", or a timedelta'
_NAMES = (str, os.PathLike, Integral, list, tuple, set), "a text, or a list of texts"
_TEXT, _COUNT, _FLAG = (
    ((str,), "a text"),
    ((Integral,), "a whole number"),
    ((bool, Integral), "True or False"),
)
_NUMBER = (Real,), "a number"
_KINDS: dict[Any, tuple[tuple[type, ...], str]] = {
    **{
        Duration: _TIME,
        Names: _NAMES,
        str | None: _TEXT,
        int | None: _COUNT,
        float | None: _NUMBER,
        bool: _FLAG,
    },
    Duration | Sequence[Duration]: ((*_TIME[0], list, tuple), 'times such as "1s,5s"'),
    Mapping[str, Any] | None: ((Mapping, ColumnMapping), "a dictionary, as [columns] in the config file"),
}
# The options for reading that decide which ticks there are, and not only how a file is understood.
CHOOSING = (
    "venue",
    "exclude_qualifier",
    "require_qualifier",
    "join_fills",
    "running_volume",
    "multiply_prices",
)


@dataclass(frozen=True)
class Options:
    """None stands for the stored fits' setting, or the run's, or else the default."""

    mapping: Mapping[str, Any] | None = None  # the config file's [columns]
    models: Names = None
    plugin: Names = None
    symbols: Names = None
    timezone: str | None = None
    hours: str | None = None
    calendar: str | None = None
    signing: str | None = None
    quote_size_unit: float | None = None
    match_window: Duration = None
    lateness: Duration = None
    idle: Duration = None
    latency: Duration = None
    horizon: Duration | Sequence[Duration] = None
    throttle: Duration = None
    warmup: int | None = None
    window: int | None = None
    min_orders: int | None = None
    max_orders: int | None = None
    rolling: int | None = None
    skip_bad_rows: bool = False
    exclude_qualifier: Names = None
    require_qualifier: Names = None
    venue: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    allow_coarse_times: bool = False
    round_lot: Names = None  # such as "BRK.A=1"
    join_fills: Duration = None
    running_volume: bool = False
    multiply_prices: int | None = None

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        known = {field.name: field.type for field in fields(cls)}
        if unknown := sorted(given.keys() - known.keys()):
            raise ArgumentError(f"there is no option {unknown[0]!r}: use {', '.join(known)}")
        given = {name: value for name, value in given.items() if value is not None}
        for name, value in given.items():
            check_type(name, value, *_KINDS[known[name]])
            given[name] = int(value) if known[name] == int | None else value  # numpy's, for one
        return cls(**given)

    def settings(self, usual: Mapping[str, Any] | None = None) -> Settings:
        """Loads the plugins."""
        durations = ("match_window", "lateness", "idle", "latency", "throttle")
        counts = ("warmup", "window", "min_orders", "max_orders", "rolling")
        times = self.horizon if isinstance(self.horizon, list | tuple) else [self.horizon]
        texts = (t if isinstance(t, str) else f"{_nanoseconds('horizon', t)}ns" for t in times)
        own = model_fields(
            usual,
            _listed(self.models, ","),
            _listed(self.plugin),
            horizons=None if self.horizon is None else horizons_of(",".join(texts) or "none"),
            quote_size_unit=None if self.quote_size_unit is None else float(self.quote_size_unit),
            **{name: _nanoseconds(name, getattr(self, name)) for name in durations},
            **{name: getattr(self, name) for name in counts},
        )
        return Settings(market=Market(self.timezone, self.hours, self.signing, self.calendar), **own)

    def reading_as(self, reading: Mapping[str, Any], settings: Settings) -> "Options":
        """With a run's way of reading files, wherever none is given."""
        usual = {"mapping" if name == "columns" else name: value for name, value in reading.items()}
        usual |= asdict(settings.market) | {"lateness": f"{settings.lateness}ns"}
        unset = (name for name in usual if getattr(self, name) is None or getattr(self, name) is False)
        return replace(self, **{name: usual[name] for name in unset if usual[name]})

    def reading(self) -> dict[str, Any]:
        """As the command notes them in run.json, so that either can resume the other's run."""
        same = ("skip_bad_rows", "venue", "date_order", "decimal", "allow_coarse_times", "multiply_prices")
        lists = ("exclude_qualifier", "require_qualifier", "round_lot")
        return {
            **{name: getattr(self, name) for name in same},
            **{name: _listed(getattr(self, name)) or None for name in lists},
            "join_fills": _as_text("join_fills", self.join_fills),
            "running_volume": self.running_volume or None,
            "columns": dict(self.mapping) if isinstance(self.mapping, Mapping) else None,
        }

    def read_options(self) -> ReadOptions:
        same = ("timezone", "hours", "calendar", "signing", "venue", "date_order", "decimal")
        return ReadOptions(
            symbols=_listed(self.symbols, ","),
            lateness=Settings.lateness if self.lateness is None else _nanoseconds("lateness", self.lateness),
            exclude_qualifiers=_listed(self.exclude_qualifier),
            require_qualifiers=_listed(self.require_qualifier),
            round_lots=parse_round_lots(_listed(self.round_lot)),
            join_fills=_nanoseconds("join_fills", self.join_fills or 0),
            running_volume=self.running_volume,
            multiply_prices=1 if self.multiply_prices is None else self.multiply_prices,
            mapping=parse_mapping(self.mapping) if isinstance(self.mapping, Mapping) else self.mapping,
            **{name: getattr(self, name) for name in (*same, "skip_bad_rows", "allow_coarse_times")},
        )

    def streams(self, source: Any, ignored: list[str] | None = None) -> tuple[list[Stream], list[str]]:
        """Of a path or a frame, or a list of either; and the warnings of finding them."""
        if not (paths := paths_in(source)):
            return streams_from_frames(source, None, self.read_options()), []
        found = find_streams(paths, self.read_options())
        (ignored if ignored is not None else []).extend(found.ignored)
        return found.streams, found.notes


def paths_in(source: Any) -> list[str | Path]:
    """None of them if it is frames."""
    parts = list(source) if isinstance(source, list | tuple) else [source]
    paths = [part for part in parts if isinstance(part, str | os.PathLike)]
    if not parts or 0 < len(paths) < len(parts):
        raise ArgumentError("the ticks must be a path or a frame, or a list of paths, or a list of frames")
    return [os.fspath(path) for path in paths]


def check_arguments(**given: Any) -> dict[str, Any]:
    """Those that say how a job is run. Any that is not named here is a flag."""
    kinds = {"speed": _NUMBER, "workers": _COUNT, "scheduler": _TEXT, "snapshot_every": _TEXT}
    for name, value in given.items():
        if value is not None or name not in ("speed", "scheduler"):
            check_type(name, value, *kinds.get(name, _FLAG))
            if name in ("speed", "workers") and not value > 0:
                raise InputError(f"{name} is {value}: give a number above 0")
    return given


def fits_or_folder(params: Any) -> Path | list[Fit] | None:
    if params is None or isinstance(params, str | os.PathLike):
        return Path(params) if params else None
    fits = list(params) if isinstance(params, list | tuple) else [params]
    for fit in fits or [params]:
        check_type("params", fit, (Fit,), "a folder of fits, or the fits that tickratio.fit returned")
    return fits


def _listed(names: Any, separator: str | None = None) -> tuple[str, ...]:
    if isinstance(names, str | int | os.PathLike):
        names = str(names).split(separator) if separator else [names]
    return tuple(str(name).strip() for name in names or ())


def _as_text(name: str, value: Duration) -> str | None:
    return value if value is None or isinstance(value, str) else f"{_nanoseconds(name, value)}ns"


def _nanoseconds(name: str, value: Any) -> Any:
    if value is None:
        return None
    check_type(name, value, *_TIME)
    if isinstance(value, timedelta):
        return value // timedelta(microseconds=1) * 1000
    return duration(f"--{name.replace('_', '-')}", value if isinstance(value, str) else f"{value:f}")
