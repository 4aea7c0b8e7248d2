"""`tickratio fit`."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from tickratio.cli.groups import with_groups
from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.settings import Settings
from tickratio.flows.options import FileOptions, MarketOptions, ModelOptions, Scheduler, Workers, comma_list
from tickratio.replay.options import absent_symbols, matching_symbols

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
    scheduler: Scheduler = None,
) -> None:
    """Fit each stock and session, and store the fits.

    The settings default to those of the newest fit in the store. From a run folder it fits the sessions that
    have closed, by default with the run's own settings. A session's earlier fit is kept, but no longer used.
    """
    from tickratio.cli import display, inputs, work
    from tickratio.flows.fit_job import check_poolable, fit_run, scratch_plan
    from tickratio.flows.runtime.cluster import executor_of
    from tickratio.store.fit_store import FitStore

    if run := inputs.run_of(paths):
        settings, sessions = _settings_of(run, model, market), closed_sessions(run, market)
    else:
        usual = FitStore(params).newest_settings(lenient=True)
        settings = market.settings(**model.fields(usual, files.venues))
    if pool:
        check_poolable(settings)
    with executor_of(workers, scheduler, settings.plugins) as executor, ExitStack() as stack:
        executor.check(next(path for path in (params, *params.absolute().parents) if path.exists()))
        as_read = not (run or latest or pool)  # then each session is fitted as it closes
        if not run:
            streams = inputs.open_streams(paths, files, market, model.related)
            plan = stack.enter_context(scratch_plan(streams, settings, params if as_read else None))
            work.record_orders(plan, streams, executor)
            run, sessions = plan.run, plan.run.days(plan.run.sessions)
            display.show_sessions(sessions, run.simulated)
        simulated, outcomes = run.simulated, run.days(run.refits) if as_read else []
        if not as_read:
            with work.progress_of(executor, "Fitting"):
                outcomes = fit_run(run, sessions, settings, params, latest, pool, executor)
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
    if run.manifest()["fixed"].get("scores_only"):
        raise InputError(
            f"{run.path} was made with --scores-only, which keeps no tables to fit on: give the tick files, "
            "or replay them without it"
        )
    if market.timezone or market.signing or market.calendar:
        raise InputError(
            f"the orders in {run.path} are already made: --timezone, --calendar and --signing need tick files"
        )
    sessions, asked = run.days(run.sessions), comma_list(market.symbols)
    wanted = matching_symbols(asked, (day["symbol"] for day in sessions))
    if absent := set(absent_symbols(asked, wanted)):
        raise InputError(f"{run.path} has no closed session of {', '.join(sorted(absent))}: check --symbols")
    return [day for day in sessions if day["symbol"] in wanted]


def _settings_of(run: "RunFolder", model: ModelOptions, market: MarketOptions) -> Settings:
    """The run's own, but for what the options change."""
    own = run.settings()
    settings = replace(own, market=Market(hours=market.hours), **model.fields(vars(own)))
    if (own.latency, own.throttle) != (settings.latency, settings.throttle):
        raise InputError(
            f"{run.path} does not hold the forecasts for this latency: fit the tick files, or make the run "
            "with the same --latency and --throttle"
        )
    if settings.groups and settings.related != own.related:
        raise InputError(
            f"{run.path} does not hold the quotes of these related books: fit the tick files, or make the "
            "run with the same --related"
        )
    return settings
