"""The table of forecasts within a horizon, and `quotes`, from which the horizons are refitted."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from tickratio.engine.book import TOP
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.errors import InputError
from tickratio.engine.horizons.instants import NO_RELATED, SessionTicks
from tickratio.engine.horizons.model import FIELDS
from tickratio.engine.horizons.scoring import PUBLIC_ROW
from tickratio.engine.records import field_of, joined
from tickratio.engine.settings import duration_text
from tickratio.store.columns import TIME, flags, labels, numbers, read_flags, read_numbers, table_of
from tickratio.store.dataset import TableRows, fit_column, part_path, read_session, session_parts
from tickratio.store.order_tables import quote_columns, read_guesses
from tickratio.store.related_table import read_related
from tickratio.store.run_folder import RunFolder

_ALL = 1 << 62
_QUOTE_NUMBERS = ("time", "bid", "ask", "bid_size", "ask_size", "state", "hidden_sign")
_GAPS = ("bid_gap", "ask_gap")  # to the second level


def horizon_rows(session: str, rows: np.ndarray, fit: np.ndarray, ids: list[str]) -> TableRows:
    """From the core's rows. `fit` has the place of each one's among the `ids`."""
    public = field_of(rows, "row")
    public["fit"] = fit
    return TableRows(session, len(rows), {"rows": public}, ids)


def horizons_table(symbol: str, horizons: Sequence[int], pieces: Sequence[TableRows]) -> pa.Table:
    rows = joined([np.empty(0, PUBLIC_ROW), *(piece.arrays["rows"] for piece in pieces)])
    columns = {
        "symbol": labels(np.zeros(len(rows), np.int32), [symbol]),
        "time": numbers(rows["time"], TIME),
        "horizon": labels(rows["horizon"], list(map(duration_text, horizons))),
        **quote_columns(rows, ""),
        **{name: numbers(rows["forecast"][:, k]) for k, name in enumerate(FIELDS)},
        **{name: flags(rows[name]) for name in ("any_buy", "any_sell", "aggressive_buy", "aggressive_sell")},
        **{name: numbers(rows[name]) for name in ("mid_move", "actual_ask_move_bp", "actual_bid_move_bp")},
    }
    return table_of(columns | {"fit": fit_column(pieces, [piece.arrays["rows"]["fit"] for piece in pieces])})


def quotes_table(pieces: Sequence[TableRows]) -> pa.Table:
    def column(name: str) -> np.ndarray:
        return np.concatenate([piece.arrays["tops"][name] for piece in pieces])

    columns = {name: numbers(column(name)) for name in _QUOTE_NUMBERS}
    for side, name in enumerate(_GAPS):
        columns[name] = numbers(
            np.concatenate([piece.arrays["tops"]["gaps"][:, side, 0] for piece in pieces])
        )
    return table_of(columns | {"hidden": flags(column("hidden"))})


def session_ticks(
    run: RunFolder, symbol: str, session: str, orders: np.ndarray, spans: np.ndarray
) -> SessionTicks:
    if not part_path(run.quotes, symbol, session, 0).exists():
        raise InputError(
            f"{run.path} does not hold the quotes of {symbol} on {session}, which a horizon is fitted on: "
            "fit the tick files, or make the run with --horizon"
        )
    provisional = np.empty(0, EVENT)
    if table := read_session(run.guesses, symbol, session, _ALL, at_most=True):
        provisional = read_guesses(table)
    parts = session_parts(run.related, symbol, session, _ALL, at_most=True)
    related = joined([NO_RELATED, *(read_related(part, "") for part in parts)])
    return SessionTicks(partial(_stored_tops, run, symbol, session), provisional, orders, spans, related)


def _stored_tops(run: RunFolder, symbol: str, session: str) -> Iterator[np.ndarray]:
    for part in session_parts(run.quotes, symbol, session, _ALL, at_most=True):
        tops = np.zeros(len(part), TOP)
        for name in _QUOTE_NUMBERS:
            tops[name] = read_numbers(part, name, TOP[name].type)
        for side, name in enumerate(_GAPS):
            tops["gaps"][:, side, 0] = read_numbers(part, name, np.float32)
        tops["hidden"] = read_flags(part, "hidden")
        yield tops
