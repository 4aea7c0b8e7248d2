"""`tickratio fit`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from tickratio.cli.file_options import FileOptions
from tickratio.cli.groups import with_groups
from tickratio.cli.options import MarketOptions, ModelOptions, Workers
from tickratio.cli.stock_options import comma_list
from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.settings import Settings

if TYPE_CHECKING:
    from tickratio.store.run_folder import RunFolder

TicksOrRun = Annotated[
    list[str], Argument(metavar="PATH...", help="Tick files, folders, globs or archives, or one run folder.")
]


@with_groups
def fit(
    paths: TicksOrRun,
    params: Annotated[Path, Option(metavar="DIR", help="The store of fits. Made if it is missing.")],
    model: ModelOptions,
    market: MarketOptions,
    files: FileOptions,
    latest: Annotated[bool, Option("--latest", help="Fit only each stock's last session.")] = False,
    pool: Annotated[
        bool,
        Option("--pool", help="Fit the stocks of a session together, so that each borrows from the others."),
    ] = False,
    workers: Workers = 1,
) -> None:
    """Fit each stock and session, and store the fits.

    From a run folder it fits the sessions that have closed, by default with the run's own settings.
    """
    from tickratio.cli import display, inputs

    run = inputs.run_of(paths)
    settings = _settings_of(run, model, market) if run else market.settings(**model.fields())
    if pool:
        _check_poolable(settings)
    if run:
        simulated = run.manifest()["simulated"]
        outcomes = _fit_run(run, closed_sessions(run, market), settings, params, latest, pool, workers)
    else:
        streams, afterwards = inputs.open_streams(paths, files, market), latest or pool
        with inputs.scratch_run(streams, settings, workers, None if afterwards else params) as run:
            sessions, simulated = run.days(run.sessions), run.manifest()["simulated"]
            display.show_sessions(sessions, simulated)
            if afterwards:
                whole = replace(settings, market=Market())  # the run holds only the orders of --hours
                outcomes = _fit_run(run, sessions, whole, params, latest, pool, workers)
            else:
                outcomes = run.days(run.refits)
    fitted = [outcome for outcome in outcomes if outcome["fit"]]
    if 0 < len(fitted) <= display.MOST_ROWS:
        headings = ("stock", "session", "orders", "fit", "stocks in pool")[: 4 + pool]
        rows = [
            (o["symbol"], o["session"], f"{o['orders']:,}", o["fit"], str(len(o.get("pool", ())) or "-"))[
                : 4 + pool
            ]
            for o in fitted
        ]
        display.show_table(display.labelled("Fits", simulated), headings, rows, ("stock", "session", "fit"))
    display.warn_of(outcomes)
    display.say(f"Stored {len(fitted):,} fit{'' if len(fitted) == 1 else 's'} in {params}")


def closed_sessions(run: "RunFolder", market: MarketOptions) -> list[dict[str, Any]]:
    """The summaries of a run's sessions, for the stocks asked for."""
    if market.timezone or market.signing or market.calendar:
        raise InputError(
            f"the orders in {run.path} are already made: --timezone, --calendar and --signing need tick files"
        )
    sessions, wanted = run.days(run.sessions), {symbol.upper() for symbol in comma_list(market.symbols)}
    if absent := wanted - {day["symbol"].upper() for day in sessions}:
        raise InputError(f"{run.path} has no closed session of {', '.join(sorted(absent))}: check --symbols")
    return [day for day in sessions if not wanted or day["symbol"].upper() in wanted]


def _check_poolable(settings: Settings) -> None:
    from tickratio.engine.models.pool import poolable

    if not poolable(settings.models):
        raise InputError(
            f"none of {', '.join(settings.models)} can be pooled: leave out --pool, or add marked-extended, "
            "marked-boosted or a model of your own with `fit_pool` to --models"
        )


def _settings_of(run: "RunFolder", model: ModelOptions, market: MarketOptions) -> Settings:
    """The run's own, but for what the options change."""
    own = run.settings()
    asked = replace(model, plugin=model.plugin or list(own.plugins)).fields(vars(own))
    changes = {
        key: value
        for key, value in asked.items()
        if key in ("models", "horizons") or value != getattr(type(own), key)
    }
    settings = replace(own, market=Market(hours=market.hours), **changes)
    if (own.latency, own.throttle) != (settings.latency, settings.throttle):
        raise InputError(
            f"{run.path} does not hold the forecasts for this latency: fit the tick files, or make the run "
            "with the same --latency and --throttle"
        )
    return settings


def _fit_run(
    run: "RunFolder",
    sessions: list[dict[str, Any]],
    settings: Settings,
    params: Path,
    latest: bool,
    pool: bool,
    workers: int,
) -> list[dict[str, Any]]:
    from tickratio.flows.batch.pooled_refit import run_pooled_refits
    from tickratio.flows.batch.refit import run_refits
    from tickratio.flows.runtime.plan import Plan

    pairs = [(day["symbol"], day["session"]) for day in sessions]
    # Ticks after midnight or on a holiday leave a last session with no orders.
    traded = [(day["symbol"], day["session"]) for day in sessions if day["orders"]]
    wanted = list(dict(pairs + traded).items()) if latest else pairs
    plan = Plan(run, settings, params)
    return run_pooled_refits(plan, traded, wanted, workers) if pool else run_refits(plan, wanted, workers)
