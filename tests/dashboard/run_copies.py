"""Copies of a run, changed to look as a test needs."""

import json
import shutil
import time

from command_line import read_json


def change(path, **entries):
    path.write_text(json.dumps(read_json(path) | entries))


def change_current(run, symbol, **entries):
    path = run / "stocks" / f"{symbol}.json"
    change(path, current=read_json(path)["current"] | entries)


def live_copy(replayed, folder):
    run = shutil.copytree(replayed, folder, copy_function=shutil.copy)
    change(run / "run.json", command="live")
    gauges = {"broker_up": True, "consumer_lag": 7, "dead_letters": 2, "latency_ms": {"p50": 3, "p99": 9}}
    gauges |= {"tombstones": 0, "lost_messages": 0}
    change(run / "health" / "process-0.json", state="running", updated=time.time() + 600, **gauges)
    return run
