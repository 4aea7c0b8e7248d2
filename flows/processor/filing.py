"""Writes the core's rows into each stock's Parquet files. In real time, the second process does it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from tickratio.engine.market import day_name
from tickratio.engine.records import field_of, joined
from tickratio.engine.scoring import tally
from tickratio.engine.state import to_plain
from tickratio.flows.runtime.plan import FITTING_TABLES, WARM_UP, Plan
from tickratio.store.dataset import Parts, Position, TableRows, ToTable
from tickratio.store.horizon_tables import horizon_rows, horizons_table, quotes_table
from tickratio.store.inputs import save_checkpoint
from tickratio.store.model_tables import forecast_rows, models_table, prediction_rows
from tickratio.store.order_tables import guesses_table, order_rows, orders_table, views_table
from tickratio.store.published_table import published_rows, published_table
from tickratio.store.related_table import related_table
from tickratio.store.row_files import GROUP, Rows, by_stock, read_rows

REPLAY_PART_ROWS = 1 << 18
LIVE_PART_ROWS = 1 << 15  # smaller, because the last part is written again and again
WIDE_PART_ROWS = 1 << 16  # of the tables that only a refit reads
MOST_BYTES = 128 << 20  # of rows that are read before they are written

Positions = dict[str, Position]  # a stock's, by the name of the table


@dataclass(frozen=True)
class Document:
    """A stock's file for one session, which is written once its rows are."""

    place: int  # of the stock in the core
    folder: str  # sessions, scores or checkpoints
    session: str
    after: int  # the number of the last segment with its rows
    content: dict[str, Any]


@dataclass(frozen=True)
class StockTables:
    symbol: str
    fit_ids: dict[int, str]  # by key
    positions: Positions


def tables_of(plan: Plan, symbol: str) -> dict[str, ToTable]:
    """Return those that the plan asks for, by name."""
    models, horizons = plan.settings.models, plan.settings.horizons
    has_related = bool(plan.settings.groups.others(symbol))
    tables: dict[str, Any] = {
        "orders": partial(orders_table, symbol),
        "views": partial(views_table, has_related=has_related),
        "guesses": partial(guesses_table, bool(horizons)),
        **({"quotes": quotes_table} if horizons else {}),
        **({"related": related_table} if horizons and has_related else {}),
    }
    if not plan.keeps_for_refit:
        tables = {f"{WARM_UP}/{name}": each for name, each in tables.items()}
        tables["orders"] = partial(orders_table, symbol, flows=False)
    tables["predictions"] = tables["forecasts"] = partial(models_table, symbol, models)
    tables["published"] = partial(published_table, models)
    if horizons:
        tables["horizons"] = partial(horizons_table, symbol, horizons)
    return {name: each for name, each in tables.items() if name in plan.tables}


def parts_of(plan: Plan, symbol: str) -> dict[str, Parts]:
    run, parts = plan.run, {}
    for name, to_table in tables_of(plan, symbol).items():
        is_wide = name in ("views", "guesses", "quotes", "related")
        rows = WIDE_PART_ROWS if is_wide else LIVE_PART_ROWS if plan.live else REPLAY_PART_ROWS
        parts[name] = Parts(run.path / name, symbol, rows, to_table, run.scratch, plan.recover)
    return parts


def file_group(
    plan: Plan,
    group: int,
    stocks: list[StockTables],
    segments: dict[int, Rows | Path],
    documents: list[Document],
) -> list[Positions]:
    """Write one group's rows of these segments, then its documents. Doing it twice does no harm."""
    by_place = {
        place: StockTables(
            stock.symbol, stock.fit_ids, {name: at.copy() for name, at in stock.positions.items()}
        )
        for place, stock in enumerate(stocks, group * GROUP)
    }
    waiting, checkpoints = dict(segments), []
    for document in (each for each in documents if each.folder == "checkpoints"):
        earlier = [waiting.pop(number) for number in list(waiting) if number <= document.after]
        _add(plan, group, by_place, earlier)
        positions = {
            name: to_plain(at.once_written()) for name, at in by_place[document.place].positions.items()
        }
        checkpoints.append((document, document.content | {"positions": [positions]}))
    _add(plan, group, by_place, list(waiting.values()))
    _write(plan, by_place)

    run = plan.run
    for document in (each for each in documents if each.folder != "checkpoints"):
        path = run.day_file(run.path / document.folder, by_place[document.place].symbol, document.session)
        content = document.content
        if document.folder == "scores":
            described = tally.describe(tally.from_json(content["tallies"]), plan.settings.models)
            content = content | {"models": described}
        run.write(path, content, indent=document.folder == "sessions")
    for document, state in checkpoints:
        save_checkpoint(run, by_place[document.place].symbol, document.session, state)
    return [stock.positions for stock in by_place.values()]


def table_rows(kind: str, rows: np.ndarray, session: str, fit_ids: dict[int, str]) -> dict[str, TableRows]:
    """Return what each table makes of one kind of the core's TABLE_ROWS."""
    if kind == "orders":
        return dict.fromkeys(("orders", "views"), order_rows(session, rows))
    if kind == "guesses":
        return {kind: TableRows(session, len(rows), {"guesses": field_of(rows, "order")})}
    if kind == "quotes":
        return {kind: TableRows(session, len(rows), {"tops": field_of(rows, "top")})}
    if kind == "related":
        return {kind: TableRows(session, len(rows), {kind: field_of(rows, "quotes")})}
    keys, places = np.unique(rows["fit"], return_inverse=True)
    fits = places, [fit_ids[key] for key in keys.tolist()]
    if kind == "predictions":
        return {kind: prediction_rows(session, rows, *fits), "published": published_rows(session, rows)}
    return {kind: (forecast_rows if kind == "forecasts" else horizon_rows)(session, rows, *fits)}


def _add(plan: Plan, group: int, stocks: dict[int, StockTables], segments: Sequence[Rows | Path]) -> None:
    """Add the rows to the stocks' positions. They are written on the way if there are very many."""
    pieces: dict[str, list[np.ndarray]] = {}
    size = 0
    for count, segment in enumerate(segments, 1):
        for kind, rows in (read_rows(segment, group) if isinstance(segment, Path) else segment).items():
            pieces.setdefault(kind, []).append(rows)
            size += rows.nbytes
        if size > MOST_BYTES or count == len(segments):
            for kind in list(pieces):
                for rows in _by_stock_and_day(pieces.pop(kind)):
                    _add_rows(plan, stocks[int(rows["stock"][0])], kind, rows)
        if size > MOST_BYTES:
            _write(plan, stocks)
            size = 0


def _by_stock_and_day(pieces: list[np.ndarray]) -> Iterator[np.ndarray]:
    rows = pieces[0] if len(pieces) == 1 else joined(pieces)
    if (np.diff(rows["stock"]) < 0).any():
        rows = by_stock(rows)
    changes = np.flatnonzero(np.diff(rows["stock"]) | np.diff(rows["day"])) + 1
    for first, end in pairwise([0, *changes.tolist(), len(rows)]):
        yield rows[first:end]


def _add_rows(plan: Plan, stock: StockTables, kind: str, rows: np.ndarray) -> None:
    session = day_name(int(rows["day"][0]))
    if not plan.keeps_for_refit and kind in FITTING_TABLES and rows["warms_up"].any():
        for name, made in table_rows(kind, rows.compress(rows["warms_up"]), session, stock.fit_ids).items():
            stock.positions[f"{WARM_UP}/{name}"].fresh.append(made)
    for name, made in table_rows(kind, rows, session, stock.fit_ids).items():
        if name in stock.positions:
            stock.positions[name].fresh.append(made)


def _write(plan: Plan, stocks: dict[int, StockTables]) -> None:
    for stock in stocks.values():
        for name, parts in parts_of(plan, stock.symbol).items():
            parts.append(stock.positions[name])
            stock.positions[name] = stock.positions[name].once_written()
