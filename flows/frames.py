"""A replay from Python, on data frames."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tickratio.engine.market import Market
from tickratio.engine.model_names import expand_models
from tickratio.engine.settings import DEFAULT_MODELS, Settings
from tickratio.flows.plan import Plan
from tickratio.flows.replay_files import check_store, replay_streams
from tickratio.flows.store.fit_store import FitStore
from tickratio.flows.store.run_folder import RunFolder, manifest_of
from tickratio.flows.store.summaries import warnings_of
from tickratio.replay.frames import streams_from_frames
from tickratio.replay.options import ReadOptions


def replay_frames(
    frames: Any,
    out: str | Path,
    *,
    mapping: Mapping[str, Any] | None = None,
    models: Sequence[str] | None = None,
    timezone: str | None = None,
    hours: str | None = None,
    signing: str | None = None,
    warmup: int = Settings.warmup,
    params: str | Path | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """`tickratio replay` on a pandas, Polars or Arrow table, or a list such as [trades, quotes].

    Writes the run folder `out`, and returns its accuracy.json. `mapping` is the config file's [columns].
    """
    run, store = RunFolder(Path(out)), Path(params) if params else None
    if store:
        check_store(store, run, overwrite)
    usual = FitStore(store).newest_models() if store else None
    chosen = expand_models([models] if isinstance(models, str) else models or usual or DEFAULT_MODELS)
    settings = Settings(chosen, Market(timezone, hours, signing), warmup=warmup)
    streams = streams_from_frames(frames, mapping, ReadOptions(timezone=timezone, hours=hours))
    with run.claim(manifest_of("replay", settings, recover=False, simulated=False, fixed={}), overwrite):
        replayed = replay_streams(Plan(run, settings, store or run.fits, refit=store is None), streams)
    if replayed.stopped:
        raise KeyboardInterrupt
    for note in replayed.notes + warnings_of(run.days(run.sessions) + run.days(run.refits)):
        warnings.warn(note, stacklevel=2)
    return run.read(run.accuracy_file)
