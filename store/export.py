"""Writes a command's table as one file."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from tickratio.store.dataset import open_writer, read_table, session_parts
from tickratio.store.files import replacing
from tickratio.store.order_tables import ORDER_COLUMNS
from tickratio.store.run_folder import RunFolder


def export_orders(run: RunFolder, path: Path) -> int:
    """By stock and then time, without the columns that only fitting needs. Returns the count."""
    sessions = [day for day in run.days(run.sessions) if day["orders"]]
    schema = read_table(run.orders / "schema.parquet").select(ORDER_COLUMNS).schema
    with replacing(path) as temporary, open_writer(temporary, schema) as writer:
        for day in sessions:
            for part in session_parts(run.orders, day["symbol"], day["session"], day["orders"]):
                writer.write_table(part.select(ORDER_COLUMNS))
    return sum(day["orders"] for day in sessions)


@contextmanager
def labelled_writer(
    path: Path, schema: pa.Schema, simulated: bool, store_schema: bool = True
) -> Iterator[pq.ParquetWriter]:
    """The file says whether its data are simulated, and appears only once it is whole."""
    with (
        replacing(path) as temporary,
        pq.ParquetWriter(temporary, schema, store_schema=store_schema) as writer,
    ):
        writer.add_key_value_metadata({"simulated": str(simulated).lower()})
        yield writer


def write_tables(path: Path, schema: pa.Schema, parts: Iterable[pa.Table], simulated: bool) -> int:
    """Write them end to end, and return the count of rows."""
    count = 0
    with labelled_writer(path, schema, simulated) as writer:
        for part in parts:
            writer.write_table(part)
            count += len(part)
    return count
