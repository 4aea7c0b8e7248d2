"""The refit: from a run folder's orders to the store of fits, by `load_orders`, `fit` and `save_fit`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from tickratio.engine.covariates.plugins import load_plugins
from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitting import fit_sessions
from tickratio.engine.models.pool import Pool
from tickratio.engine.models.sample import SessionData
from tickratio.flows.batch.short_sessions import LEAST_SHARE, LOOK_BACK, earlier_sessions, usual_orders
from tickratio.flows.runtime.executors import Executor
from tickratio.flows.runtime.plan import Plan
from tickratio.store.fit_store import FitStore
from tickratio.store.run_folder import RunFolder
from tickratio.store.sessions import load_session

SESSIONS_RETRIED = 5


@dataclass(frozen=True)
class Refit:
    """One stock's session on its way to a fit."""

    symbol: str
    session: str
    data: Sequence[SessionData] = ()
    market: Market | None = None  # the stock's usual one
    kind: str = "session"
    hours: str | None = None  # of the orders that are fitted
    related: Sequence[str] = ()  # the other books of its group
    document: dict[str, Any] | None = None
    session_orders: int | None = None
    problem: str | None = None  # why the previous fit stays in force
    note: str | None = None  # why it has more sessions than --window


def load_orders(plan: Plan, refit: Refit, least: int | None = None) -> Refit:
    """Load the last --window sessions, and more if those are far shorter than usual.

    `least` is how many orders will do, in place of --min-orders.
    """
    run, settings = plan.run, plan.settings
    summary = run.read(run.day_file(run.sessions, refit.symbol, refit.session))
    refit = replace(
        refit,
        session_orders=summary["orders"],
        market=Market(**summary.get("usual_market", {})),
        hours=settings.market.hours or summary["hours"],
        related=[book["symbol"] for book in summary.get("related", ())] if settings.groups else (),
    )
    days = [summary, *earlier_sessions(run, summary, settings.window - 1 + LOOK_BACK)]
    data = _loaded(plan, days[: settings.window]) if summary["orders"] else []
    orders = _count(data) if data and data[-1].name == refit.session else 0
    if orders < (least or settings.min_orders):
        return replace(refit, problem=f"only {orders} orders, fewer than --min-orders {settings.min_orders}")

    usual = usual_orders(plan, days, orders)
    shortfall = f"{orders:,} orders to fit, far fewer than the {usual:,} before it"
    earlier, added = days[settings.window :], list[str]()
    while _count(data) < LEAST_SHARE * usual:
        if not earlier:
            remedy = "to fit them together, give the earlier sessions too"
            return replace(refit, problem=f"the session is short, with {shortfall}; {remedy}")
        more = _loaded(plan, [earlier.pop(0)])
        data, added = more + data, [session.name for session in more] + added
    if added:
        note = f"The session is short, with {shortfall}. It was fitted together with {', '.join(added)}."
        refit = replace(refit, note=note)
    return replace(refit, data=data)


def _loaded(plan: Plan, days: Sequence[dict[str, Any]]) -> list[SessionData]:
    """The orders of these sessions, which are given newest first, in order of time."""
    settings = plan.settings
    options = settings.market.hours, settings.most_fitted, bool(settings.horizons)
    sessions = (load_session(plan.run, day, *options) for day in reversed(days))
    return [session for session in sessions if session]


def _count(data: Sequence[SessionData]) -> int:
    return sum(len(session.orders) for session in data)


def fit(plan: Plan, refit: Refit, pool: Pool | None = None) -> Refit:
    if refit.problem:
        return refit
    try:
        if pool:
            document = pool.fit(refit.symbol, refit.data, refit.market)
        else:
            document = fit_sessions(refit.symbol, refit.data, plan.settings, refit.kind, refit.market)
        Fit(document, plan.settings.models)  # what cannot be loaded must not be stored
    except Exception as error:
        if isinstance(error, InputError) and not plan.live:
            raise
        return replace(refit, data=(), problem=f"the fit failed ({type(error).__name__}: {error})")
    if refit.hours:
        document["hours"] = refit.hours
    if refit.related:
        document["group"] = sorted([refit.symbol, *refit.related])
    if plan.price_factor != 1:
        document["multiply_prices"] = plan.price_factor
    if refit.note:
        document["warnings"].insert(0, refit.note)
    return replace(refit, data=(), document=document | {"simulated": plan.run.simulated})


def save_fit(plan: Plan, refit: Refit) -> dict[str, Any]:
    """Stores the fit, and returns the outcome as RUN/refits records it."""
    store, document = FitStore(plan.params), refit.document
    if document and not plan.predicts:  # the command `fit`
        outcome = _outcome(replace(refit, document=store.publish(document)))
        if (count := len(document["sessions"])) < (window := plan.settings.window):
            text = f"Fitted on {count} of the {window} sessions of --window: give the earlier days too"
            outcome["warnings"] = [*outcome["warnings"], text]
        return outcome
    # A live run shares its store: a fit of the same data, from cron or an earlier start, stands.
    if document and not (plan.live and store.path(refit.symbol, document["end_ns"]).exists()):
        store.save(document, durable=plan.recover or plan.params != plan.run.fits)
    return _outcome(refit)


def failed_outcome(symbol: str, session: str, cause: str) -> dict[str, Any]:
    """Without a count of the session's orders, so that the next start tries again."""
    return _outcome(Refit(symbol, session, problem=f"the refit failed ({cause})"))


def _outcome(refit: Refit) -> dict[str, Any]:
    document = refit.document
    return {
        "symbol": refit.symbol,
        "session": refit.session,
        "session_orders": refit.session_orders,
        "fit": document and document["id"],
        "orders": document["orders"] if document else 0,
        **({"pool": list(document["pool"]["stocks"])} if document and "pool" in document else {}),
        "warnings": document["warnings"]
        if document
        else [f"No new fit: {refit.problem}. Any earlier fit stays in force."],
    }


def record_outcome(run: RunFolder, outcome: dict[str, Any]) -> dict[str, Any]:
    run.write(run.day_file(run.refits, outcome["symbol"], outcome["session"]), outcome)
    return outcome


def refit_session(plan: Plan, symbol: str, session: str) -> dict[str, Any]:
    load_plugins(plan.settings.plugins)
    try:
        outcome = _refitted(plan, Refit(symbol, session))
    except InputError as error:
        if not plan.live:
            raise
        outcome = failed_outcome(symbol, session, str(error))
    return record_outcome(plan.run, outcome)


def refit_missing(plan: Plan, symbol: str, last_session: str) -> list[dict[str, Any]]:
    """Refits those of a stock's last few sessions that have no outcome for all their orders."""
    run, fitted = plan.run, {}
    for outcome in run.days(run.refits, symbol, 2 * SESSIONS_RETRIED):
        fitted[outcome["session"]] = outcome["session_orders"]
    days = (day for day in run.days(run.sessions, symbol, SESSIONS_RETRIED) if day["session"] <= last_session)
    return [
        refit_session(plan, symbol, d["session"]) for d in days if fitted.get(d["session"]) != d["orders"]
    ]


def warm_up(plan: Plan, summaries: Sequence[dict[str, Any]]) -> str | None:
    """Fits a stock on its first orders, into the run's own folder. Returns why it could not."""
    load_plugins(plan.settings.plugins)
    last, most = summaries[-1], plan.settings.most_fitted
    run = plan.run if plan.keeps_for_refit else RunFolder(plan.run.warm_up)
    data = [
        session
        for day in summaries
        if (session := load_session(run, day, None, most, bool(plan.settings.horizons)))
    ]
    refit = Refit(last["symbol"], last["session"], data, Market(**last["usual_market"]), "warmup")
    refit = fit(plan, replace(refit, related=plan.settings.groups.others(refit.symbol)))
    if refit.document:
        FitStore(plan.run.fits).save(refit.document, plan.recover, plan.run.scratch)
    return refit.problem


def run_refits(plan: Plan, sessions: Sequence[tuple[str, str]], executor: Executor) -> list[dict[str, Any]]:
    """Refits these (symbol, session) pairs of `plan.run`, and returns the outcomes."""
    return executor.map(partial(_refitted, plan), [Refit(*pair) for pair in sorted(sessions)], lambda _: 1)


def _refitted(plan: Plan, refit: Refit) -> dict[str, Any]:
    return save_fit(plan, fit(plan, load_orders(plan, refit)))
