"""A shard with no broker and no Bytewax, on a clock that the test moves."""

import threading
from contextlib import contextmanager
from dataclasses import replace

from made_up import random_market

from tickratio.engine import covariate
from tickratio.engine.forecast.step import Workspace
from tickratio.engine.packed import NO_MARKET, packed
from tickratio.flows.live import shard
from tickratio.flows.live.output_sink import Destinations, OutputSink
from tickratio.flows.live.publishers import LiveStock
from tickratio.flows.live.result_messages import Messages
from tickratio.flows.runtime.background import Background
from tickratio.flows.runtime.plan import Mode
from tickratio.store.run_folder import manifest_of

TICKS = replace(random_market(1, 100, "feed"), market=NO_MARKET)
MODEL = "marked-14689-146-146+choosy"
FORECAST = '"type":"forecast"'


class Bench:
    def __init__(self, plan, background):
        self.now, self.plan, self.background = 0.0, plan, background
        self.sink = OutputSink(Destinations(), None, threading.Event(), 1)

    def shard(self, snapshot=None):
        shared = (
            self.plan,
            self.background,
            lambda: self.now,
            self.sink,
            Messages(self.plan),
            Workspace(len(self.plan.settings.models)),
        )
        return shard.Shard(lambda symbol: LiveStock(symbol, *shared), self.sink, lambda: self.now, snapshot)


@contextmanager
def printing_bench(plan):
    """A bench that holds the plan's run folder, and prints what its shards send."""
    with (
        plan.run.claim(manifest_of("live", plan.settings, recover=False, simulated=False, fixed={})),
        Background(replace(plan, mode=Mode.FILES), "") as background,
    ):
        bench = Bench(plan, background)
        bench.sink = OutputSink(Destinations(stdout=True), None, threading.Event(), 1)
        yield bench


@covariate
def choosy(context):
    if (context.bid_size == 999).any():
        raise ValueError("no such size")
    return context.bid_size


def one_by_one(bench, stocks, ticks):
    """Returns the dead letters."""
    letters = []
    for row in range(len(ticks)):
        bench.now += 0.05
        letters += [*stocks.process([packed(ticks[row : row + 1])]), *stocks.wake()]
    return letters


def by_id(messages):
    return {message["id"]: message for message in messages}
