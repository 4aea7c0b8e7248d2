"""A replay from Python, on data frames."""

import warnings
from pathlib import Path
from typing import Any

from tickratio.engine.settings import snapshot_seconds
from tickratio.flows.python_options import Options
from tickratio.flows.replay_files import check_store, claimed_replay, replay_streams
from tickratio.store.fit_store import FitStore
from tickratio.store.run_folder import RunFolder
from tickratio.store.run_warnings import all_warnings


def replay_frames(
    frames: Any,
    out: str | Path,
    *,
    params: str | Path | None = None,
    forecasts: bool = False,
    speed: float | None = None,
    workers: int = 1,
    recover: bool = False,
    snapshot_every: str = "5s",
    overwrite: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """`tickratio replay` on a pandas, Polars or Arrow table, a list such as [trades, quotes], or paths.

    Writes the run folder `out`, and returns its accuracy.json. It takes every option of the command under
    its name, such as `hours="09:30-16:00"` or `latency="1ms"`. `mapping` is the config file's [columns].
    """
    run, store, given = RunFolder(Path(out)), Path(params) if params else None, Options.of(options)
    if store:
        check_store(store, run, overwrite)
    settings = given.settings(FitStore(store).newest_settings().get("models") if store else None)
    streams, notes = given.streams(frames)
    for stream in streams[:1]:
        stream.first_notes += notes  # so that the run folder has them
    with claimed_replay(
        run,
        settings,
        streams,
        reading=given.reading(),
        params=store,
        workers=workers,
        forecasts=forecasts,
        recover=recover,
        snapshot_seconds=snapshot_seconds(snapshot_every),
        overwrite=overwrite,
    ) as plan:
        replayed = replay_streams(plan, streams, workers, speed)
    if replayed.stopped:
        raise KeyboardInterrupt
    for warned in all_warnings(run):
        warnings.warn(str(warned), stacklevel=2)
    return run.read(run.accuracy_file)
