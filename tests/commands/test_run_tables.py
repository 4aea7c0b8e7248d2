import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest

from tickratio import Run
from tickratio.store.dataset import Parts, Position, TableRows, read_session
from tickratio.store.run_folder import RunFolder


@pytest.mark.parametrize(
    "read",
    [lambda run: read_session(run.predictions, "A", "day", 100), lambda run: Run(run.path).predictions],
    ids=["by a fit", "by a user"],
)
def test_a_table_can_be_read_while_its_last_part_is_replaced(tmp_path, read):
    run, done = RunFolder(tmp_path), threading.Event()
    run.scratch.mkdir()
    run.save_manifest({"simulated": True})
    parts = Parts(run.predictions, "A", 1000, lambda pieces: pa.table(pieces[0].arrays), run.scratch, False)
    times = np.random.default_rng(1).integers(0, 1 << 40, 900)

    def write(rows):
        parts.append(Position(fresh=[TableRows("day", rows, {"time": times[:rows]})]))

    write(100)

    def replace():
        while not done.is_set():
            for rows in (100, 900):
                write(rows)

    with ThreadPoolExecutor() as threads:
        writing = threads.submit(replace)
        try:
            for _ in range(500):
                np.testing.assert_array_equal(read(run)["time"][:100], times[:100])
        finally:
            done.set()
        writing.result()
