"""One stream of tick messages through `replay`, through a shard of `live`, and through a `Forecaster`."""

import json
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import pandas as pd
from command_line import tickratio
from feeds import save_lines
from shard_bench import bench_for

from tickratio import Forecaster, load_fit
from tickratio.engine.settings import Settings
from tickratio.engine.tick_batch import TickBatch
from tickratio.flows.live.arrivals import Notice
from tickratio.flows.runtime.plan import Mode, Plan
from tickratio.flows.runtime.stage import Finish
from tickratio.replay.messages.codec import decode_messages
from tickratio.store.run_folder import RunFolder
from tickratio.store.run_warnings import all_warnings

ORDER_KEYS = ["time", "side", "aggressive", "size", "bid", "ask", "bid_size", "ask_size"]


def lines_of(messages):
    return [json.dumps(message).encode() for message in messages]


def ticks_in(messages):
    return decode_messages(lines_of(messages)).batches[0]


def results_in(run, said=""):
    orders = pd.read_parquet(run / "orders")[ORDER_KEYS].astype({"time": "int64"})
    warnings = [*map(str, all_warnings(RunFolder(run))), said]
    return SimpleNamespace(orders=list(orders.itertuples(index=False, name=None)), said=" ".join(warnings))


def by_replay(messages, fits, folder):
    ticks = save_lines(folder / "ticks.jsonl", lines_of(messages))
    tickratio("replay", ticks, "--params", fits, "--out", folder / "replay", "--warmup", 0)
    return results_in(folder / "replay")


@contextmanager
def live_shard(run, fits, snapshot=None, **options):
    """A shard with no broker and no second process. Its clock stands until `now` is changed."""
    plan = Plan(RunFolder(run), Settings(warmup=0), fits, Mode.REAL_TIME, **options)
    with bench_for(plan, None) as live:
        live.shard = live.shard(snapshot)
        yield live


def by_live(messages, fits, folder, batch=173):
    ticks, letters = ticks_in(messages), []
    with live_shard(folder / "live", fits) as live:
        for row in range(0, len(ticks), batch):
            live.now += 0.2
            letters += [*live.shard.process([TickBatch.of(ticks[row : row + batch])]), *live.shard.wake()]
        letters += [*live.shard.process([Notice(ticks.symbol, Finish())]), *live.shard.end()]
    return results_in(folder / "live", " ".join(letter.letter["reason"] for _, letter in letters))


def by_forecaster(messages, fits):
    """The forecast after each tick, and all that it logged."""
    forecaster, forecasts = Forecaster(load_fit(next(fits.glob("*/*.json")))), []
    with mock.patch("tickratio.driver.log.warning") as warning:
        for message in messages:
            fields = {key: value for key, value in message.items() if key not in ("symbol", "type")}
            forecasts.append(getattr(forecaster, message["type"])(**fields))
    said = " ".join(call.args[0] % call.args[1:] for call in warning.call_args_list)
    return SimpleNamespace(forecasts=forecasts, said=said, status=forecaster.status)
