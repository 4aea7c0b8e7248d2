"""Work that no tick should wait for: writing files, and fitting."""

import heapq
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import count
from typing import Any

from tickratio.flows.runtime.helper import Helper

REST = 19  # routine tasks take at most one part in twenty of the time
MOST_URGENT, MOST_FITS = 1, 4  # by which a replay may run ahead

Task = Callable[[], None]


class Chores:
    """A thread that does each requested task once. With many stocks, each one's turn comes less often."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock  # of the processor time that the tasks take
        self._due: dict[Task, float] = {}
        self._queue: list[tuple[float, int, Task]] = []
        self._numbers, self._changed, self._closed = count(), threading.Condition(), False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def request(self, task: Task, earliest: float) -> None:
        """`earliest` is on the monotonic clock; 0 is urgent. Raises an earlier task's error."""
        if self._error:
            raise self._error
        if task not in self._due or (self._due[task] and not earliest):
            with self._changed:
                self._due[task] = due = earliest and max(earliest, time.monotonic())
                heapq.heappush(self._queue, (due, next(self._numbers), task))
                if self._queue[0][2] is task:
                    self._changed.notify_all()

    def catch_up(self) -> None:
        """Waits until only a few urgent tasks are left."""
        with self._changed:
            self._changed.wait_for(lambda: list(self._due.values()).count(0) <= MOST_URGENT)

    def close(self) -> None:
        """Drops what has not begun: each step does its own last writing."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join()

    def _work(self) -> None:
        rested_at = 0.0
        while task := self._next(rested_at):
            began = self._clock()
            try:
                task()
            except Exception as error:
                self._error = error
            rested_at = time.monotonic() + REST * (self._clock() - began)

    def _next(self, rested_at: float) -> Task | None:
        with self._changed:
            while not self._closed:
                due = self._queue[0][0] if self._queue else None
                pause = due and max(due, rested_at) - time.monotonic()
                if pause is not None and pause <= 0:
                    task = heapq.heappop(self._queue)[2]
                    if self._due.pop(task, None) is not None:
                        self._changed.notify_all()
                        return task
                else:
                    self._changed.wait(pause)
        return None


class Background:
    """The threads of one flow. With a helper, they hand their work to it."""

    def __init__(self, helper: Helper | None = None) -> None:
        self._helper = helper
        clock = (lambda: time.thread_time() + helper.seconds()) if helper else time.thread_time
        self.tables, self.status, self._fits = Chores(clock), Chores(clock), ThreadPoolExecutor(1)
        self._latest_fits: deque[Future[None]] = deque(maxlen=MOST_FITS)

    def fit(self, task: Task, real_time: bool) -> Future[None]:
        """Fits are made one after another. Only in real time may their queue grow long."""
        if len(self._latest_fits) == MOST_FITS and not real_time:
            wait([self._latest_fits[0]])
        self._latest_fits.append(self._fits.submit(task))
        return self._latest_fits[-1]

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._helper.call(function, *arguments) if self._helper else function(*arguments)

    def __enter__(self) -> "Background":
        return self

    def __exit__(self, *error: object) -> None:
        self._fits.shutdown(cancel_futures=True)
        self.tables.close()
        self.status.close()
        if self._helper:
            self._helper.close()
