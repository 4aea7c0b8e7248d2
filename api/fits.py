"""`tickratio.fit` and `tickratio.load_fit`."""

import os
import warnings
from datetime import datetime
from pathlib import Path
from typing import Any

from tickratio.engine.arguments import INSTANT_WANTED, ArgumentError, check_type, checked, instant_of
from tickratio.engine.errors import InputError
from tickratio.engine.market import iso_time
from tickratio.engine.models.fit import Fit
from tickratio.engine.records import FOREVER
from tickratio.store import fit_store


@checked
def load_fit(path: str | Path, symbol: str | None = None, at: int | str | datetime | None = None) -> Fit:
    """One fit's JSON file; or from a folder of fits, the stock's newest, or the one in force `at` a time.

    `at` is integer nanoseconds since the epoch, or a datetime or ISO 8601 text with an offset.

    >>> import tickratio
    >>> tickratio.load_fit("runs/demo/fits", symbol="SIMA.PA", at="2015-01-06T10:30Z").document["sessions"]
    ['2015-01-05']
    """
    check_type("path", path, (str, os.PathLike), "the path of a fit, or of a folder of fits")
    check_type("symbol", symbol, (str, type(None)), 'a text, such as "ABC"')
    store, instant = Path(path), FOREVER if at is None else instant_of("at", at)
    if not 0 <= instant <= FOREVER:
        raise ArgumentError(f"at is {at!r}: give {INSTANT_WANTED}")
    if store.is_file() and symbol is None and at is None:
        return fit_store.load_fit(store)
    if store.is_file():
        raise InputError(f"{path} is one fit: give its store's folder, or leave out symbol= and at=")
    if not store.is_dir():
        raise InputError(f"there is no file or folder {path}: give a fit's JSON file, or a folder of fits")
    store = fit_store.store_in(store)
    held = fit_store.FitStore(store).symbols()
    if symbol is None or symbol not in held:
        found = f"fits of {', '.join(held[:10])}" if held else "no fits"
        raise InputError(f"{path} has {found}: give one stock as symbol=, or one fit's JSON file")
    if not (fits := fit_store.StockFits(symbol, store).between(instant, instant)):
        when = (
            ""
            if at is None
            else f" that ends by {iso_time(instant)}: give a later time, or fit earlier ticks"
        )
        raise InputError(f"{path} has no fit of {symbol}{when}")
    return fits[-1]


@checked
def fit(
    source: Any,
    *,
    latest: bool = False,
    pool: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> list[Fit]:
    """`tickratio fit` on paths or frames: a fit for each stock and session, by stock and then oldest first.

    It takes the command's options under their names, such as `hours="09:30-12:00"` or `horizon="1s"`, and
    stores nothing. `Forecaster` takes one of the fits; `Forecasters`, and any `params`, take them all.

    >>> import tickratio
    >>> fits = tickratio.fit("runs/demo-ticks", symbols="SIMA.PA", hours="09:00-10:00", latest=True)
    >>> [fit.id for fit in fits]
    ['SIMA.PA@2015-01-07T09:00:00Z']
    """
    from tickratio.flows.appending.staging import replay_on
    from tickratio.flows.fit_job import check_poolable, fit_run, scratch_plan
    from tickratio.flows.python_options import Options, check_arguments
    from tickratio.flows.runtime.cluster import executor_of
    from tickratio.store.run_warnings import warnings_in

    check_arguments(latest=latest, pool=pool, workers=workers, scheduler=scheduler)
    given = Options.of(options)
    settings = given.settings()
    if pool:
        check_poolable(settings)
    with executor_of(workers, scheduler, settings.plugins) as executor:
        streams, notes = given.streams(source)
        with scratch_plan(streams, settings) as plan:
            if (replayed := replay_on(plan, streams, executor)).stopped:
                raise KeyboardInterrupt
            run, sessions = plan.run, plan.run.days(plan.run.sessions)
            outcomes = fit_run(run, sessions, settings, run.fits, latest, pool, executor)
            fits = [fit_store.load_fit(path) for path in run.fits.glob("*/*.json")]
    for warned in (*notes, *replayed.warnings, *warnings_in([*sessions, *outcomes])):
        warnings.warn(str(warned), stacklevel=3)
    return sorted(fits, key=lambda each: (each.symbol, each.end))
