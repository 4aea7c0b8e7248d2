"""Records: the plain named arrays that kernels share, and that state is made of."""

from collections.abc import Sequence
from typing import Any

import numpy as np

NEVER = np.iinfo(np.int64).min // 2  # earlier than any tick, with room to subtract from it
FOREVER = -NEVER


def record(**fields: Any) -> np.dtype:
    # Always aligned: numba confuses an aligned type with an unaligned twin, and then dispatches slowly.
    return np.dtype(list(fields.items()), align=True)


PRICE_LEVEL = record(price="i8", size="f8")


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Record arrays end to end, always as a copy. As raw bytes, since numpy would go field by field."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


def copied(records: np.ndarray) -> np.ndarray:
    return records.view(np.uint8).copy().view(records.dtype)


def with_room(records: np.ndarray, room: int) -> np.ndarray:
    """A copy, followed by so many rows for a kernel to fill."""
    longer = np.empty(len(records) + room, records.dtype)
    longer.view(np.uint8)[: records.nbytes] = records.view(np.uint8)
    return longer
