"""How many orders a refit should have, so that a day that was cut short does not displace a good fit.

Refits run side by side. So the measure is what the earlier sessions held, and never a fit of this run's own,
which may or may not have been made yet.
"""

from itertools import islice
from typing import Any

from tickratio.engine.models.fit import OLDEST_FIT
from tickratio.flows.runtime.plan import Plan
from tickratio.store.files import file_name
from tickratio.store.fit_store import FitStore, readable_fit
from tickratio.store.run_folder import RunFolder

LEAST_SHARE = 1 / 3  # of the usual orders. A half day has more
LOOK_BACK = 5  # sessions, after which fewer orders are the usual thing


def earlier_sessions(run: RunFolder, summary: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """The summaries of the stock's latest sessions before this one that had orders, newest first."""
    paths = sorted((run.sessions / file_name(summary["symbol"])).glob("*.json"), reverse=True)
    days = (run.read(path) for path in paths if path.stem < summary["session"])
    return list(islice((day for day in days if day["orders"]), count))


def usual_orders(plan: Plan, days: list[dict[str, Any]], fitted: int) -> int:
    """How many orders the fits before that of `days[0]` had. `fitted` is how many it has itself."""
    window, most = plan.settings.window, plan.settings.most_fitted
    counts = [min(day["orders"], most or day["orders"]) for day in days]
    # Under --hours only a share of a run's orders is fitted.
    share = fitted / sum(counts[:window])
    usual = round(share * sum(sorted(counts[1:], reverse=True)[:window]))
    if len(days) < window + LOOK_BACK:
        usual = max(usual, _stored_orders(plan, days))
    return min(usual, window * most) if most else usual


def _stored_orders(plan: Plan, days: list[dict[str, Any]]) -> int:
    """Those of the store's last fit before these days, unless it is too old to be worth keeping."""
    symbol, start = days[0]["symbol"], days[-1]["window_ns"][0]
    earlier = [
        path
        for end, is_session, path in FitStore(plan.params).ends(symbol)
        if is_session and days[0]["window_ns"][1] - OLDEST_FIT <= end <= start
    ]
    if not (fit := readable_fit(earlier[-1]) if earlier else {}):
        return 0
    window = fit.get("settings", {}).get("window", 1)
    return fit["orders"] * min(plan.settings.window, window) // window
