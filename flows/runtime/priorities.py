"""Keeps Python and the operating system from holding up the thread that runs the flow."""

import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

SWITCH_SECONDS = 0.0002  # for which another thread may keep the GIL
SMALL_SWEEPS = 1000, 4, 500_000  # the collector's thresholds: a full sweep takes a tenth of a second
GIVING_WAY = 5  # steps of niceness, which leave a third of the share of a busy core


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
    """For a live flow."""
    thresholds = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(*SMALL_SWEEPS)
    try:
        with favouring_the_flow():
            yield
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)


def let_others_run() -> None:
    """Before work that can wait. Threads that wait for this core, such as Kafka's client, then go first."""
    os.sched_yield()


def give_way() -> None:
    """For a thread that serves the flow. It then takes the core that the flow leaves, as Linux allows."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), os.nice(0) + GIVING_WAY)
