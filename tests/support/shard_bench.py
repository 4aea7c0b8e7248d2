"""A shard with no broker, no Bytewax and no second process, on a clock that the test moves."""

import threading
from contextlib import contextmanager
from dataclasses import replace

from made_up import random_market

from tickratio.engine import covariate
from tickratio.engine.tick_batch import TickBatch
from tickratio.flows.live.output_sink import Destinations, OutputSink
from tickratio.flows.live.shard import Shard
from tickratio.flows.processor.run_fits import RunFits
from tickratio.flows.runtime.background import Background
from tickratio.flows.runtime.plan import Mode
from tickratio.store.dataset import forget_listings
from tickratio.store.run_folder import manifest_of

TICKS = random_market(1, 100, "feed")
MODEL = "marked-14689-146-146+choosy"
FORECAST = '"type":"forecast"'


class Bench:
    def __init__(self, plan, background, stdout):
        self.now, self.plan, self.background, self.stop = 0.0, plan, background, threading.Event()
        self.sink = OutputSink(Destinations(stdout=stdout is not None), None, self.stop, stdout)

    def shard(self, snapshot=None):
        """As in a new process, once the earlier shard's writes are done."""
        self.wait_for_the_disk()
        forget_listings()
        self.background.stocks, self.background.is_stopping = 0, False
        return Shard(
            RunFits(self.plan), self.background, self.sink, lambda: self.now, self.stop, "0", snapshot
        )

    def wait_for_the_disk(self):
        self.background.saver.submit(int).result()
        self.background.write(int).result()


@contextmanager
def bench_for(plan, stdout=1):
    """A bench that holds the plan's run folder. Its shards send to that file descriptor, or nowhere."""
    manifest = manifest_of("live", plan.settings, recover=plan.recover, simulated=False, fixed={})
    with plan.run.claim(manifest), Background(replace(plan, mode=Mode.FILES), "") as background:
        yield Bench(plan, background, stdout)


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
        letters += [*stocks.process([TickBatch.of(ticks[row : row + 1])]), *stocks.wake()]
    return letters


def by_id(messages):
    return {message["id"]: message for message in messages}
