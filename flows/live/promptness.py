"""Keeps Python and the operating system from holding up a tick."""

import ctypes
import gc
import os
import platform
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager

SWITCH_SECONDS = 0.0002  # for which another thread may keep the GIL
SMALL_SWEEPS = 1000, 4, 10_000  # the collector's thresholds: a full sweep takes a tenth of a second
SHORT_SLICE, USUAL_SLICE = 100_000, 0  # nanoseconds
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # Python has no function for it, nor glibc before 2.41


@contextmanager
def favouring_ticks() -> Iterator[None]:
    """For this thread, and those that it starts, such as the consumer's."""
    interval, thresholds = sys.getswitchinterval(), gc.get_threshold()
    sys.setswitchinterval(SWITCH_SECONDS)
    gc.freeze()
    gc.set_threshold(*SMALL_SWEEPS)
    _ask_for_slice(SHORT_SLICE)
    try:
        yield
    finally:
        _ask_for_slice(USUAL_SLICE)
        gc.unfreeze()
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval)


def _ask_for_slice(nanoseconds: int) -> None:
    """From Linux 6.12, a thread with short slices gets a busy core sooner, though no more of it.

    It needs no privilege. An earlier kernel ignores it, and a refusal does no harm.
    """
    call = _SCHED_SETATTR.get(platform.machine()) if sys.platform == "linux" else None
    if call and os.sched_getscheduler(0) == os.SCHED_OTHER:
        nice = os.getpriority(os.PRIO_PROCESS, 0)
        attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, nice, 0, nanoseconds, 0, 0)
        ctypes.CDLL(None).syscall(call, 0, attributes, 0)
