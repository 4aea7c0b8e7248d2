"""Number the distinct texts of a block inside a kernel, so that Python sees each of them only once."""

from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import helper, inline_helper
from tickratio.replay.tables.cells import byte_at, same_text

CAPACITY = 1 << 13  # a scan ends early when it is reached
_ENTRY = np.dtype([("slot", "i8"), ("start", "i8"), ("length", "i8"), ("code", "i8")])


class Labels(NamedTuple):
    """A hash table. Each slot (a column) numbers its own labels from 0."""

    entries: np.ndarray  # in the order in which they were met
    buckets: np.ndarray  # 1 + a place in `entries`, or 0
    counts: np.ndarray  # for each slot, then in all
    latest: np.ndarray  # an entry for each slot: most labels are the same as in the row above


@helper
def new_labels(slots: int, capacity: int = CAPACITY) -> Labels:
    """`capacity` is a power of two."""
    buckets, counts = np.zeros(2 * capacity, np.int16), np.zeros(slots + 1, np.int64)
    return Labels(np.empty(capacity, _ENTRY), buckets, counts, np.zeros(slots, _ENTRY))


def texts_of(labels: Labels, text: np.ndarray) -> dict[int, list[str]]:
    """Each slot's labels, by their codes."""
    texts: dict[int, list[str]] = {}
    view, origin = text.data, text.ctypes.data
    for slot, start, length, _ in labels.entries[: labels.counts[-1]].tolist():
        label = view[start - origin : start - origin + length]
        texts.setdefault(slot, []).append(str(label, "utf-8", "replace"))
    return texts


@inline_helper
def has_room(labels: Labels) -> bool:
    """For a new label in every slot."""
    return labels.counts[-1] + len(labels.latest) <= len(labels.entries)


@inline_helper
def repeats(entry: Any, at: int) -> bool:
    return entry.start != 0 and same_text(entry.start, at, entry.length)


@inline_helper
def make_latest(labels: Labels, slot: int, start: int, stop: int) -> None:
    """Look a label up, or add it."""
    bucket = _hash(slot, start, stop) & (len(labels.buckets) - 1)
    while labels.buckets[bucket]:
        entry = labels.entries[labels.buckets[bucket] - 1]
        if entry.slot == slot and entry.length == stop - start and repeats(entry, start):
            break
        bucket = (bucket + 1) & (len(labels.buckets) - 1)
    if not labels.buckets[bucket]:
        entry = labels.entries[labels.counts[-1]]
        entry.slot, entry.start, entry.length, entry.code = slot, start, stop - start, labels.counts[slot]
        labels.counts[slot] += 1
        labels.counts[-1] += 1
        labels.buckets[bucket] = labels.counts[-1]
    labels.latest[slot] = labels.entries[labels.buckets[bucket] - 1]


@helper
def _hash(slot: Any, start: int, stop: int) -> int:
    mixed: Any = np.int64(slot)
    for at in range(start, stop):
        mixed = (mixed * 1_000_003 + byte_at(at)) & 0xFFFFFFFF
    return mixed * 40_503 >> 8
