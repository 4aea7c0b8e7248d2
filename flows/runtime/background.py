"""Work that no tick should wait for: writing files, fitting, and whatever repeats on a timer."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from tickratio.engine.errors import InputError
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.processes import follow_parent

log = logging.getLogger("tickratio")

MOST_WRITES, MOST_FITS = 3, 4  # by which a replay may run ahead
REST = 39  # a task on a timer takes at most one part in forty of the time

_held = ExitStack()  # by the second process, for as long as it lives


class Background:
    """A thread that writes and one that fits, each in the order asked.

    In real time they hand their work to a second process: on a thread, it would hold up ticks for the GIL.
    """

    def __init__(self, plan: Plan, lock: str) -> None:
        self.plan, self._lock = plan, lock
        self.stocks = 0  # that share it: with many, each one writes less often
        self._writer, self._fitter = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self.saver = ThreadPoolExecutor(1)  # for checkpoints, which must not wait behind a fit
        self._writes, self._fits = deque[Future](maxlen=MOST_WRITES), deque[Future](maxlen=MOST_FITS)
        self._process: ProcessPoolExecutor | None = None
        self._restarting, self._closed = threading.Lock(), False
        if plan.real_time:
            self._start_process()

    def write(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._queued(self._writer, self._writes, lambda: self.call(function, *arguments))

    def fit(self, written: Future[Any], function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Once its data are written."""

        def task() -> Any:
            written.result()
            return self.call(function, *arguments)

        return self._queued(self._fitter, self._fits, task)

    def call(self, function: Callable[..., Any], *arguments: Any, again: bool = True) -> Any:
        """Every task can safely be repeated, so one whose process has died is tried once more."""
        if not (process := self._process):
            return function(*arguments)
        try:
            return process.submit(function, *arguments).result()
        except BrokenExecutor:
            with self._restarting:
                if self._process is process and not self._closed:
                    log.warning("The process that writes and fits ended abruptly. Starting another")
                    self._start_process()
            if self._closed or not again:
                raise ChildProcessError("its process ended abruptly, as when memory runs out") from None
            return self.call(function, *arguments, again=False)

    def __enter__(self) -> "Background":
        return self

    def __exit__(self, *error: object) -> None:
        """Drops what has not begun: each stage waits for its own last writing."""
        with self._restarting:
            self._closed = True
        self.saver.shutdown(cancel_futures=True)
        for executor in (self._fitter, self._writer):
            executor.shutdown(wait=False, cancel_futures=True)
        if self._process:
            with suppress(BrokenExecutor, ProcessLookupError):  # a stop does not wait for a refit
                os.kill(self._pid.result(), signal.SIGKILL)
            self._process.shutdown(cancel_futures=True)
        for executor in (self._fitter, self._writer):
            executor.shutdown()

    def _queued(self, thread: ThreadPoolExecutor, latest: deque[Future], task: Callable[[], Any]) -> Future:
        if len(latest) == latest.maxlen and not self.plan.real_time:
            wait([latest[0]])
        latest.append(thread.submit(task))
        return latest[-1]

    def _start_process(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._process = ProcessPoolExecutor(1, context, _begin_serving, (self.plan, self._lock))
        self._pid = self._process.submit(os.getpid)


def _begin_serving(plan: Plan, lock: str) -> None:
    follow_parent()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the flow still needs it while it stops
    os.nice(10)
    # A new start waits for this lock, so that no late write can undo its roll-back.
    _held.enter_context(plan.run.lock(lock, wait=10))


@contextmanager
def repeating(task: Callable[[], float | None], seconds: float) -> Iterator[None]:
    """Runs a task on a timer for the length of the block. It may return the processor time that it took."""
    done = threading.Event()

    def repeat() -> None:
        pause, told = seconds, ""
        while not done.wait(pause):
            try:
                pause = max(seconds, REST * (task() or 0))
            except (InputError, OSError) as error:  # as on a full disk, which may pass
                if str(error) != told:
                    log.warning("%s", told := str(error))

    with ThreadPoolExecutor(1) as thread:
        repeated = thread.submit(repeat)
        try:
            yield
        finally:
            done.set()
        repeated.result()
