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

if TYPE_CHECKING:
    from tickratio.flows.store.run_folder import RunFolder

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
    latest: Annotated[
        bool, Option("--latest", help="From a run folder, fit only each stock's last session.")
    ] = False,
    workers: Workers = 1,
) -> None:
    """Fit each stock and session, and store the fits.

    From a run folder it fits the sessions that have closed, by default with the run's own settings.
    """
    from tickratio.cli import display, inputs

    if run := inputs.run_of(paths):
        outcomes, simulated = (
            _fit_run(run, params, model, market, latest, workers),
            run.manifest()["simulated"],
        )
    else:
        settings = market.settings(**model.fields())
        with inputs.scratch_run(inputs.open_streams(paths, files, market), settings, workers, params) as run:
            outcomes, simulated = run.days(run.refits), run.manifest()["simulated"]
            display.show_sessions(run.days(run.sessions), simulated)
    fitted = [outcome for outcome in outcomes if outcome["fit"]]
    if 0 < len(fitted) <= display.MOST_ROWS:
        rows = [(o["symbol"], o["session"], f"{o['orders']:,}", o["fit"]) for o in fitted]
        headings = ("stock", "session", "orders", "fit")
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


def _fit_run(
    run: "RunFolder", params: Path, model: ModelOptions, market: MarketOptions, latest: bool, workers: int
) -> list[dict[str, Any]]:
    from tickratio.flows.plan import Plan
    from tickratio.flows.refit import run_refits

    own = run.settings()
    asked = replace(model, plugin=model.plugin or list(own.plugins)).fields(own.models)
    changes = {
        key: value for key, value in asked.items() if key == "models" or value != getattr(type(own), key)
    }
    settings = replace(own, market=Market(hours=market.hours), **changes)
    if (own.latency, own.throttle) != (settings.latency, settings.throttle):
        raise InputError(
            f"{run.path} does not hold the forecasts for this latency: fit the tick files, or make the run "
            "with the same --latency and --throttle"
        )
    pairs = [(day["symbol"], day["session"]) for day in closed_sessions(run, market)]
    plan = Plan(run, settings, params, simulated=run.manifest()["simulated"])
    return run_refits(plan, list(dict(pairs).items()) if latest else pairs, workers)
