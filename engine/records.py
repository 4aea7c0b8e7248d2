"""Records: the plain named arrays that kernels share, and that state is made of."""

from collections.abc import Sequence
from typing import Any

import numpy as np

NEVER = np.iinfo(np.int64).min // 2  # earlier than any tick, with room to subtract from it
FOREVER = -NEVER

_BYTE = np.dtype(np.uint8)


def record(**fields: Any) -> np.dtype:
    # Always aligned: numba confuses an aligned type with an unaligned twin, and then dispatches slowly.
    return np.dtype(list(fields.items()), align=True)


def overlaid(**fields: Any) -> np.dtype:
    """Return a record whose fields are the same bytes, such as covariates by name and as a row."""
    return np.dtype(
        {"names": list(fields), "formats": list(fields.values()), "offsets": [0] * len(fields)}, align=True
    )


PRICE_LEVEL = record(price="i8", size="f8")


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Record arrays end to end, always as a copy. As raw bytes, since numpy would go field by field."""
    first, raw = parts[0], np.concatenate([np.frombuffer(part, _BYTE) for part in parts])
    return np.ndarray((sum(map(len, parts)), *first.shape[1:]), first.dtype, raw)


def copied(records: np.ndarray) -> np.ndarray:
    return np.ndarray(records.shape, records.dtype, np.frombuffer(records, _BYTE).copy())


def field_of(records: np.ndarray, name: str) -> np.ndarray:
    """Return a copy of a field that is itself a record."""
    kind, offset = records.dtype.fields[name][:2]  # type: ignore[index]
    raw = records.view(_BYTE).reshape(len(records), records.itemsize)[:, offset : offset + kind.itemsize]
    return np.ndarray(len(records), kind, raw.copy())


def with_field(records: np.ndarray, name: str, values: np.ndarray) -> np.ndarray:
    """Return a copy with a further field of doubles."""
    fields = {each: records.dtype[each] for each in records.dtype.names or ()}
    raw = np.hstack([part.view(_BYTE).reshape(len(records), -1) for part in (records, values)])
    return np.ndarray(len(records), record(**fields, **{name: ("f8", values.shape[1:])}), raw)


def with_room(records: np.ndarray, room: int) -> np.ndarray:
    """A copy, followed by so many rows for a kernel to fill."""
    raw = np.empty(records.nbytes + room * records.itemsize, _BYTE)
    raw[: records.nbytes] = np.frombuffer(records, _BYTE)
    return np.frombuffer(raw, records.dtype)
