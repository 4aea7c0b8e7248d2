"""Gives a run that has no record of its inputs what `--append` needs, from its scores and tables."""

from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from tickratio.engine.market import market_described, session_at
from tickratio.engine.scoring import tally
from tickratio.engine.scoring.scores import Scores
from tickratio.engine.settings import Settings
from tickratio.engine.state import to_plain
from tickratio.flows.appending.records import Records
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.stages.learn import Learning
from tickratio.flows.stages.predict import Standing
from tickratio.flows.stages.record import Recorded
from tickratio.store.dataset import Position
from tickratio.store.inputs import InputDay, Inputs, inputs_of
from tickratio.store.published_table import predicted_orders
from tickratio.store.run_folder import RunFolder
from tickratio.store.stock_status import TOTALS, StockStatus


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
    """The other stages start each session afresh."""
    last, settings = sessions[-1]["session"], plan.settings
    after = Position(str(date.fromisoformat(last) + timedelta(1)))
    recorded = Recorded(dict.fromkeys(plan.tables, after), last)
    warm_up = max(settings.warmup, settings.min_orders) if settings.warmup and not stock["fit"] else 0
    totals = {"sessions": len(sessions)} | {key: sum(day[key] for day in sessions) for key in TOTALS}
    status = StockStatus(earlier=totals, fit=stock["fit"], forecast=stock["forecast"])
    return {
        "learn": to_plain(Learning(recorded, warm_up)),
        "score": to_plain(Standing(_scores(plan.run, settings, stock, sessions), status)),
        "record": to_plain(recorded),
    }


def _scores(
    run: RunFolder, settings: Settings, stock: dict[str, Any], sessions: list[dict[str, Any]]
) -> Scores:
    """The latest orders' published forecasts were not kept, so the rolling score of those starts again."""
    none, count, wanted = Scores.none(settings), len(settings.models), max(settings.rolling, tally.BLOCK)
    recent, earlier = none.recent, tally.from_json(stock["tallies"]["cumulative"])
    for day in reversed(sessions):
        if recent.shape[1] < wanted:
            orders = predicted_orders(run, stock["symbol"], day["session"], settings.models)
            classes = np.full((len(recent), len(orders.time)), -1, np.int8)
            classes[0], classes[1 : 1 + count] = orders.actual, orders.classes.T
            recent = np.concatenate((classes, recent), axis=1)
    return replace(
        none,
        earlier=earlier,
        recent=recent[:, -wanted:].copy(),
        trend_time=np.array(stock["trend"]["time_ns"], np.int64),
        trend_hits=np.array(stock["trend"]["hits"], np.int64).reshape(count, -1, len(tally.MEASURES)),
        scored=int(earlier["confusion"][0].sum()),
        fit=stock["fit"]["id"] if stock["fit"] else "",
    )
