import gc
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tickratio import Run
from tickratio.store.dataset import Parts, Position, TableRows, read_session, read_table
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


def test_reading_a_table_leaves_nothing_for_the_collector(tmp_path):
    """The command collects rarely, so a cycle for each file would make memory grow with the days."""

    def held():
        return sum(type(each) is pq.FileMetaData for each in gc.get_objects())

    pq.write_table(pa.table({"symbol": ["A"]}), path := tmp_path / "part.parquet")
    gc.disable()
    try:
        before = held()
        assert pa.types.is_dictionary(read_table(path)["symbol"].type)
        assert held() == before
    finally:
        gc.enable()
