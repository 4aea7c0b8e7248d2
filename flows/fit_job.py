"""`fit`: ticks become the orders of a temporary run, and a run's sessions become fits."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tickratio.engine.errors import InputError
from tickratio.engine.models.pool import poolable
from tickratio.engine.settings import Settings
from tickratio.flows.batch.pooled_refit import run_pooled_refits
from tickratio.flows.batch.refit import run_refits
from tickratio.flows.replay_files import is_simulated
from tickratio.flows.runtime.executors import Executor
from tickratio.flows.runtime.plan import FITTING_TABLES, Plan, price_factor_of
from tickratio.replay.files.scratch import owned_folder
from tickratio.replay.streams.stream import Stream
from tickratio.store.run_folder import RunFolder, manifest_of


@contextmanager
def scratch_plan(streams: Sequence[Stream], settings: Settings, params: Path | None = None) -> Iterator[Plan]:
    """The plan to record the streams' orders in a temporary run. With `params`, it fits each session too."""
    factor = max((stream.options.multiply_prices for stream in streams), default=1)
    fixed = {"reading": {"multiply_prices": factor}}
    manifest = manifest_of("orders", settings, recover=False, simulated=is_simulated(streams), fixed=fixed)
    with owned_folder(Path(tempfile.gettempdir()), "tickratio-") as folder:
        run = RunFolder(folder / "run")
        with run.claim(manifest):
            yield Plan(
                run,
                settings,
                params or run.fits,
                tables=FITTING_TABLES,
                refit=params is not None,
                price_factor=factor,
            )


def check_poolable(settings: Settings) -> None:
    if not poolable(settings.models):
        raise InputError(
            f"none of {', '.join(settings.models)} can be pooled: leave out --pool, or add marked-extended, "
            "marked-boosted or a model of your own with `fit_pool` to --models"
        )


def fit_run(
    run: RunFolder,
    sessions: list[dict[str, Any]],
    settings: Settings,
    params: Path,
    latest: bool,
    pool: bool,
    executor: Executor,
) -> list[dict[str, Any]]:
    """Stores the fits of these sessions in `params`, and returns the outcomes."""
    pairs = [(day["symbol"], day["session"]) for day in sessions]
    # Ticks after midnight or on a holiday leave a last session with no orders.
    traded = [(day["symbol"], day["session"]) for day in sessions if day["orders"]]
    wanted = list(dict(pairs + traded).items()) if latest else pairs
    plan = Plan(run, settings, params, tables=(), price_factor=price_factor_of(run.manifest()["fixed"]))
    return run_pooled_refits(plan, traded, wanted, executor) if pool else run_refits(plan, wanted, executor)
