"""Gives a run that has no record of its inputs what `--append` needs, from its scores and tables."""

from datetime import date, timedelta
from typing import Any

import numpy as np

from tickratio.engine.buffers import set_rows
from tickratio.engine.core.arrays import Duties
from tickratio.engine.core.core import Core
from tickratio.engine.core.fits import GivenFits, key_of
from tickratio.engine.market import market_described, session_at
from tickratio.engine.scoring import tally
from tickratio.engine.settings import Settings
from tickratio.engine.state import to_plain
from tickratio.flows.appending.records import Records
from tickratio.flows.processor.learning import Learning, first_fit_at
from tickratio.flows.runtime.plan import Plan
from tickratio.replay.venues import market_of
from tickratio.store.dataset import Position
from tickratio.store.inputs import InputDay, Inputs, inputs_of
from tickratio.store.migrations.format_3_stock import set_latest_forecast
from tickratio.store.published_table import predicted_orders
from tickratio.store.run_folder import RunFolder
from tickratio.store.stock_status import TOTALS, Standing


def adopt_stocks(plan: Plan) -> Records:
    """The records of every stock in the run. Those that lack one get one, which is not saved yet."""
    run, had = plan.run, inputs_of(plan.run)
    records = Records(run, had)
    known = {run.stock_file(symbol) for symbol in had}
    for stock in map(run.read, sorted(set(run.stocks.glob("*.json")) - known)):
        sessions = run.days(run.sessions, stock["symbol"])
        while sessions and not sessions[-1]["orders"]:  # such as a few ticks after midnight: it may go on
            sessions.pop()
        inputs = had[stock["symbol"]] = Inputs(stock["symbol"], list(map(_day, sessions)))
        if sessions:
            if not known and run.reading_file.exists():
                reading, known = run.read(run.reading_file), {run.stock_file(inputs.symbol)}
                inputs.days[0].bad_rows, inputs.days[0].notes = reading["bad_rows"], reading["notes"]
            if not records.has_state(inputs.symbol, last := sessions[-1]["session"]):
                records.unsaved_states[inputs.symbol, last] = _states(plan, stock, sessions)
        records.unsaved.add(inputs.symbol)
    return records


def _day(summary: dict[str, Any]) -> InputDay:
    session = session_at(summary["last_tick_ns"], market_described(summary))
    return InputDay(summary["session"], session.start, session.end, summary["last_tick_ns"], adopted=True)


def _states(plan: Plan, stock: dict[str, Any], sessions: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the state of a stock that starts its next session afresh, with the scores that it has."""
    last, settings = sessions[-1]["session"], plan.settings
    after = Position(str(date.fromisoformat(last) + timedelta(1)))
    totals = {"sessions": len(sessions)} | {key: sum(day[key] for day in sessions) for key in TOTALS}
    core = Core(settings, Duties(), lambda symbol: (market_of(symbol), GivenFits()))
    rows = core.stock(stock["symbol"]).rows
    _set_scores(rows["scores"], plan.run, settings, stock, sessions)
    set_latest_forecast(rows["latest"], stock["forecast"], settings)
    return {
        "core": core.saved(),
        "learning": [to_plain(Learning(0 if stock["fit"] else first_fit_at(settings), closed=last))],
        "standing": [to_plain(Standing(totals, stock["fit"]))],
        "positions": [{table: to_plain(after) for table in plan.tables}],
    }


def _set_scores(
    scores: np.ndarray,
    run: RunFolder,
    settings: Settings,
    stock: dict[str, Any],
    sessions: list[dict[str, Any]],
) -> None:
    """The latest orders' published forecasts were not kept, so the rolling score of those starts again."""
    count, wanted = len(settings.models), max(settings.rolling, tally.BLOCK)
    recent = np.empty((0, 1 + 2 * count), np.int8)
    for day in reversed(sessions):
        if len(recent) < wanted:
            orders = predicted_orders(run, stock["symbol"], day["session"], settings.models)
            classes = np.column_stack((orders.actual, orders.classes, np.full_like(orders.classes, -1)))
            recent = np.concatenate((classes, recent))
    earlier = tally.from_json(stock["tallies"]["cumulative"])
    hits = np.array(stock["trend"]["hits"], np.int64).reshape(count, -1, len(tally.MEASURES))
    set_rows(scores["earlier"], earlier)
    set_rows(scores["recent"], recent[-wanted:].ravel())
    set_rows(scores["trend_time"], np.array(stock["trend"]["time_ns"], np.int64))
    set_rows(scores["trend_hits"], hits.swapaxes(0, 1).reshape(-1, len(tally.MEASURES)))
    scores["scored"] = earlier["confusion"][0].sum()
    scores["fit"] = key_of(stock["fit"]["id"] if stock["fit"] else "")
