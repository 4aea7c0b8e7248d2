"""Keeps Python and the operating system from holding up the thread that runs the flow."""

import ctypes
import gc
import os
import platform
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

SWITCH_SECONDS = 0.0002  # for which another thread may keep the GIL
SMALL_SWEEPS = 1000, 4, 10_000  # the collector's thresholds: a full sweep takes a tenth of a second
SHORT_SLICE, USUAL_SLICE = 100_000, 0  # nanoseconds
GIVING_WAY = 5  # steps of niceness, which leave a third of the share of a busy core
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # Python has no function for it, nor glibc before 2.41


@contextmanager
def favouring_the_flow() -> Iterator[None]:
    interval = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)


@contextmanager
def favouring_ticks() -> Iterator[None]:
    """For a live flow's thread, and those that it starts, such as the consumer's."""
    thresholds = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(*SMALL_SWEEPS)
    _ask_for_slice(SHORT_SLICE)
    try:
        with favouring_the_flow():
            yield
    finally:
        _ask_for_slice(USUAL_SLICE)
        gc.unfreeze()
        gc.set_threshold(*thresholds)


def give_way() -> None:
    """For a thread that serves the flow. It then takes the core that the flow leaves, as Linux allows."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), os.nice(0) + GIVING_WAY)


def _ask_for_slice(nanoseconds: int) -> None:
    """From Linux 6.12, a thread with short slices gets a busy core sooner, though no more of it.

    It needs no privilege. An earlier kernel ignores it, and a refusal does no harm.
    """
    call = _SCHED_SETATTR.get(platform.machine()) if sys.platform == "linux" else None
    if call and os.sched_getscheduler(0) == os.SCHED_OTHER:
        nice = os.getpriority(os.PRIO_PROCESS, 0)
        attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, nice, 0, nanoseconds, 0, 0)
        ctypes.CDLL(None).syscall(call, 0, attributes, 0)
