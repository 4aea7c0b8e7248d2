"""Work that no tick should wait for: writing files, fitting, and whatever repeats on a timer."""

import logging
import math
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

from tickratio.engine.errors import InputError
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.processes import follow_parent

log = logging.getLogger("tickratio")

MOST_WRITES, MOST_FITS = 3, 4  # by which a replay may run ahead
REST = 39  # a task on a timer takes at most one part in forty of the time

_SPAWN = multiprocessing.get_context("spawn")
_held = ExitStack()  # by the second process, for as long as it lives


class Background:
    """A thread that writes and one that fits, each in the order asked.

    In real time they hand their work to a second process: on a thread, it would hold up ticks for the GIL.
    """

    def __init__(self, plan: Plan, lock: str) -> None:
        self.plan, self._lock = plan, lock
        self.stocks = 0  # that share it: with many, each one writes less often
        self.is_stopping = False
        self._writer, self._fitter = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self.saver = ThreadPoolExecutor(1)  # for what must not wait for the second process
        self._writes, self._fits = deque[Future](maxlen=MOST_WRITES), deque[Future](maxlen=MOST_FITS)
        self._process: ProcessPoolExecutor | None = None
        self._restarting = threading.Lock()
        self._asked: list[float] = []  # when each task that the process has not answered was given to it
        self._worked_at = _SPAWN.RawValue("d", 0.0) if plan.real_time else None
        if plan.real_time:
            self._start_process()

    @cached_property
    def stop_began(self) -> float:
        """When it was first asked, by `time.monotonic`. A process's shards share the time of one stop."""
        return time.monotonic()

    @property
    def waiting_seconds(self) -> float:
        """For how long the second process has had a task and done no work, as when it or the disk hangs."""
        asked_at = min(self._asked, default=None)
        if asked_at is None or self._worked_at is None:
            return 0.0
        return max(time.time() - max(asked_at, self._worked_at.value), 0.0)

    def write(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Run a function on the writing thread. It should `call` whatever takes long."""
        return self._queued(self._writer, self._writes, lambda: function(*arguments))

    def fit(self, written: Future[Any], function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Once its data are written."""

        def task() -> Any:
            written.result()
            return self.call(function, *arguments, may_run_here=False)

        return self._queued(self._fitter, self._fits, task)

    def call(self, function: Callable[..., Any], *arguments: Any, may_run_here: bool = True) -> Any:
        """Every task can safely be repeated, so one whose process has died is tried once more."""
        if not self.plan.real_time:
            return function(*arguments)
        for _ in range(2):
            if self.is_stopping:
                break
            process, asked_at = self._process, time.time()
            assert process
            self._asked.append(asked_at)
            try:
                return process.submit(function, *arguments).result()
            except BrokenExecutor:
                self._restart(process)
            finally:
                self._asked.remove(asked_at)
        if self.is_stopping and may_run_here:
            return function(*arguments)
        raise ChildProcessError("its process ended abruptly, as when memory runs out")

    def stop(self) -> None:
        """Give up the fits, which a resume makes again. The last writes are made in this process."""
        with self._restarting:
            was_stopping, self.is_stopping = self.is_stopping, True
        if self._process and not was_stopping:
            for child in self._children:
                child.kill()
                child.join()

    def __enter__(self) -> "Background":
        return self

    def __exit__(self, *error: object) -> None:
        """Drops what has not begun: each processor waits for its own last writing."""
        for thread in (self._fitter, self._writer):
            thread.shutdown(wait=False, cancel_futures=True)
        self.stop()
        for executor in (self._fitter, self._writer, self.saver, self._process):
            if executor:
                executor.shutdown()

    def _queued(self, thread: ThreadPoolExecutor, latest: deque[Future], task: Callable[[], Any]) -> Future:
        if len(latest) == latest.maxlen and not self.plan.real_time:
            wait([latest[0]])
        latest.append(thread.submit(task))
        return latest[-1]

    def _restart(self, process: ProcessPoolExecutor) -> None:
        with self._restarting:
            if self._process is process and not self.is_stopping:
                log.warning("The process that writes and fits ended abruptly. Starting another")
                self._start_process()

    def _start_process(self) -> None:
        others = set(multiprocessing.active_children())
        self._process = ProcessPoolExecutor(
            1, _SPAWN, _begin_serving, (self.plan, self._lock, self._worked_at)
        )
        self._process.submit(int)  # which starts it
        self._children = set(multiprocessing.active_children()) - others


def seconds_until(deadline: float) -> float | None:
    """Return the timeout for a deadline by `time.monotonic`, which may be infinite."""
    return None if deadline == math.inf else max(deadline - time.monotonic(), 0)


def _begin_serving(plan: Plan, lock: str, worked_at: Any) -> None:
    follow_parent()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the flow still needs it while it stops
    os.nice(10)
    threading.Thread(target=_show_work, args=(worked_at,), daemon=True).start()
    # A new start waits for this lock, so that no late write can undo its roll-back.
    _held.enter_context(plan.run.lock(lock, wait=10))


def _show_work(worked_at: Any) -> None:
    """Note the time whenever the process has computed, so that a long fit is not taken for a hang."""
    while True:
        before = time.process_time() - time.thread_time()
        time.sleep(1)
        if time.process_time() - time.thread_time() - before > 0.001:
            worked_at.value = time.time()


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
