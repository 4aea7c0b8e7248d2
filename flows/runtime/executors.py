"""Where pieces of work run: in this machine's processes, or on a Dask cluster."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from tickratio.engine.covariates.plugins import load_plugins
from tickratio.flows.runtime.processes import in_processes, shared_out

Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor:
    """Shares work among `workers` processes of this machine."""

    is_local = True

    def __init__(self, workers: int = 1, plugins: Sequence[str] = ()) -> None:
        self.workers = workers
        self.plugins = plugins
        self.progress: Callable[[float], None] = lambda share: None  # told each share that is done

    def check(self, *needed: Any) -> None:
        """Raises InputError unless the workers can see every path in these objects."""

    def map(
        self, work: Callable[[Item], Result], items: Sequence[Item], weight: Callable[[Item], float]
    ) -> list[Result]:
        """Return each item's result, in the items' order. Doing one twice must do no harm."""
        weights = [max(weight(item), 1) for item in items]
        whole = sum(weights)
        results: dict[int, Result] = {}

        def done(answer: tuple[int, Result]) -> None:
            place, result = answer
            results[place] = result
            self.progress(weights[place] / whole)

        if items:
            self._run(work, items, weights, done)
        return [results[index] for index in range(len(items))]

    def _run(self, work: Callable, items: Sequence, weights: list[float], done: Callable) -> None:
        shares = shared_out(list(enumerate(items)), lambda item: weights[item[0]], self.workers)
        in_processes(partial(_run_share, self.plugins, work), shares, done)


def _run_share(plugins: Sequence[str], work: Callable, index: int, share: Sequence, done: Callable) -> None:
    load_plugins(plugins)
    for place, item in share:
        done((place, work(item)))
