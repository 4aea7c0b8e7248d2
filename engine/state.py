"""State as plain data: dictionaries, lists, numbers, texts and bytes, with no class in it.

A state is a dataclass whose fields are arrays, numbers and other such dataclasses. Its field names and its
records' layouts are the stored format, which tests/stored pins. Classes can be renamed and moved freely.
An array annotated with its record type is restored field by field, so a migration need not know them all.
"""

import dataclasses
import json
import types
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from isal import isal_zlib

State = TypeVar("State")
Convert = Callable[[Any], Any]

STATE_FORMAT = 4


def to_plain(state: Any) -> dict[str, Any]:
    """Shares nothing that can change with the state."""
    return _converter(type(state), True)(state)  # type: ignore[arg-type]


def from_plain(kind: type[State], plain: dict[str, Any]) -> State:
    """Raises KeyError, TypeError or ValueError if the data are damaged."""
    return _converter(kind, False)(plain)  # type: ignore[arg-type]


@cache
def _converter(kind: Any, saving: bool) -> Convert:
    """The function that saves or restores a value of this annotated type."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is np.ndarray:
        return plain_array if saving else array_from
    if origin is Annotated:
        return plain_array if saving else lambda plain: recast(array_from(plain), arguments[1])
    if dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind, include_extras=True)
        parts = {field.name: _converter(hints[field.name], saving) for field in dataclasses.fields(kind)}
        if saving:
            return lambda value: {name: save(getattr(value, name)) for name, save in parts.items()}
        return lambda plain: kind(**{name: parts[name](item) for name, item in plain.items()})  # type: ignore[operator]
    if origin in (types.UnionType, Union):  # X | None
        present = _converter(arguments[0], saving)
        return lambda value: None if value is None else present(value)
    if origin in (list, tuple):  # of one type
        each, container = _converter(arguments[0], saving), list if saving else origin
        return lambda values: container(map(each, values))
    if origin is dict:
        each = _converter(arguments[1], saving)
        return lambda values: {key: each(value) for key, value in values.items()}
    return kind if kind in (int, float, bool) else lambda value: value


def plain_array(array: np.ndarray) -> dict[str, Any]:
    return {"layout": layout_of(array.dtype), "shape": list(array.shape), "bytes": array.tobytes()}


def compressed_array(array: np.ndarray) -> dict[str, Any]:
    """Do as `plain_array` with no full copy. Ticks wait for a snapshot, whose arrays are mostly zeros."""
    deflated = isal_zlib.compress(array.view(np.uint8).data if array.size else b"", 1)
    return {"layout": layout_of(array.dtype), "shape": list(array.shape), "deflated": deflated}


def array_from(plain: dict[str, Any]) -> np.ndarray:
    data = plain["bytes"] if "bytes" in plain else isal_zlib.decompress(plain["deflated"])
    return np.frombuffer(bytearray(data), dtype_of(plain["layout"])).reshape(plain["shape"])


def recast(stored: np.ndarray, kind: np.dtype) -> np.ndarray:
    """Convert stored records to today's type, by the fields' names.

    What the stored ones lack, a field or the end of one, is zero. A field that is no longer used is dropped.
    """
    if stored.dtype == kind or not kind.names:
        return stored.astype(kind, casting="same_kind", copy=False)
    if not (shared := set(stored.dtype.names or ()) & set(kind.names)):
        raise TypeError("an array is of another type")
    records = np.zeros(stored.shape, kind)
    for name in shared:
        records[name][tuple(map(slice, stored[name].shape))] = recast(stored[name], kind[name].base)
    return records


@cache
def layout_of(dtype: np.dtype) -> str:
    """A type as JSON: its code, or for a record the name, type and shape of each field."""

    def described(dtype: np.dtype) -> Any:
        fields = [[name, described(dtype[name].base), dtype[name].shape] for name in dtype.names or ()]
        return fields or dtype.str

    return json.dumps(described(dtype), separators=(",", ":"))


@cache
def dtype_of(layout: str) -> np.dtype:
    def built(described: Any) -> np.dtype:
        if isinstance(described, str):
            return np.dtype(described)
        return np.dtype([(name, built(kind), tuple(shape)) for name, kind, shape in described], align=True)

    return built(json.loads(layout))
