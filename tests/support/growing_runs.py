"""Small runs that grow, and checks of what a command did to them."""

import itertools
import json
import os
import shutil
import signal
from pathlib import Path
from unittest import mock

import pandas as pd
from background import FORKING
from command_line import read_json, tickratio
from feeds import save_lines
from same_runs import assert_same_run, contents

QUICK = "--models", "ratio-1", "--warmup", 100
FIRST_KEYS = "stamps", "digest", "start", "contents", "first", "last", "every_stock"


def cut(folder, name, messages, *percents):
    """Files that hold the messages in turn."""
    folder.mkdir(exist_ok=True)
    edges = [len(messages) * share // 100 for share in (0, *percents, 100)]
    return [
        save_lines(folder / f"{name}-{number}.jsonl", messages[first:end])
        for number, (first, end) in enumerate(itertools.pairwise(edges))
    ]


def corrected(messages, by=1):
    """Every tenth trade has another size."""
    ticks = [json.loads(message) for message in messages]
    for tick in [tick for tick in ticks if tick["type"] == "trade"][::10]:
        tick["size"] += by
    return [json.dumps(tick, separators=(",", ":")).encode() for tick in ticks]


def append(run, *arguments, status=0):
    return tickratio("replay", *arguments, "--out", run, "--append", *QUICK, status=status)


def killed(run, rename, *arguments):
    """Append in a process that gets SIGKILL at one of its renames, by which every file reaches the disk."""
    process = FORKING.Process(target=_append_until, args=(rename, run, *arguments))
    process.start()
    process.join(120)
    assert process.exitcode in (0, -signal.SIGKILL)


def _append_until(fatal, run, *arguments):
    renames, replace = itertools.count(), Path.replace

    def dying(source, target):
        if next(renames) >= fatal:
            os.kill(os.getpid(), signal.SIGKILL)
        return replace(source, target)

    with mock.patch.object(Path, "replace", dying):
        append(run, *arguments, status=(0, 2))


def refused(run, *arguments):
    """The error, after a check that the run is as it was."""
    before = contents(run)
    error = append(run, *arguments, status=2).err
    assert contents(run) == before
    return error


def named_in(error):
    return error.split("too:")[1].split()


def orders_in(run):
    return pd.read_parquet(run / "orders")


def assert_is_replay_of(run, *arguments):
    once = run.with_name("once")
    shutil.rmtree(once, ignore_errors=True)
    tickratio("replay", *arguments, "--out", once, *QUICK)
    assert_same_run(once, run)


def as_first_recorded(run):
    """Leaves in RUN/inputs only what the first release with `--append` noted."""
    for path in run.glob("inputs/*.json"):
        inputs = read_json(path)
        inputs.pop("replaced", None)
        inputs["files"] = [{key: file[key] for key in FIRST_KEYS} for file in inputs["files"]]
        inputs["days"] = [
            {key: day[key] for key in day.keys() - {"hours", "calendar"}} for day in inputs["days"]
        ]
        path.write_text(json.dumps(inputs))
