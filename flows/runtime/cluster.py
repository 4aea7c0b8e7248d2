"""The executor that runs on a Dask cluster, whose workers share a file system with this process.

Work travels as pickles that only the worker opens, so the scheduler needs no tickratio.
"""

import io
import linecache
import os
import pickle
import sys
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from tickratio.engine.covariates.plugins import load_plugins
from tickratio.engine.errors import InputError
from tickratio.flows.runtime.cluster_staff import AGAIN, Staff
from tickratio.flows.runtime.executors import Executor

CONNECT_SECONDS = 10
_SAME = "install the same Python and tickratio there"

_one_at_a_time = threading.Lock()  # plugins are registered for a whole process
_shipped: dict[str, str] = {}  # on a worker: the source of each plugin's module


@contextmanager
def executor_of(workers: int, scheduler: str | None, plugins: Sequence[str] = ()) -> Iterator[Executor]:
    """For --workers and --scheduler. The plugins have been loaded."""
    if scheduler is None:
        yield Executor(workers, plugins)
        return
    if workers > 1:
        raise InputError("--scheduler uses the cluster's workers: leave out --workers")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the extra `cluster`: pip install 'tickratio[cluster]'") from None
    if not scheduler.rpartition(":")[2].isdigit():
        raise InputError(f"cannot read --scheduler {scheduler!r}: write it as tcp://HOST:PORT")
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({error}): start `dask scheduler`, or check that"
        ) from None
    with client:
        yield Cluster(client, scheduler, plugins)


class Cluster(Executor):
    """Dask gives a lost worker's item to another."""

    is_local = False

    def __init__(self, client: Any, address: str, plugins: Sequence[str]) -> None:
        super().__init__(plugins=plugins)
        self.client, self.address, self.sources = client, address, _sources_of(plugins)
        self.identify, self.call, self.call_aside = _remote_functions()
        self.release = self.identify()
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"{address} has no workers: start one with `dask worker {address}`") from None
        self._check_each({})

    def check(self, *needed: Any) -> None:
        paths: set[Path] = set()
        for each in needed:
            _pickled(each, paths)
        self._check_each({path: _size(path) for path in paths if path.exists()})

    def _run(self, work: Callable, items: Sequence, weights: list[float], done: Callable) -> None:
        self.check(work, *items)
        waiting, running = sorted(range(len(items)), key=weights.__getitem__), dict[Any, int]()
        staff, news = Staff(self.client, self.address), threading.Event()
        with self._explaining_losses():
            while waiting or running:
                staff.review()
                for future in [f for f in running if f.key in staff.stranded and not f.done()]:
                    future.cancel()
                    waiting.append(running.pop(future))
                # A year of a market is too much to send at once. The largest go first.
                while waiting and len(running) < 3 * staff.working:
                    job = self._job(partial(work, items[waiting[-1]]))
                    future = self.client.submit(self.call, self.release, job, pure=False)
                    future.add_done_callback(lambda _: news.set())
                    running[future] = waiting.pop()
                news.wait(1)
                news.clear()
                for future in [future for future in running if future.done()]:
                    done((running.pop(future), _opened(future.result(), "a worker")))

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise OSError(
                f"several workers died on one stock, as when memory runs out: give them more, and {AGAIN}"
            ) from None
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise OSError(f"the scheduler at {self.address} is lost: start it, and {AGAIN}") from None

    def _check_each(self, sizes: dict[Path, int | None]) -> None:
        job = pickle.dumps(partial(_check_worker, self.plugins, self.sources, sizes))
        answers = self.client.run(self.call_aside, self.release, job, on_error="return")
        for worker, answer in sorted(answers.items()):
            if not isinstance(answer, OSError):  # one that has just been lost
                failed = isinstance(answer, Exception) and f"cannot run tickratio ({answer!r}): {_SAME}"
                _opened(failed or answer, f"the worker {worker}")

    def _job(self, task: Callable[[], Any]) -> bytes:
        return pickle.dumps(partial(_on_worker, self.plugins, self.sources, _pickled(task, set())))


def _remote_functions() -> tuple[Callable[[], str], Callable[[str, bytes], bytes | str], Callable]:
    """Nested, so that they travel as code to a worker with another tickratio, or none."""

    def identify() -> str:
        from hashlib import sha256
        from importlib import import_module
        from pathlib import Path

        try:
            package = import_module("tickratio")
            parts = "cli", "dashboard", "engine", "flows", "replay", "store"
            folders = [import_module(f"tickratio.{part}").__path__[0] for part in parts]
        except ImportError:
            return "no tickratio"
        if not hasattr(package, "_digest"):  # once, since an upgrade does not change what is loaded
            files = sorted(Path(package.__path__[0]).glob("*.py"))
            files += [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
            vars(package)["_digest"] = sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:8]
        return f"tickratio version {getattr(package, '__version__', '0.1')} ({package._digest})"

    def call(release: str, job: bytes) -> bytes | str:
        from pickle import loads

        if (own := identify()) != release:
            return f"has {own}, and this command {release}: install the same there, and restart the worker"
        return loads(job)()

    async def call_aside(release: str, job: bytes) -> bytes | str:
        """Dask runs a check on the worker's event loop, which must go on answering the scheduler."""
        from asyncio import to_thread

        return await to_thread(call, release, job)

    return identify, call, call_aside


def _opened(answer: bytes | str, worker: str) -> Any:
    if isinstance(answer, str):
        raise InputError(f"{worker} {answer}")
    if isinstance(result := pickle.loads(answer), InputError | OSError):
        raise result
    return result


def _on_worker(plugins: Sequence[str], sources: dict[str, tuple[str, str]], pickled: bytes) -> bytes | str:
    from threadpoolctl import threadpool_limits

    with _one_at_a_time:
        if problem := _load_all(plugins, sources):
            return problem
        try:
            task = pickle.loads(pickled)
            # The matrices are small: threads in the linear algebra would only take the other workers' cores.
            with threadpool_limits(1):
                return pickle.dumps(task())
        except (InputError, OSError) as error:
            return pickle.dumps(error)


def _check_worker(
    plugins: Sequence[str], sources: dict[str, tuple[str, str]], sizes: dict[Path, int | None]
) -> bytes | str:
    """It waits for no job. While another command's runs, the plugins are left for this one's first."""
    problem = None
    if _one_at_a_time.acquire(blocking=False):
        try:
            problem = _load_all(plugins, sources)
        finally:
            _one_at_a_time.release()
    return problem or _check_paths(sizes) or pickle.dumps(None)


def _load_all(plugins: Sequence[str], sources: dict[str, tuple[str, str]]) -> str | None:
    """Returns why a plugin cannot be loaded."""
    try:
        for name, (file, source) in sources.items():
            _load_shipped(name, file, source)
        load_plugins(plugins)
    except Exception as error:
        return f"cannot load a plugin ({error}): install what it needs on every worker"
    return None


def _sources_of(plugins: Sequence[str]) -> dict[str, tuple[str, str]]:
    """By module, the file and the text of each plugin that is one file. A package must be installed."""
    found = {}
    for name, module in list(sys.modules.items()):
        if name.startswith("tickratio_plugin:") or (name in plugins and not module.__package__):
            file = str(module.__file__)
            if file.endswith(".py") and {name, file} & {*plugins}:
                found[name] = file, "".join(linecache.getlines(file))
    return found


def _load_shipped(name: str, file: str, source: str) -> None:
    """Anew if it has changed, since a worker outlives the commands that it serves."""
    if _shipped.get(name) != source:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = file
        linecache.cache[file] = len(source), None, source.splitlines(True), file  # for its fingerprint
        exec(compile(source, file, "exec"), vars(module))
        _shipped[name] = source


def _pickled(value: Any, paths: set[Path]) -> bytes:
    """Each path in it is made absolute, since a worker has another working folder, and added to `paths`."""

    class Pickler(pickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            if not isinstance(part, Path):
                return NotImplemented
            paths.add(part.absolute())
            return Path, (str(part.absolute()),)

    Pickler(buffer := io.BytesIO()).dump(value)
    return buffer.getvalue()


def _size(path: Path) -> int | None:
    """None if it cannot be read."""
    return (path.stat().st_size if path.is_file() else 0) if os.access(path, os.R_OK) else None


def _check_paths(sizes: dict[Path, int | None]) -> str | None:
    if not (unseen := [path for path in sizes if _size(path) != sizes[path]]):
        return None
    temporary = any(part.startswith("tickratio-") for part in min(unseen).parts)
    return f"cannot see {min(unseen)} as this machine does: " + (
        "set TMPDIR to a folder on the shared file system"
        if temporary
        else "put it on a shared file system, under the same path everywhere"
    )
