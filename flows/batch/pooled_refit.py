"""`fit --pool`: the refit, with the stocks of each session fitted together."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

from tickratio.engine.errors import InputError
from tickratio.engine.models.pool import Pool
from tickratio.engine.models.sample import SessionData
from tickratio.flows.batch.refit import Refit, fit, load_orders, save_fit
from tickratio.flows.runtime.executors import Executor
from tickratio.flows.runtime.plan import Plan

log = logging.getLogger("tickratio")

# A stock below --min-orders leans on the pool, but its own lot, spread and Hawkes rates need this many.
LEAST_ORDERS = 30


@dataclass(frozen=True)
class PooledSession:
    name: str
    symbols: list[str]  # in the pool
    wanted: list[str]  # those to store a fit for


def fit_pool(plan: Plan, session: PooledSession) -> Iterator[Refit]:
    """A pool takes two stocks, of which one has --min-orders. Without one, each stock is fitted alone."""
    least, pool = min(LEAST_ORDERS, plan.settings.min_orders), Pool(plan.settings, len(session.symbols))
    if len(session.symbols) > 1:
        for symbol in session.symbols:
            if data := load_orders(plan, Refit(symbol, session.name), least).data:
                _add(pool, symbol, data)
    sound = len(pool.orders) > 1 and max(pool.orders.values()) >= plan.settings.min_orders
    for refit in (Refit(symbol, session.name) for symbol in session.wanted):
        if sound and refit.symbol in pool.orders:
            yield fit(plan, load_orders(plan, refit, least), pool)
        elif document := (alone := fit(plan, load_orders(plan, refit))).document:
            warning = f"Fitted alone: no other stock has {least} orders in this session."
            yield replace(alone, document=document | {"warnings": [*document["warnings"], warning]})
        else:
            yield alone


def _add(pool: Pool, symbol: str, data: Sequence[SessionData]) -> None:
    try:
        pool.add(symbol, data)
    except InputError:
        raise
    except Exception as error:  # one stock must not cost the others their fits; its own is reported later
        log.warning("%s cannot give to the pool (%s: %s)", symbol, type(error).__name__, error)


def run_pooled_refits(
    plan: Plan, available: Sequence[tuple[str, str]], wanted: Sequence[tuple[str, str]], executor: Executor
) -> list[dict[str, Any]]:
    """Fits the `wanted` (symbol, session) pairs of `plan.run`, with those `available` in their sessions."""
    sessions = {name: PooledSession(name, [], []) for _, name in wanted}
    for symbol, name in sorted(available):
        if name in sessions:
            sessions[name].symbols.append(symbol)
    for symbol, name in wanted:
        sessions[name].wanted.append(symbol)
    fitted = executor.map(partial(_stored, plan), list(sessions.values()), lambda each: len(each.symbols))
    return sorted(chain(*fitted), key=lambda outcome: (outcome["symbol"], outcome["session"]))


def _stored(plan: Plan, session: PooledSession) -> list[dict[str, Any]]:
    return [save_fit(plan, refit) for refit in fit_pool(plan, session)]
