"""`tickratio replay`."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
    Scheduler,
    SnapshotEvery,
    Speed,
    Workers,
)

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
    scheduler: Scheduler = None,
    forecasts: Annotated[
        bool, Option("--forecasts", help="Also write every forecast, as live does.")
    ] = False,
    scores_only: Annotated[
        bool, Option("--scores-only", help="With --params: faster, by keeping no tables to refit on.")
    ] = False,
    append: Annotated[
        bool, Option("--append", help="Add the sessions and stocks that RUN lacks, with its own settings.")
    ] = False,
    redo: Annotated[
        bool, Option("--redo", help="With --append: replay a changed or earlier session, and the later ones.")
    ] = False,
    day: Annotated[
        str | None,
        Option(metavar="DATE", help="With --append: the session that --hours or --calendar is for."),
    ] = None,
    recover: Annotated[
        bool, Option("--recover", help="Take snapshots, and resume from them if RUN has any.")
    ] = False,
    snapshot_every: SnapshotEvery = "5s",
    overwrite: Overwrite = False,
    serve: ServeOptions,
    given: dict[str, Any],
) -> None:
    """Stream tick files: predict every market order, score it, and refit after each session."""
    from tickratio.cli import display, inputs, work
    from tickratio.flows.python_options import Options
    from tickratio.flows.replay_job import Request, prepared_replay

    shaping = {field.name: given.get(field.name) for field in fields(Options)}
    options = Options.of(shaping | {"mapping": files.columns, "venue": files.venue and files.venue.strip()})
    how = forecasts, scores_only, speed, workers, scheduler, recover, snapshot_every, overwrite, append, redo
    request = Request(out, params, *how, day)
    with served(out, serve):
        with prepared_replay(paths, options, request, inputs.warn_of_finding) as prepared:
            if prepared.feeds is None:
                inputs.replay_with_progress(prepared.plan, prepared.streams, workers, speed)
            else:
                with work.progress_of(prepared.executor, "Replaying"):
                    prepared.add()
        show_results(prepared.plan.run)
        if append:
            stocks = len(prepared.streams)
            news = f"Replayed the new files of {stocks:,} stock{'s' * (stocks > 1)}"
            display.say(news if stocks else "Nothing was added: the run has these files already")


def show_results(run: "RunFolder") -> None:
    """The closing tables of a run."""
    from tickratio.cli import display

    display.show_run(run)
    display.say(f"\nResults are in {run.path}")
