"""A job's options taken together, and the checks on the arguments that Python gives for them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, get_type_hints

from tickratio.engine.arguments import ArgumentError, check_type
from tickratio.engine.errors import InputError
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.kinds import parse_model
from tickratio.engine.settings import Settings
from tickratio.flows import options
from tickratio.flows.group_options import NameLists, absent_groups
from tickratio.flows.options import FileOptions, MarketOptions, ModelOptions, PredictOptions
from tickratio.replay.frames import streams_from_frames
from tickratio.replay.options import ColumnMapping, ReadOptions
from tickratio.replay.streams.discover import Found, find_streams
from tickratio.replay.streams.stream import Stream
from tickratio.store.params import Params

READING_OPTIONS = tuple(field.name for group in (MarketOptions, FileOptions) for field in fields(group))

_NAMES = (str, os.PathLike, Integral, list, tuple, set), "a text, or a list of texts"
_FITS_WANTED = "a folder of fits, or the fits that tickratio.fit returned"
_TEXT = (str,), "a text"
_COUNT = (Integral,), "a whole number"
_NUMBER = (Real,), "a number"
_FLAG = (bool, Integral), "True or False"
# By an option's type, the values that Python may give, and how an error names them.
_KINDS: dict[Any, tuple[tuple[type, ...], str]] = {
    str | None: _TEXT,
    int | None: _COUNT,
    float | None: _NUMBER,
    bool: _FLAG,
    bool | None: _FLAG,
    options.Names: _NAMES,
    options.Repeated: _NAMES,
    NameLists: ((str, list, tuple), 'a text such as "A,B", or a list of such groups'),
    options.Duration: (options.TIME_TYPES, options.TIME_WANTED),
    options.Durations: ((*options.TIME_TYPES, list, tuple), 'times such as "1s,5s"'),
    options.Columns: ((Mapping, ColumnMapping), "a dictionary, as [columns] in the config file"),
}


@dataclass
class Options:
    """The options of `tickratio replay` that shape its results."""

    model: ModelOptions
    predict: PredictOptions
    market: MarketOptions
    files: FileOptions

    def __post_init__(self) -> None:
        """Keep an empty name, so that it is refused, and take an empty horizon as none."""
        if isinstance(self.market.symbols, str):
            self.market = replace(self.market, symbols=self.market.symbols.split(","))
        if isinstance(self.model.models, str):
            self.model = replace(self.model, models=self.model.models.split(","))
        if self.model.horizon == "":
            self.model = replace(self.model, horizon="none")

    @classmethod
    def of(cls, given: dict[str, Any], only: Sequence[str] = ()) -> "Options":
        """Check Python's keyword arguments, and sort them into the groups. A job may take `only` some."""
        groups = get_type_hints(cls).values()
        known = only or [field.name for group in groups for field in fields(group)]
        if unknown := sorted(given.keys() - known):
            raise ArgumentError(f"there is no option {unknown[0]!r}: use {', '.join(known)}")
        return cls(*(_group_of(group, given) for group in groups))

    def settings(self, usual: Mapping[str, Any] | None = None) -> Settings:
        """Return the settings, with defaults from `usual`. Load the plugins."""
        own = self.model.fields(usual, self.files.venues) | self.predict.fields(usual)
        return self.market.settings(usual, **own)

    def reading_as(self, reading: Mapping[str, Any], settings: Settings) -> "Options":
        """Take a run's hours and calendar, and its way of reading files wherever none is given."""
        market = replace(self.market, hours=None, calendar=None)
        market = _filled(market, {**asdict(settings.market), "lateness": f"{settings.lateness}ns"})
        files = _filled(self.files, {**reading, "mapping": reading.get("columns")})
        return replace(self, market=market, files=files)

    def read_options(self) -> ReadOptions:
        return self.files.read_options(self.market)

    def streams(self, source: Any, ignored: list[str] | None = None) -> tuple[list[Stream], list[str]]:
        """Return the streams of a path or a frame, or a list of either, and the warnings of finding them."""
        paths = paths_in(source)
        if paths:
            found = find_streams(paths, self.read_options())
        else:
            found = Found(streams_from_frames(source, None, self.read_options()), [])
        if ignored is not None:
            ignored.extend(found.ignored)
        symbols = [stream.symbol for stream in found.streams]
        return found.streams, found.notes + absent_groups(self.model.related, symbols)


def _group_of(group: type, given: dict[str, Any]) -> Any:
    """Build a group of options from those in `given` that are its own, and check their types."""
    values = {}
    for name, kind in get_type_hints(group).items():
        value = given.get(name)
        if value is not None:
            check_type(name, value, *_KINDS[kind])
            values[name] = int(value) if kind == int | None else value  # numpy's, for one
    return group(**values)


def _filled(group: Any, usual: Mapping[str, Any]) -> Any:
    """Return a group of options, with the values in `usual` for those that were not given."""
    unset = [name for name, value in vars(group).items() if value is None or value is False]
    return replace(group, **{name: usual[name] for name in unset if usual.get(name)})


def paths_in(source: Any) -> list[str | Path]:
    """Return the paths in a source of ticks, or none if it is frames."""
    parts = list(source) if isinstance(source, list | tuple) else [source]
    paths = [part for part in parts if isinstance(part, str | os.PathLike)]
    if not parts or 0 < len(paths) < len(parts):
        raise ArgumentError("the ticks must be a path or a frame, or a list of paths, or a list of frames")
    return [os.fspath(path) for path in paths]


def check_arguments(**given: Any) -> dict[str, Any]:
    """Check the arguments that say how a job is run. Any that is not named here is a flag."""
    kinds = {"speed": _NUMBER, "workers": _COUNT, "scheduler": _TEXT, "snapshot_every": _TEXT}
    for name, value in given.items():
        if value is not None or name not in ("speed", "scheduler"):
            check_type(name, value, *kinds.get(name, _FLAG))
            if name in ("speed", "workers") and not value > 0:
                raise InputError(f"{name} is {value}: give a number above 0")
    return given


def fits_or_folder(params: Any, name: str = "params") -> Path | list[Fit] | None:
    if params is None or isinstance(params, str | os.PathLike):
        return Path(params) if params else None
    fits = list(params) if isinstance(params, list | tuple) else [params]
    for fit in fits or [params]:
        check_type(name, fit, (Fit,), _FITS_WANTED)
    return fits


def params_of(name: str, params: Any, model: Any, lenient: bool = False) -> Params:
    """Check the argument `name`, whose fits are to run this model, or else their first."""
    check_type("model", model, (str, type(None)), 'the name of one model, such as "marked-extended"')
    if model:
        parse_model(model)
    if not (given := fits_or_folder(params, name)):
        raise ArgumentError(f"{name} is {params!r}: give {_FITS_WANTED}")
    return Params(given, (model,) if model else (), lenient)
