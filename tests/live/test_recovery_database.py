import pickle
import sqlite3
from contextlib import closing
from datetime import timedelta

import bytewax.operators as op
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSink, TestingSource, run_main

from tickratio.flows.runtime.dataflow import recovery_in


def counted(keys, recovery):
    """Resumes a flow that counts its keys, and returns the counts that it emits."""
    flow, counts = Dataflow("count"), []
    keyed = op.key_on("key", op.input("keys", flow, TestingSource(keys)), str)
    op.output(
        "out", op.stateful_map("add", keyed, lambda count, _: ((count or 0) + 1,) * 2), TestingSink(counts)
    )
    run_main(flow, epoch_interval=timedelta(0), recovery_config=recovery_in(recovery))
    return counts


def test_the_snapshots_of_an_epoch_that_a_crash_cut_short_are_never_loaded(tmp_path):
    recovery = tmp_path / "recovery"
    assert counted(["a", "a"], recovery) == [("a", 1), ("a", 2)]
    # What a kill leaves between the writing of an epoch's snapshots and that of its progress.
    with closing(sqlite3.connect(recovery / "part-0.sqlite3")) as database, database:
        step, epoch = database.execute(
            "select step_id, (select max(worker_frontier) from fronts) from snaps where state_key = 'a'"
        ).fetchone()
        row = step, "a", epoch, pickle.dumps(99)
        database.execute(
            "insert into snaps (step_id, state_key, snap_epoch, ser_change) values (?, ?, ?, ?)", row
        )
    # A second life, in which that epoch passes without "a", and which also ends with no last snapshot.
    keys = ["a", "a", "b", "b", "b", "b", TestingSource.ABORT(), "a"]
    assert counted(keys, recovery)[0] == ("b", 1)
    assert counted(keys, recovery)[-1] == ("a", 3)
