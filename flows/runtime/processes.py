"""Shares work among processes, and stops them cleanly.

`ProcessPoolExecutor` can neither signal a task that is running nor say which worker was lost.
"""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, TypeVar

from tickratio.engine.errors import InputError

Share = TypeVar("Share")
Result = TypeVar("Result")

GRACE_SECONDS = 20.0  # for the other workers to stop after one has failed


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Set an event on SIGTERM or Ctrl-C. Sources end on it, so that the flow takes its last snapshot."""
    stop = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def follow_parent() -> None:
    """Makes a child process end when its parent does, even if that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which decides what to stop
    logging.basicConfig(format="%(message)s")
    logging.getLogger("tickratio").setLevel(logging.INFO)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def in_processes(
    work: Callable[..., Result], shares: Sequence[Share], hear: Callable[[Any], None] | None = None
) -> list[Result]:
    """Runs `work(index, share)` for each share, in a process of its own if there are several.

    A signal, or one's failure, sends them all SIGTERM, which a flow takes as a request to stop.
    With `hear`, the work gets a third argument: a function that has `hear` called in this process.
    """
    if len(shares) == 1:
        return [work(0, shares[0], hear) if hear else work(0, shares[0])]
    context = multiprocessing.get_context("spawn")
    workers = {}
    results: dict[int, Result] = {}
    failures: list[BaseException] = []
    with stop_on_signals() as stop:
        try:
            for index, share in enumerate(shares):
                ours, theirs = context.Pipe(duplex=False)
                # Pickled apart, or starting one process would wait for it to import what the job needs.
                job = pickle.dumps((work, index, share))
                process = context.Process(target=_work, args=(job, theirs, bool(hear)))
                process.start()
                theirs.close()
                workers[ours] = index, process
            waiting = set(workers)
            deadline = float("inf")
            told = False
            while waiting and time.monotonic() < deadline:
                for pipe in waiting.intersection(wait(list(waiting), 0.05)):
                    answer = _answer(pipe)
                    if isinstance(answer, _Told) and hear:
                        hear(answer.news)
                        continue
                    waiting.remove(pipe)
                    if isinstance(answer, BaseException):
                        failures.append(answer)
                        deadline = min(deadline, time.monotonic() + GRACE_SECONDS)
                    else:
                        results[workers[pipe][0]] = answer
                if (failures or stop.is_set()) and not told:
                    told = True
                    for pipe in waiting:
                        workers[pipe][1].terminate()
        finally:
            for pipe, (_, process) in workers.items():
                process.kill()
                process.join()
                pipe.close()
    if failures:
        # One failure takes a cluster's other processes with it: theirs would only hide the cause.
        cause = min(failures, key=lambda failure: isinstance(failure, _Vanished))
        raise KeyboardInterrupt if stop.is_set() and isinstance(cause, _Vanished) else cause
    return [results[index] for index in range(len(shares))]


class _Told(NamedTuple):
    news: Any


class _Vanished(OSError):
    """A worker ended without an answer."""


def _answer(pipe: Connection) -> Any:
    try:
        return pipe.recv()
    except (EOFError, OSError):
        return _Vanished("a worker's process ended abruptly, as when memory runs out. Run the command again")


def _work(job: bytes, pipe: Connection, tells: bool) -> None:
    follow_parent()
    try:
        work, index, share = pickle.loads(job)
        answer = work(index, share, lambda news: pipe.send(_Told(news))) if tells else work(index, share)
    except (InputError, OSError) as error:
        answer = error
    except Exception:
        answer = RuntimeError(f"a worker failed:\n{traceback.format_exc()}")
    except BaseException:  # Bytewax's panic at the loss of a peer
        return
    pipe.send(answer)


def shared_out(items: Sequence[Share], weight: Callable[[Share], float], workers: int) -> list[list[Share]]:
    """Split the items into at most `workers` lists of about equal weight, each in the items' order."""
    loads = [0.0] * max(min(workers, len(items)), 1)
    owners = {}
    for index in sorted(range(len(items)), key=lambda index: -weight(items[index])):
        owners[index] = loads.index(min(loads))
        loads[owners[index]] += max(weight(items[index]), 1)
    return [
        [item for index, item in enumerate(items) if owners[index] == owner] for owner in range(len(loads))
    ]
