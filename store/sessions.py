"""Reads a session's orders back from a run folder, and prepares the folder's tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from tickratio.engine.covariates.order_memory import RUN_UP
from tickratio.engine.horizons.outcomes import spans_between
from tickratio.engine.market import Market, session_at
from tickratio.engine.models.sample import SessionData
from tickratio.engine.settings import Settings
from tickratio.store.dataset import UNFILED, forget_listings, read_session, write_table
from tickratio.store.files import replacing
from tickratio.store.horizon_tables import horizons_table, session_ticks
from tickratio.store.model_tables import models_table, no_model_rows
from tickratio.store.order_tables import no_order_rows, orders_table, read_guesses, read_orders
from tickratio.store.run_folder import RunFolder


def load_session(
    run: RunFolder, summary: dict[str, Any], hours: str | None = None, most: int = 0, with_ticks: bool = False
) -> SessionData | None:
    """A session's stored orders: those within `hours`, and of those the latest `most` unless that is 0."""
    if not (count := summary["orders"]):
        return None
    place, narrower = (summary["symbol"], summary["session"]), hours and hours != summary["hours"]
    last = most + 1 if most and not narrower else None  # one more, at which the window will begin
    more = read_session(run.views, *place, count, at_most=True, last=last)
    table = read_session(run.orders, *place, count, last=last)
    start, end = summary["window_ns"]
    breaks = tuple(map(tuple, summary.get("breaks_ns", ())))
    whole = SessionData(place[1], (start, end), *read_orders(table, more, count - len(table)), None, breaks)
    data = _within(whole, Market(summary["timezone"], hours)) if narrower else whole
    if not data:
        return None
    if is_cut := 0 < most < len(data.orders):
        data = _only(data, slice(-most, None), (int(data.orders["begin"][-most - 1]), data.window[1]))
    if with_ticks:
        spans = spans_between(data.window, data.breaks)
        data = replace(data, ticks=session_ticks(run, *place, data.orders, spans))
    return _with_provisional_orders(data, run, place, is_cut)


def _only(data: SessionData, rows: slice | np.ndarray, window: tuple[int, int]) -> SessionData:
    """These orders, numbered afresh as if the session had no others."""
    assert data.standing is not None
    books = data.book_features[rows]
    books["known"] = np.arange(len(books))
    return replace(
        data, window=window, orders=data.orders[rows], book_features=books, standing=data.standing[rows]
    )


def _with_provisional_orders(
    data: SessionData, run: RunFolder, place: tuple[str, str], is_cut: bool
) -> SessionData:
    """Those that its forecasts knew. For the end of a session, a short run-up stands for the earlier ones."""
    assert data.standing is not None
    known, met = data.standing["known"], data.standing["bid_size"] > 0
    count = int(known.max())
    skipped = max(int(known[met].min(initial=count)) - RUN_UP, 0) if is_cut else 0
    known[met] -= skipped
    table = read_session(run.guesses, *place, count, last=count - skipped)
    return replace(data, provisional_orders=table and read_guesses(table))


def _within(data: SessionData, market: Market) -> SessionData | None:
    narrower, time = session_at(data.window[0], market), data.orders["time"]
    start, end = max(data.window[0], narrower.open), min(data.window[1], narrower.close)
    inside = (time >= start) & (time < end)
    for stop, again in narrower.breaks:
        inside &= (time < stop) | (time >= again)
    if not inside.any():
        return None
    return replace(_only(data, inside, (start, end)), breaks=_merged(narrower.breaks + data.breaks))


def _merged(breaks: tuple[tuple[int, int], ...]) -> tuple[tuple[int, int], ...]:
    merged: list[tuple[int, int]] = []
    for stop, again in sorted(breaks):
        if merged and stop <= merged[-1][1]:
            stop, again = merged[-1][0], max(again, merged.pop()[1])
        merged.append((stop, again))
    return tuple(merged)


def prepare_tables(run: RunFolder, settings: Settings, wanted: tuple[str, ...]) -> None:
    """Gives each public table a file with no rows, so that it opens before there are any."""
    for unfiled in run.path.glob(f"*/{UNFILED}*"):
        unfiled.unlink()
    forget_listings()
    refits = run.views.name in wanted
    models, tables = settings.models, {run.orders: orders_table("", [no_order_rows()], refits)}
    for folder in (run.predictions, run.forecasts):
        if folder.name in wanted:
            tables[folder] = models_table("", models, [no_model_rows(len(models), folder == run.predictions)])
    if settings.horizons and run.horizons.name in wanted:
        tables[run.horizons] = horizons_table("", settings.horizons, [])
    for folder, table in tables.items():
        with replacing(folder / "schema.parquet", scratch=run.scratch) as temporary:
            write_table(table, temporary)
