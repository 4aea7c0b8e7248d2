"""`tickratio replay`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tickratio.cli.dashboard import ServeOptions, served
from tickratio.cli.file_options import FileOptions
from tickratio.cli.groups import with_groups
from tickratio.cli.options import (
    MarketOptions,
    ModelOptions,
    Overwrite,
    Paths,
    PredictOptions,
    SnapshotEvery,
    Speed,
    Workers,
)
from tickratio.engine.settings import snapshot_seconds

if TYPE_CHECKING:
    from tickratio.store.run_folder import RunFolder


@with_groups
def replay(
    paths: Paths,
    out: Annotated[Path, Option(metavar="RUN", help="The folder for orders, predictions, scores and fits.")],
    *,
    params: Annotated[
        Path | None, Option(metavar="DIR", help="Use these stored fits, and refit nothing.")
    ] = None,
    model: ModelOptions,
    predict: PredictOptions,
    market: MarketOptions,
    files: FileOptions,
    speed: Speed = None,
    workers: Workers = 1,
    forecasts: Annotated[
        bool, Option("--forecasts", help="Also write every forecast, as live does.")
    ] = False,
    recover: Annotated[
        bool, Option("--recover", help="Take snapshots, and resume from them if RUN has any.")
    ] = False,
    snapshot_every: SnapshotEvery = "5s",
    overwrite: Overwrite = False,
    serve: ServeOptions,
) -> None:
    """Stream tick files: predict every market order, score it, and refit after each session."""
    from tickratio.cli import inputs
    from tickratio.flows.replay_files import check_store, claimed_replay
    from tickratio.store.fit_store import FitStore
    from tickratio.store.run_folder import RunFolder

    run = RunFolder(out)
    if params:
        check_store(params, run, overwrite)
    settings = market.settings(
        **model.fields(FitStore(params).newest_settings() if params else None), **predict.fields()
    )
    snapshots = snapshot_seconds(snapshot_every)
    streams = inputs.open_streams(paths, files, market, recorded=True)
    with served(out, serve):
        with claimed_replay(
            run,
            settings,
            streams,
            reading=asdict(files),
            params=params,
            workers=workers,
            forecasts=forecasts,
            recover=recover,
            snapshot_seconds=snapshots,
            overwrite=overwrite,
        ) as plan:
            inputs.replay_with_progress(plan, streams, workers, speed)
        show_results(run)


def show_results(run: "RunFolder") -> None:
    """The closing tables of a run."""
    from tickratio.cli import display

    display.show_run(run)
    display.say(f"\nResults are in {run.path}")
