"""Reads a session's orders back from a run folder, and prepares the folder's tables."""

from typing import Any

import numpy as np

from tickratio.engine.market import Market, session_at
from tickratio.engine.models.sample import SessionData
from tickratio.flows.plan import Plan
from tickratio.flows.store.dataset import forget_listings, read_session, write_table
from tickratio.flows.store.files import replacing
from tickratio.flows.store.model_tables import models_table, no_model_rows
from tickratio.flows.store.order_tables import no_order_rows, orders_table, read_guesses, read_orders
from tickratio.flows.store.run_folder import RunFolder


def load_session(run: RunFolder, summary: dict[str, Any], hours: str | None = None) -> SessionData | None:
    """A session's stored orders, those within `hours` if given. None if there are none."""
    if not summary["orders"]:
        return None
    place = summary["symbol"], summary["session"]
    more = read_session(run.views, *place, summary["orders"], at_most=True)
    orders, views, standing = read_orders(read_session(run.orders, *place, summary["orders"]), more)
    guesses = read_session(run.guesses, *place, int(standing["known"].max()))
    breaks = tuple(map(tuple, summary.get("breaks_ns", ())))
    start, end = summary["window_ns"]
    data = SessionData(
        place[1], (start, end), orders, views, standing, guesses and read_guesses(guesses), breaks
    )
    return _within(data, Market(summary["timezone"], hours)) if hours and hours != summary["hours"] else data


def _within(data: SessionData, market: Market) -> SessionData | None:
    narrower, time = session_at(data.window[0], market), data.orders["time"]
    start, end = max(data.window[0], narrower.open), min(data.window[1], narrower.close)
    inside = (time >= start) & (time < end)
    for stop, again in narrower.breaks:
        inside &= (time < stop) | (time >= again)
    if not inside.any():
        return None
    assert data.standing is not None
    views = data.views[inside]
    views["known"] = np.arange(len(views))
    rows = data.orders[inside], views, data.standing[inside], data.guesses
    return SessionData(data.name, (start, end), *rows, _merged(narrower.breaks + data.breaks))


def _merged(breaks: tuple[tuple[int, int], ...]) -> tuple[tuple[int, int], ...]:
    merged: list[tuple[int, int]] = []
    for stop, again in sorted(breaks):
        if merged and stop <= merged[-1][1]:
            stop, again = merged[-1][0], max(again, merged.pop()[1])
        merged.append((stop, again))
    return tuple(merged)


def prepare_tables(plan: Plan) -> None:
    """Gives each public table a file with no rows, so that it opens before there are any."""
    forget_listings()
    run, models = plan.run, plan.settings.models
    tables = {run.orders: orders_table("", [no_order_rows()])}
    for folder, wanted in ((run.predictions, plan.predict), (run.forecasts, plan.forecasts)):
        if wanted:
            tables[folder] = models_table("", models, [no_model_rows(len(models), folder == run.predictions)])
    for folder, table in tables.items():
        with replacing(folder / "schema.parquet", scratch=run.scratch) as temporary:
            write_table(table, temporary)
