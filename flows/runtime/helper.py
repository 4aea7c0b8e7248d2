"""A second process for a live flow's slow work. On a thread, that work would hold up ticks for the GIL."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from tickratio.engine.covariates.plugins import load_plugins
from tickratio.flows.plan import Plan
from tickratio.flows.runtime.processes import follow_parent


class Helper:
    """Runs one call at a time. Its calls can be repeated, so if it dies they are simply made here."""

    def __init__(self, plan: Plan, lock: str) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(plan, lock, theirs), daemon=True)
        self._process.start()
        theirs.close()
        self._busy, self._spent = threading.Lock(), threading.local()

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            with self._busy:
                self._pipe.send((function, arguments))
                result, error, seconds = self._pipe.recv()
        except (EOFError, OSError):
            return function(*arguments)
        self._spent.seconds = self.seconds() + seconds
        if error:
            raise error
        return result

    def seconds(self) -> float:
        """The processor time that it has spent on this thread's calls."""
        return getattr(self._spent, "seconds", 0.0)

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()


def _serve(plan: Plan, lock: str, pipe: Connection) -> None:
    follow_parent()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the flow still needs it while it stops
    os.nice(10)
    load_plugins(plan.settings.plugins)
    # A new start waits for this lock, so that no late write can undo its roll-back.
    with plan.run.lock(lock, wait=10):
        while True:
            try:
                function, arguments = pipe.recv()
            except EOFError:
                return
            result, failure, began = None, None, time.process_time()
            try:
                result = function(*arguments)
            except Exception as error:
                failure = error
            pipe.send((result, failure, time.process_time() - began))
