"""What the migrations share."""

from typing import Any

import numpy as np

from tickratio.engine.state import plain_array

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
