"""A replay from Python, on data frames."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tickratio.engine.arguments import check_type, checked
from tickratio.engine.models.fit import Fit
from tickratio.flows.python_options import Options, check_arguments, fits_or_folder
from tickratio.flows.replay_files import replay_streams
from tickratio.flows.replay_job import Request, prepared_replay
from tickratio.store.run_warnings import all_warnings


@checked
def replay_frames(
    frames: Any,
    out: str | Path,
    *,
    params: str | Path | Fit | Sequence[Fit] | None = None,
    forecasts: bool = False,
    scores_only: bool = False,
    speed: float | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    recover: bool = False,
    snapshot_every: str = "5s",
    overwrite: bool = False,
    append: bool = False,
    redo: bool = False,
    day: str | None = None,
    **options: Any,
) -> dict[str, Any]:
    """`tickratio replay` on a pandas, Polars or Arrow table, a list such as [trades, quotes], or paths.

    Writes the run folder `out`, and returns its accuracy.json. It takes every option of the command under
    its name, such as `hours="09:30-16:00"` or `latency="1ms"`. `mapping` is the config file's [columns].
    `params` is a folder of fits, or what `tickratio.fit` returned.

    >>> import tickratio
    >>> from tickratio.flows import replay_frames
    >>> ticks = tickratio.read_ticks("runs/demo-ticks/SIMA.PA-2015-01-06*").read_all()
    >>> accuracy = replay_frames(ticks, "runs/one-day", params="runs/demo/fits", overwrite=True)
    >>> list(accuracy["stocks"])
    ['SIMA.PA']
    """
    check_type("out", out, (str, os.PathLike), "the path of a run folder")
    how = check_arguments(
        forecasts=forecasts,
        scores_only=scores_only,
        speed=speed,
        workers=workers,
        scheduler=scheduler,
        recover=recover,
        snapshot_every=snapshot_every,
        overwrite=overwrite,
        append=append,
        redo=redo,
    )
    given = Options.of(options)
    request = Request(out=Path(out), params=fits_or_folder(params), day=day, **how)
    with prepared_replay(frames, given, request, lambda ignored, notes: notes) as prepared:
        if prepared.feeds is not None:
            prepared.add()
        elif replay_streams(prepared.plan, prepared.streams, workers, speed).stopped:
            raise KeyboardInterrupt
    run = prepared.plan.run
    for warned in all_warnings(run):
        warnings.warn(str(warned), stacklevel=3)
    return run.read(run.accuracy_file)
