"""`tickratio compare`: two runs, or two models of one, on the orders that both predicted."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.horizons.scoring import LEAST_PROBABILITY as LEAST_CHANCE
from tickratio.engine.scoring.paired import Cells, compared
from tickratio.engine.scoring.scores import LEAST_PROBABILITY
from tickratio.engine.scoring.tally import HITS, MEASURES
from tickratio.engine.settings import BASELINE, duration_text
from tickratio.store.columns import read_flags, read_labels, read_numbers
from tickratio.store.dataset import ALL_ROWS, read_session, sessions_in
from tickratio.store.published_table import paired_rows, predicted_orders
from tickratio.store.run_folder import RunFolder

Measure = tuple[str, ...]  # its path in the result
Measured = dict[Measure, Cells]

WHEN = ("as_published", "at_order")
_OUTCOMES = {"any": ("any_buy", "any_sell"), "aggressive": ("aggressive_buy", "aggressive_sell")}


class Side:
    """One model of one run."""

    def __init__(self, run: RunFolder, model: str) -> None:
        self.run, self.model, self.settings = run, model, run.settings()
        if model not in self.settings.models:
            held = ", ".join(self.settings.models)
            raise InputError(f"{run.path} has no model {model}, only {held}: choose with --models")
        self.sessions = sessions_in(run.predictions)

    def describe(self) -> dict[str, Any]:
        return {"run": str(self.run.path), "model": self.model, "latency_ms": self.settings.latency / 1e6}

    def orders(self, symbol: str, session: str) -> dict[str, np.ndarray]:
        """Their times and classes, and for each of WHEN the predicted class and the actual one's chance."""
        made = predicted_orders(self.run, symbol, session, self.settings.models)
        place, count = self.settings.models.index(self.model), len(made.time)
        classes, chances = np.full((2, count), -1), np.zeros((2, count))
        classes[1], chances[1] = made.classes[:, place], made.chances[:, place]
        if table := read_session(self.run.published, symbol, session, ALL_ROWS, at_most=True):
            own, rows = paired_rows(made.time, read_numbers(table, "time", np.int64))
            classes[0, own] = read_numbers(table, f"class_{self.model}", np.int8)[rows]
            chances[0, own] = read_numbers(table, f"chance_{self.model}", np.float32)[rows]
        return {"time": made.time, "actual": made.actual, "classes": classes, "chances": chances}

    def within(self, symbol: str, session: str, horizon: int) -> dict[str, np.ndarray]:
        """The scored instants' times, and for each target their chances and outcomes, a column a side."""
        if not (table := read_session(self.run.horizons, symbol, session, ALL_ROWS, at_most=True)):
            return {}
        rows = read_labels(table, "horizon", list(map(duration_text, self.settings.horizons)))
        rows = rows == self.settings.horizons.index(horizon)
        move = read_numbers(table, "mid_move", np.int8)
        found = {"time": read_numbers(table, "time", np.int64), "moved": move != 0}
        for target, names in _OUTCOMES.items():
            found[target] = np.column_stack([read_flags(table, name) for name in names])
            chances = [read_numbers(table, f"p_{name}", np.float32) for name in names]
            found[f"p_{target}"] = np.column_stack(chances)
        found["up"] = move[:, None] > 0
        found["p_up"] = read_numbers(table, "p_up", np.float32)[:, None]
        return {name: column[rows] for name, column in found.items()}


def compare(a: Side, b: Side) -> dict[str, Any]:
    """Overall, by stock and by session. Only one stock's session is in memory at a time."""
    horizons = sorted({*a.settings.horizons} & {*b.settings.horizons}) if a.run is not b.run else []
    by_session, stocks = defaultdict[str, Measured](dict), dict[str, Any]()
    by_stock, alone = defaultdict[str, list[str]](list), {"a": 0, "b": 0}
    for symbol, session in sorted(a.sessions | b.sessions):
        by_stock[symbol].append(session)
    for symbol, sessions in by_stock.items():
        own = []
        for session in sessions:
            first, second = a.orders(symbol, session), b.orders(symbol, session)
            measured = dict(_of_orders(first, second, BASELINE not in (a.model, b.model)))
            both = int(measured["at_order",].sums[:, 0].sum())
            alone = {
                "a": alone["a"] + len(first["time"]) - both,
                "b": alone["b"] + len(second["time"]) - both,
            }
            for horizon in horizons if both else ():
                measured |= _of_horizon(horizon, *(side.within(symbol, session, horizon) for side in (a, b)))
            own += [measured] * bool(both)
            for measure, cells in measured.items() if both else ():
                total = by_session[session]
                total[measure] = total[measure].plus(cells) if measure in total else cells
        stocks |= {symbol: _described(own)} if own else {}
    if not stocks:
        raise InputError(
            f"no order was predicted both in {a.run.path} and in {b.run.path}: give runs of the same stocks, "
            "days and hours"
        )
    names = sorted(by_session)
    overall = _described([by_session[name] for name in names])
    return {
        "simulated": a.run.simulated or b.run.simulated,
        **{"a": a.describe(), "b": b.describe(), "unpaired": alone},
        "warnings": list(_warnings(a, b, alone, overall)),
        **{"overall": overall, "stocks": stocks},
        "sessions": {name: _described([by_session[name]]) for name in names},
    }


def _of_orders(
    a: dict[str, np.ndarray], b: dict[str, np.ndarray], has_loss: bool
) -> Iterator[tuple[Measure, Cells]]:
    in_a, in_b = paired_rows(a["time"], b["time"], a["actual"], b["actual"])
    for k, when in enumerate(WHEN):
        met = (a["classes"][k, in_a] >= 0) & (b["classes"][k, in_b] >= 0)
        sides, time = ((a, in_a[met]), (b, in_b[met])), a["time"][in_a[met]]
        hits = [HITS[side["actual"][rows], side["classes"][k, rows]] for side, rows in sides]
        for m, measure in enumerate(MEASURES):
            yield (
                (when,) if measure == "global" else (measure, when),
                Cells.of(time, hits[0][:, m], hits[1][:, m]),
            )
        losses = [-np.log(np.maximum(side["chances"][k, rows], LEAST_PROBABILITY)) for side, rows in sides]
        kept = slice(None if has_loss else 0)  # the baseline is always certain
        yield ("log_loss", when), Cells.of(time[kept], losses[0][kept], losses[1][kept])


def _of_horizon(horizon: int, a: dict[str, np.ndarray], b: dict[str, np.ndarray]) -> Measured:
    """Both skills are over one constant, the session's own rate in a, so that only the forecasts differ."""
    if not (a and b):
        return {}
    paired, measured = np.array(paired_rows(a["time"], b["time"])), Measured()
    moved = a["moved"][paired[0]] & b["moved"][paired[1]]
    for target in (*_OUTCOMES, "up"):
        in_a, in_b = paired[:, moved] if target == "up" else paired
        happened = a[target][in_a]
        rate = np.full(happened.shape, happened.sum() / max(happened.size, 1))
        constant = _loss(rate, happened)
        first = _loss(a[f"p_{target}"][in_a], happened)
        second = _loss(b[f"p_{target}"][in_b], b[target][in_b])
        cells = Cells.of(a["time"][in_a], constant - first, constant - second, constant)
        measured["horizons", duration_text(horizon), target] = cells
    return measured


def _loss(chances: np.ndarray, happened: np.ndarray) -> np.ndarray:
    """The log loss of each instant, summed over its sides."""
    chances = chances.astype(np.float64)
    return -np.log(np.maximum(np.where(happened, chances, 1 - chances), LEAST_CHANCE)).sum(axis=1)


def _described(sessions: Sequence[Measured]) -> dict[str, Any]:
    result: dict[str, Any] = {"orders": 0}
    for measure in dict.fromkeys(measure for session in sessions for measure in session):
        place = result
        for name in measure[:-1]:
            place = place.setdefault(name, {})
        own = [session[measure] for session in sessions if measure in session]
        place[measure[-1]] = compared(own, less_is_better=measure[0] == "log_loss")
    return result | {"orders": result["at_order"]["count"]}


def _warnings(a: Side, b: Side, alone: dict[str, int], overall: dict[str, Any]) -> Iterator[str]:
    for side, count in zip((a, b), alone.values(), strict=True):
        if count:
            yield f"{count:,} orders were predicted only in {side.run.path}, and are left out"
    if overall["as_published"]["count"] < 0.9 * overall["orders"]:
        yield (
            f"only {overall['as_published']['count']:,} of the {overall['orders']:,} orders have a published "
            "forecast on both sides. An earlier release did not keep those: replay such a run's files again"
        )
    if a.settings.latency != b.settings.latency:
        latencies = " and ".join(duration_text(side.settings.latency) for side in (a, b))
        yield f"the runs are scored at latencies of {latencies}, which counts in the difference"
    for horizon in sorted({*a.settings.horizons} ^ {*b.settings.horizons}):
        yield f"only one of the runs has the horizon {duration_text(horizon)}, so it is not compared"
