"""The predict flow: one path for files and for Kafka.

    ticks - sign_orders - record_orders - (refit) - covariates - probabilities - scores - record_predictions

Recovery finds a step's state by the flow's name and the step's: renaming either silently resets it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import Dataflow, Stream
from bytewax.inputs import Source

from tickratio.engine.predictor import predict
from tickratio.engine.ticks import Ticks
from tickratio.flows.plan import Plan
from tickratio.flows.recorders import RecordOrders, RecordPredictions, Rotas
from tickratio.flows.refit import refit_if_closed
from tickratio.flows.runtime.execution import discard
from tickratio.flows.runtime.failures import in_flow
from tickratio.flows.steps import SignOrders, Step, UpdateCovariates, UpdateScores


@dataclass(frozen=True)
class Outputs:
    """Streams of (symbol, (symbol, item)), for more sinks."""

    too_late: Stream[Any]  # of Ticks
    results: Stream[Any]  # of steps.Scored; of OrderBatch if the plan does not predict


def predict_steps(
    ticks: Stream[tuple[str, Any]], plan: Plan, publish: Callable[[bytes | None], Step] | None = None
) -> Outputs:
    """From a stream of (symbol, Ticks | Idle | Finish). `publish` sees results before they go to disk."""
    rotas = Rotas()
    keyed = op.key_on("key_by_stock", ticks, lambda item: item[0])
    signed = op.stateful_batch("sign_orders", keyed, partial(SignOrders, plan))
    split = op.branch("too_late", signed, lambda item: isinstance(item[1][1], Ticks))
    orders = op.stateful_batch("record_orders", split.falses, partial(RecordOrders, plan, rotas))
    if plan.refit:
        orders = op.map_value("refit", orders, lambda item: (item[0], refit_if_closed(plan, item[1])))
    if not plan.predict:
        return Outputs(split.trues, orders)
    evaluate = in_flow(partial(predict, model_count=len(plan.settings.models)))
    covariates = op.stateful_batch("covariates", orders, partial(UpdateCovariates, plan))
    predictions = op.map_value("probabilities", covariates, lambda item: (item[0], evaluate(item[1])))
    scored = op.stateful_batch("scores", predictions, partial(UpdateScores, plan))
    if publish:
        scored = op.stateful_batch("publish_results", scored, publish)
    return Outputs(
        split.trues, op.stateful_batch("record_predictions", scored, partial(RecordPredictions, plan, rotas))
    )


def predict_flow(source: Source, plan: Plan) -> Dataflow:
    flow = Dataflow("predict")
    discard("done", predict_steps(op.input("ticks", flow, source), plan).results)
    return flow
