"""What the migrations share."""

from typing import Any

import numpy as np

from tickratio.engine.buffers import array_of, set_rows
from tickratio.engine.records import joined
from tickratio.engine.state import array_from, plain_array, recast

Plain = dict[str, Any]

NEVER = np.iinfo(np.int64).min // 2


def records(count: int = 1, /, **fields: Any) -> np.ndarray:
    """Each field is a number, or an array with a row for each record. Those left out are restored as zero."""
    arrays = {name: np.asarray(value) for name, value in fields.items()}
    layout = [(name, array.dtype, array.shape[1:]) for name, array in arrays.items()]
    made = np.zeros(count, np.dtype(layout, align=True))
    for name, array in arrays.items():
        made[name] = array
    return made


def columns(array: np.ndarray, *names: str) -> dict[str, np.ndarray]:
    return {name: array[name] for name in names}


def plain(value: Any) -> Any:
    """With its arrays as they are stored."""
    if isinstance(value, np.ndarray):
        return plain_array(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def picked(old: Plain, *names: str) -> Plain:
    """Return those of these entries that it has."""
    return {name: old[name] for name in names if name in old}


def assign(record: np.ndarray, values: Plain) -> None:
    """Set the fields of one record, from numbers, stored arrays and dictionaries. None is skipped."""
    for name, value in values.items():
        field = record[name]
        if isinstance(value, dict) and "layout" in value:
            value = array_from(value)
        if isinstance(value, dict):
            assign(field, value)
        elif value is None:
            pass
        elif "item" in (field.dtype.names or ()):
            set_rows(field, recast(value, field["item"].dtype))
        elif isinstance(value, np.ndarray):  # a list of counts may have grown since
            field.reshape(-1)[: value.size] = recast(value, field.dtype).reshape(-1)
        else:
            field[...] = value


def add_rows(buffer: np.ndarray, items: Any) -> None:
    """Add stored rows to an array of one buffer."""
    items = recast(array_from(items) if isinstance(items, dict) else items, buffer["item"].dtype)
    set_rows(buffer, joined([array_of(buffer[0]), np.ascontiguousarray(items)]))
