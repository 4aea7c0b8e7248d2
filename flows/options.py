"""The options that the command, the config file and Python share. `--help` imports it: keep it light.

A field is an option, and its name is the config file's key and Python's keyword. The command takes the first
type of a union, and Python any of them. None stands for the fits' or the run's setting, or the default.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from tickratio.engine.arguments import check_type
from tickratio.engine.market import Market
from tickratio.engine.settings import DEFAULT_MODELS, Settings, duration, horizons_of
from tickratio.flows.group_options import Related, group_fields
from tickratio.replay.options import ColumnMapping, ReadOptions, parse_mapping, parse_round_lots

Names = str | Sequence[str] | None  # a text has commas between them
Repeated = list[str] | str | None  # a text is one item
Duration = str | float | timedelta | None  # such as "500us"; a number is in milliseconds
Durations = Duration | Sequence[Duration]
Columns = Mapping[str, Any] | ColumnMapping | None

TIME_TYPES = (str, Real, timedelta)
TIME_WANTED = 'a time such as "500us", or a timedelta'
_USUAL = "Default: the stored fits', else"

Workers = Annotated[int, Option(min=1, max=256, metavar="N", help="Processes to share the stocks among.")]
Speed = Annotated[
    float | None,
    Option(min=1e-3, max=1e9, metavar="X", help="Play the ticks at X times real time. Default: at once."),
]
SnapshotEvery = Annotated[str, Option(metavar="TIME", help="Between two snapshots for recovery.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="tcp://HOST:PORT", help="Run on this Dask cluster. It needs the extra `cluster`."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier run left at --out.")]
Plugin = Annotated[
    Repeated,
    Option(metavar="MODULE", help="A .py file or module that registers covariates or models. Repeatable."),
]
Latency = Annotated[
    Duration, Option(metavar="TIME", help=f"How long a forecast takes to reach its user. {_USUAL} 0.")
]
Horizon = Annotated[
    Durations,
    Option(
        metavar="1s,5s",
        help="Also forecast orders and price moves within these times. Default: the stored fits', or none.",
    ),
]
Throttle = Annotated[
    Duration, Option(metavar="TIME", help=f"The least time between two forecasts of a stock. {_USUAL} 0.")
]


def _option(metavar: str, text: str, shown_default: object = None) -> Any:
    """Describe an option. Its default is only shown, so that an option that was not given stays None."""
    if shown_default is not None:
        text += f"  [default: {shown_default}]"
    return Option(metavar=metavar, help=text)


@dataclass(frozen=True)
class StockOptions:
    """Which stocks to take, and when they trade."""

    symbols: Annotated[Names, _option("A,B", "Only these stocks.")] = None
    timezone: Annotated[
        str | None, _option("ZONE", "The exchange's time zone. Default: the calendar's, else UTC.")
    ] = None
    hours: Annotated[
        str | None,
        _option(
            "HH:MM-HH:MM",
            "Only orders in these exchange hours exist, on any day. Put commas between several ranges. "
            "Default: the calendar's.",
        ),
    ] = None
    calendar: Annotated[
        str | None,
        _option(
            "CODE", "The exchange whose hours and holidays apply, such as XNYS. Default: by format or RIC."
        ),
    ] = None
    signing: Annotated[
        str | None, _option("RULE", "feed, match, quote or quote-through. Default: by the evidence.")
    ] = None

    def market(self) -> Market:
        return Market(self.timezone, self.hours, self.signing, self.calendar)

    def allowed_lateness(self) -> int | None:
        """Return None, since these commands have no --lateness."""
        return None


@dataclass(frozen=True)
class MarketOptions(StockOptions):
    """Also how orders are rebuilt from the ticks."""

    match_window: Annotated[
        Duration, _option("TIME", "How far apart a trade and its change in the book may be.", "200ms")
    ] = None
    lateness: Annotated[
        Duration, _option("TIME", "How late a tick may come and be put in order.", "200ms")
    ] = None
    quote_size_unit: Annotated[
        float | None,
        _option("N", "What one unit of a quote's size is in the trades' units: 100 for lots.", 1),
    ] = None

    def settings(self, usual: Mapping[str, Any] | None = None, **others: Any) -> Settings:
        """Return these settings and the `others`, with defaults from `usual`."""
        own = _with_defaults(
            usual,
            match_window=nanoseconds("match_window", self.match_window),
            lateness=nanoseconds("lateness", self.lateness),
            quote_size_unit=None if self.quote_size_unit is None else float(self.quote_size_unit),
        )
        return Settings(market=self.market(), **own, **others)

    def allowed_lateness(self) -> int | None:
        return Settings.lateness if self.lateness is None else nanoseconds("lateness", self.lateness)


@dataclass(frozen=True)
class ModelOptions:
    """What is fitted and forecast."""

    models: Annotated[
        Names,
        _option(
            "A,B",
            "Such as marked-extended, marked-boosted, ratio-146 or a plugin's; paper for the paper's four. "
            "last-order is always added. Default: those of the stored fits, else "
            f"{','.join(DEFAULT_MODELS[:-1])}.",
        ),
    ] = None
    plugin: Plugin = None
    window: Annotated[int | None, _option("N", f"Sessions in each fit. {_USUAL} 1.")] = None
    min_orders: Annotated[
        int | None,
        _option("N", f"With fewer orders, the previous fit stays. {_USUAL} {Settings.min_orders}."),
    ] = None
    max_orders: Annotated[
        int | None,
        _option("N", f"Fit only a session's latest N orders. 0: all. {_USUAL} {Settings.max_orders}."),
    ] = None
    latency: Latency = None
    horizon: Horizon = None
    throttle: Throttle = None
    related: Related = None
    prior: Annotated[
        bool | None,
        Option(
            "--prior/--no-prior",
            help=f"Shrink marked-extended towards the coefficients that ship with it. {_USUAL} on.",
            show_default=False,
        ),
    ] = None

    def fields(self, usual: Mapping[str, Any] | None = None, venues: Sequence[str] = ()) -> dict[str, Any]:
        """Return fields of `Settings`, with defaults from `usual`. Load the plugins, and check the models.

        `venues` are those of `FileOptions`.
        """
        from tickratio.engine.models.kinds import expand_models

        usual = usual or {}
        plugins = self.load_plugins(usual.get("plugins", ()))
        own = _with_defaults(
            usual,
            window=self.window,
            min_orders=self.min_orders,
            max_orders=self.max_orders,
            latency=nanoseconds("latency", self.latency),
            throttle=nanoseconds("throttle", self.throttle),
            horizons=horizons_in(self.horizon),
            prior=None if self.prior is None else bool(self.prior),
        )
        own |= group_fields(self.related, venues, usual)
        models = expand_models(comma_list(self.models) or usual.get("models") or DEFAULT_MODELS)
        return own | {"models": models, "plugins": plugins, "horizons": tuple(own["horizons"])}

    def load_plugins(self, usual: Sequence[str] = ()) -> tuple[str, ...]:
        """Import those given, or else the usual ones, and return their names."""
        from tickratio.engine.covariates.plugins import load_plugins

        given = [str(Path(p).resolve()) if p.endswith(".py") else p for p in _listed(self.plugin)]
        load_plugins(plugins := tuple(given or usual))
        return plugins


@dataclass(frozen=True)
class PredictOptions:
    """How a stream is predicted and scored."""

    warmup: Annotated[
        int | None,
        _option(
            "N",
            "Fit a stock that has no fit on its first N orders, then as they double. 0: never.",
            Settings.warmup,
        ),
    ] = None
    rolling: Annotated[int | None, _option("N", "Orders in the rolling accuracy.", Settings.rolling)] = None
    idle: Annotated[
        Duration, _option("TIME", "The silence after which a stock's last trades are settled.", "1s")
    ] = None

    def fields(self, usual: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return fields of `Settings`, with defaults from `usual`."""
        idle = nanoseconds("idle", self.idle)
        return _with_defaults(usual, warmup=self.warmup, rolling=self.rolling, idle=idle)


@dataclass(frozen=True)
class FileOptions:
    """How tick files are read."""

    skip_bad_rows: Annotated[bool, Option("--skip-bad-rows", help="Count unreadable rows, and go on.")] = (
        False
    )
    exclude_qualifier: Annotated[
        Repeated, _option("TEXT", "Leave out trades with this qualifier. Repeatable.")
    ] = None
    require_qualifier: Annotated[
        Repeated, _option("TEXT", "Keep only trades with one of these. Repeatable.")
    ] = None
    venue: Annotated[
        Repeated,
        _option(
            "CODE",
            "Only this venue's ticks, such as N in TAQ. Repeat it for a book SYMBOL:VENUE of each.",
        ),
    ] = None
    date_order: Annotated[str | None, _option("mdy|dmy", "How to read dates like 03/01/2017.")] = None
    decimal: Annotated[str | None, _option(".|,", "The decimal mark, if a file does not show it.")] = None
    allow_coarse_times: Annotated[
        bool, Option("--allow-coarse-times", help="Accept times that have lost their fractions of a second.")
    ] = False
    round_lot: Annotated[
        Repeated, _option("SYMBOL=N", "Shares in a lot of TAQ's or Polygon's quotes. Repeatable.")
    ] = None
    join_fills: Annotated[
        Duration, _option("TIME", "Make one order of fills that follow each other this closely.")
    ] = None
    running_volume: Annotated[
        bool, Option("--running-volume", help="Each trade's size is the day's total so far.")
    ] = False
    multiply_prices: Annotated[
        int | None, _option("N", "A power of ten, for prices with over nine decimals.")
    ] = None
    mapping: Columns = field(default=None, metadata={"table": "columns"})

    @property
    def venues(self) -> tuple[str, ...]:
        """Return those that each get a book of their own: none, unless there are several."""
        return self._venues if len(self._venues) > 1 else ()

    @property
    def _venues(self) -> tuple[str, ...]:
        return tuple(sorted({name for text in _listed(self.venue) for name in comma_list(text)}))

    def read_options(self, market: StockOptions) -> ReadOptions:
        return ReadOptions(
            lateness=market.allowed_lateness(),
            symbols=comma_list(market.symbols),
            timezone=market.timezone,
            hours=market.hours,
            calendar=market.calendar,
            signing=market.signing,
            venue=self._venues[0] if len(self._venues) == 1 else None,
            venues=self.venues,
            date_order=self.date_order,
            decimal=self.decimal,
            skip_bad_rows=self.skip_bad_rows,
            allow_coarse_times=self.allow_coarse_times,
            exclude_qualifiers=_listed(self.exclude_qualifier),
            require_qualifiers=_listed(self.require_qualifier),
            round_lots=parse_round_lots(_listed(self.round_lot)),
            join_fills=nanoseconds("join_fills", self.join_fills or None) or 0,
            running_volume=self.running_volume,
            multiply_prices=1 if self.multiply_prices is None else self.multiply_prices,
            mapping=parse_mapping(self.mapping) if isinstance(self.mapping, Mapping) else self.mapping,
        )

    def reading(self) -> dict[str, Any]:
        """Return the entry `reading` of run.json."""
        return {
            "skip_bad_rows": self.skip_bad_rows,
            "venue": ",".join(self._venues) or None,
            "date_order": self.date_order,
            "decimal": self.decimal,
            "allow_coarse_times": self.allow_coarse_times,
            "multiply_prices": self.multiply_prices,
            "exclude_qualifier": _listed(self.exclude_qualifier) or None,
            "require_qualifier": _listed(self.require_qualifier) or None,
            "round_lot": _listed(self.round_lot) or None,
            "join_fills": None if self.join_fills is None else _time_text("join_fills", self.join_fills),
            "running_volume": self.running_volume or None,  # as in a run from before the option
            "columns": dict(self.mapping) if isinstance(self.mapping, Mapping) else None,
        }


@dataclass(frozen=True)
class ReplayOptions:
    """How a replay is run. These change no score."""

    speed: Speed = None
    workers: Workers = 1
    scheduler: Scheduler = None
    forecasts: Annotated[bool, Option("--forecasts", help="Also write every forecast, as live does.")] = False
    scores_only: Annotated[
        bool, Option("--scores-only", help="With --params: faster, by keeping no tables to refit on.")
    ] = False
    append: Annotated[
        bool, Option("--append", help="Add the sessions and stocks that RUN lacks, with its own settings.")
    ] = False
    redo: Annotated[
        bool, Option("--redo", help="With --append: replay a changed or earlier session, and the later ones.")
    ] = False
    day: Annotated[
        str | None,
        Option(metavar="DATE", help="With --append: the session that --hours or --calendar is for."),
    ] = None
    recover: Annotated[
        bool, Option("--recover", help="Take snapshots, and resume from them if RUN has any.")
    ] = False
    snapshot_every: SnapshotEvery = "5s"
    overwrite: Overwrite = False


def comma_list(names: Names) -> tuple[str, ...]:
    """Split a text at its commas, or take a list as it is."""
    if isinstance(names, str):
        return _listed([name for name in names.split(",") if name.strip()])
    return _listed(names)


def nanoseconds(name: str, time: Duration) -> int | None:
    """Read the time that the option `name` was given, if any."""
    if time is None:
        return None
    if isinstance(time, timedelta):
        return time // timedelta(microseconds=1) * 1000
    return duration(f"--{name.replace('_', '-')}", time if isinstance(time, str) else f"{time:f}")


def horizons_in(times: Durations) -> tuple[int, ...] | None:
    """Read what --horizon was given, if anything."""
    if times is None or times == "":
        return None
    each = times if isinstance(times, list | tuple) else [times]
    return horizons_of(",".join(_time_text("horizon", time) for time in each) or "none")


def _time_text(name: str, time: Any) -> str:
    check_type(name, time, TIME_TYPES, TIME_WANTED)
    return time if isinstance(time, str) else f"{nanoseconds(name, time)}ns"


def _listed(names: Any) -> tuple[str, ...]:
    if isinstance(names, str | int | os.PathLike):
        names = [names]
    return tuple(str(name).strip() for name in names or ())


def _with_defaults(usual: Mapping[str, Any] | None, **given: Any) -> dict[str, Any]:
    """Replace each None by its value in `usual`, or else by the default of `Settings`."""
    defaults = {**vars(Settings), **(usual or {})}
    return {name: defaults[name] if value is None else value for name, value in given.items()}
