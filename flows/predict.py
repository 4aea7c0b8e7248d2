"""The predict flow: one path for files and for Kafka.

    ticks - settle_orders - learn_from_orders - predict_orders - score_predictions - record_results

Recovery finds a step's state by the flow's name and the step's: renaming either silently resets it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import Dataflow, Stream
from bytewax.inputs import Source

from tickratio.engine.ticks import Ticks
from tickratio.flows.plan import Plan
from tickratio.flows.runtime.background import Background
from tickratio.flows.runtime.execution import discard
from tickratio.flows.steps.learn import LearnFromOrders
from tickratio.flows.steps.predict import PredictOrders, RecordResults, ScorePredictions
from tickratio.flows.steps.settle import SettleOrders

ByStock = Stream[tuple[str, tuple[str, Any]]]


@dataclass(frozen=True)
class Outputs:
    too_late: ByStock  # of Ticks
    results: ByStock  # of Scored; of Settled if the plan does not predict


def by_stock(ticks: Stream[tuple[str, Any]]) -> ByStock:
    return op.flat_map_batch("key_by_stock", ticks, lambda items: [(item[0], item) for item in items])


def predict_steps(
    ticks: ByStock, plan: Plan, background: Background, publish: Callable[[ByStock], None] | None = None
) -> Outputs:
    """From Ticks, Idle and Finish. `publish` sees the results before they go to disk."""
    settled = op.stateful_batch("settle_orders", ticks, partial(SettleOrders, plan))
    split = op.branch("too_late", settled, lambda item: isinstance(item[1][1], Ticks))
    orders = op.stateful_batch("learn_from_orders", split.falses, partial(LearnFromOrders, plan, background))
    if not plan.predict:
        return Outputs(split.trues, orders)
    predictions = op.stateful_batch("predict_orders", orders, partial(PredictOrders, plan))
    scored = op.stateful_batch("score_predictions", predictions, partial(ScorePredictions, plan))
    if publish:
        publish(scored)
    return Outputs(
        split.trues, op.stateful_batch("record_results", scored, partial(RecordResults, plan, background))
    )


def predict_flow(source: Source, plan: Plan, background: Background) -> Dataflow:
    flow = Dataflow("predict")
    discard("done", predict_steps(by_stock(op.input("ticks", flow, source)), plan, background).results)
    return flow
