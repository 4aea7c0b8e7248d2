"""Files that hold a few seconds of all the stocks' rows, until those are in each stock's own tables.

A file is a line of JSON, and then each kind of row in order of stock. The line says where each group of
stocks begins, so that one group can be read alone.
"""

from pathlib import Path

import numpy as np
import orjson

from tickratio.engine.state import dtype_of, layout_of
from tickratio.store.files import replacing
from tickratio.store.recovery import explaining_damaged_state

Rows = dict[str, np.ndarray]  # by their kind. Each has a `stock`
GROUP = 16  # stocks, which are next to each other in the core


def rows_file(folder: Path, shard: str, number: int) -> Path:
    return folder / "rows" / shard / f"{number:09}"


def by_stock(rows: np.ndarray) -> np.ndarray:
    return rows.take(rows["stock"].argsort(kind="stable"))


def write_rows(path: Path, rows: Rows, durable: bool) -> int:
    """Return the file's size."""
    rows = {name: by_stock(own) for name, own in rows.items()}
    header, offset = {}, 0
    for name, own in rows.items():
        ends = np.bincount(own["stock"] // GROUP).cumsum() * own.itemsize
        header[name] = {"layout": layout_of(own.dtype), "edges": [offset, *(offset + ends).tolist()]}
        offset += own.nbytes
    with replacing(path, durable) as temporary, temporary.open("wb") as file:
        file.write(orjson.dumps(header) + b"\n")
        for own in rows.values():
            file.write(own.view(np.uint8).data)
        return file.tell()


def read_rows(path: Path, group: int | None = None) -> Rows:
    """Return one group's rows, or all of them."""
    rows = {}
    with explaining_damaged_state(path), path.open("rb") as file:
        header = orjson.loads(file.readline())
        origin = file.tell()
        for name, part in header.items():
            edges = part["edges"] if group is None else part["edges"][group : group + 2]
            if edges and edges[0] < edges[-1]:
                file.seek(origin + edges[0])
                rows[name] = np.frombuffer(file.read(edges[-1] - edges[0]), dtype_of(part["layout"]))
    return rows


def check_size(path: Path, size: int) -> None:
    with explaining_damaged_state(path):
        if path.stat().st_size != size:
            raise ValueError(f"it should have {size:,} bytes")
