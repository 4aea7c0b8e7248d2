"""The options that several commands share, and the settings that they stand for."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tickratio.cli.stock_options import StockOptions, comma_list
from tickratio.engine.errors import InputError
from tickratio.engine.settings import DEFAULT_MODELS, Settings, duration, horizons_of

_USUAL = "Default: the stored fits', else"

Paths = Annotated[list[str], Argument(metavar="PATH...", help="Tick files, folders, globs or archives.")]
Workers = Annotated[int, Option(min=1, max=256, metavar="N", help="Processes to share the stocks among.")]
Speed = Annotated[
    float | None,
    Option(min=1e-3, max=1e9, metavar="X", help="Play the ticks at X times real time. Default: at once."),
]
SnapshotEvery = Annotated[str, Option(metavar="TIME", help="Between two snapshots for recovery.")]
Plugin = Annotated[
    list[str] | None,
    Option(metavar="MODULE", help="A .py file or module that registers covariates or models. Repeatable."),
]
Latency = Annotated[
    str | None,
    Option(
        metavar="TIME", help="How long a forecast takes to reach its user. Default: the stored fits', else 0."
    ),
]
Horizon = Annotated[
    str | None,
    Option(
        metavar="1s,5s",
        help="Also forecast orders and price moves within these times. Default: the stored fits', or none.",
    ),
]
Throttle = Annotated[
    str | None, Option(metavar="TIME", help=f"The least time between two forecasts of a stock. {_USUAL} 0.")
]
Scheduler = Annotated[
    str | None,
    Option(metavar="tcp://HOST:PORT", help="Run on this Dask cluster. It needs the extra `cluster`."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier run left at --out.")]


def check_new_file(out: Path, overwrite: bool) -> None:
    if out.is_dir():
        raise InputError(f"{out} already exists, as a folder: give the name of a file")
    if out.exists() and not overwrite:
        raise InputError(f"{out} already exists: use another --out, or --overwrite to replace it")


@dataclass(frozen=True)
class MarketOptions(StockOptions):
    match_window: Annotated[
        str, Option(metavar="TIME", help="How far apart a trade and its change in the book may be.")
    ] = "200ms"
    lateness: Annotated[str, Option(metavar="TIME", help="How late a tick may come and be put in order.")] = (
        "200ms"
    )
    quote_size_unit: Annotated[
        float,
        Option(metavar="N", help="What one unit of a quote's size is in the trades' units: 100 for lots."),
    ] = 1

    def settings(self, **others: Any) -> Settings:
        return Settings(
            market=self.market(),
            match_window=duration("--match-window", self.match_window),
            lateness=duration("--lateness", self.lateness),
            quote_size_unit=float(self.quote_size_unit),
            **others,
        )


@dataclass(frozen=True)
class ModelOptions:
    models: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Such as marked-extended, marked-boosted, ratio-146 or a plugin's; paper for the paper's "
            "four. last-order is always added. Default: those of the stored fits, else "
            f"{','.join(DEFAULT_MODELS[:-1])}.",
        ),
    ] = None
    plugin: Plugin = None
    window: Annotated[int | None, Option(metavar="N", help=f"Sessions in each fit. {_USUAL} 1.")] = None
    min_orders: Annotated[
        int | None,
        Option(
            metavar="N", help=f"With fewer orders, the previous fit stays. {_USUAL} {Settings.min_orders}."
        ),
    ] = None
    max_orders: Annotated[
        int | None,
        Option(
            metavar="N",
            help=f"Fit only a session's latest N orders. 0: all. {_USUAL} {Settings.max_orders}.",
        ),
    ] = None
    latency: Latency = None
    horizon: Horizon = None
    throttle: Throttle = None

    def fields(self, usual: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """For Settings, with defaults from `usual`. Loads the plugins, and checks the models."""
        from tickratio.flows.options import model_fields

        return model_fields(
            usual,
            comma_list(self.models),
            self.plugin or (),
            window=self.window,
            min_orders=self.min_orders,
            max_orders=self.max_orders,
            latency=None if self.latency is None else duration("--latency", self.latency),
            throttle=None if self.throttle is None else duration("--throttle", self.throttle),
            horizons=horizons_of(self.horizon) if self.horizon else None,
        )


@dataclass(frozen=True)
class PredictOptions:
    warmup: Annotated[
        int,
        Option(
            metavar="N",
            help="Fit a stock that has no fit on its first N orders, then as they double. 0: never.",
        ),
    ] = Settings.warmup
    rolling: Annotated[int, Option(metavar="N", help="Orders in the rolling accuracy.")] = Settings.rolling
    idle: Annotated[
        str, Option(metavar="TIME", help="The silence after which a stock's last trades are settled.")
    ] = "1s"

    def fields(self) -> dict[str, Any]:
        return {"warmup": self.warmup, "rolling": self.rolling, "idle": duration("--idle", self.idle)}
