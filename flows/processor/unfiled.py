"""At a stop of `live`, the rows not yet in their stocks' own files go to one file in each public table.

A whole market has tens of thousands of files, which a stop cannot wait for. The rows stay in the snapshot,
so a resume removes these files and goes on filing.
"""

from collections.abc import Iterable
from contextlib import ExitStack

import numpy as np
import pyarrow.parquet as pq

from tickratio.flows.processor.filing import table_rows, tables_of
from tickratio.flows.runtime.plan import Plan
from tickratio.store.columns import labels
from tickratio.store.dataset import UNFILED, open_writer
from tickratio.store.files import replacing
from tickratio.store.row_files import Rows

PUBLIC = ("orders", "predictions", "forecasts", "horizons")


def write_unfiled(
    plan: Plan, name: str, segments: Iterable[Rows], symbols: list[str], fit_ids: dict[int, str]
) -> None:
    tables = tables_of(plan, "")
    writers: dict[str, pq.ParquetWriter] = {}
    with ExitStack() as stack:
        for segment in segments:
            for kind in (kind for kind in PUBLIC if kind in tables and len(segment.get(kind, ()))):
                rows = segment[kind]
                table = tables[kind]([table_rows(kind, rows, "", fit_ids)[kind]])
                stocks = np.repeat(rows["stock"], len(table) // len(rows))
                table = table.set_column(0, table.field(0), labels(stocks, symbols))
                if kind not in writers:
                    path = plan.run.path / kind / f"{UNFILED}{name}.parquet"
                    temporary = stack.enter_context(replacing(path, scratch=plan.run.path / kind))
                    writers[kind] = stack.enter_context(open_writer(temporary, table.schema))
                writers[kind].write_table(table)
