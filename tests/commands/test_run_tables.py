import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest

from tickratio import Run
from tickratio.store.dataset import Dataset, Parts, read_session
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
    parts = Parts(Dataset(run.predictions, run.scratch, 1000, False), "A", None)
    times = np.random.default_rng(1).integers(0, 1 << 40, 900)
    parts.write("day", 0, pa.table({"time": times[:100]}))

    def replace():
        while not done.is_set():
            for rows in (100, 900):
                parts.write("day", 0, pa.table({"time": times[:rows]}))

    with ThreadPoolExecutor() as threads:
        writing = threads.submit(replace)
        try:
            for _ in range(500):
                np.testing.assert_array_equal(read(run)["time"][:100], times[:100])
        finally:
            done.set()
        writing.result()
