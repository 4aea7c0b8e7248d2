"""Arrow columns from numpy arrays, and back.

They go through buffers, because `pyarrow.array` and `to_numpy` import pandas wherever it is installed. With
pyarrow 26 that takes 0.3 s of processor time.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

SIDES = ("sell", "buy")
TIME = pa.timestamp("ns", "UTC")


def table_of(columns: dict[str, pa.Array]) -> pa.Table:
    schema = pa.schema([pa.field(name, column.type, nullable=False) for name, column in columns.items()])
    return pa.Table.from_batches([pa.RecordBatch.from_arrays(list(columns.values()), schema=schema)])


def numbers(values: np.ndarray, kind: pa.DataType | None = None) -> pa.Array:
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(kind or pa.from_numpy_dtype(values.dtype), len(values), [None, data])


def flags(values: np.ndarray) -> pa.Array:
    return pa.Array.from_buffers(
        pa.bool_(), len(values), [None, pa.py_buffer(np.packbits(values, bitorder="little"))]
    )


def labels(indices: np.ndarray, names: Sequence[str]) -> pa.Array:
    texts = [name.encode() for name in names]
    offsets = np.cumsum([0, *map(len, texts)], dtype=np.int32)
    words = pa.Array.from_buffers(
        pa.string(), len(texts), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(texts))]
    )
    return pa.DictionaryArray.from_arrays(numbers(indices.astype(np.int32, copy=False)), words, safe=False)


def with_nulls(array: pa.Array, missing: np.ndarray) -> pa.Array:
    valid = pa.py_buffer(np.packbits(~missing, bitorder="little"))
    return pa.Array.from_buffers(array.type, len(array), [valid, *array.buffers()[1:]])


def read_numbers(table: pa.Table, name: str, dtype: type) -> np.ndarray:
    chunks = [_values(chunk, dtype) for chunk in table[name].chunks]
    return chunks[0] if len(chunks) == 1 else np.concatenate([np.empty(0, dtype), *chunks])


def read_flags(table: pa.Table, name: str) -> np.ndarray:
    column = table[name].combine_chunks()
    bits = np.unpackbits(np.frombuffer(column.buffers()[1], np.uint8), bitorder="little")
    return bits[column.offset : column.offset + len(column)]


def read_labels(table: pa.Table, name: str, names: Sequence[str]) -> np.ndarray:
    """Return each row's place in `names`. The column must have been read as a dictionary."""
    column = table[name].combine_chunks()
    places = np.array([names.index(word) for word in column.dictionary.to_pylist()])
    return places[_values(column.indices, np.int32)]


def _values(array: pa.Array, dtype: type) -> np.ndarray:
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]
