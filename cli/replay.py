"""`tickratio replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tickratio.cli.dashboard import ServeOptions, served
from tickratio.cli.groups import with_groups
from tickratio.cli.options import Paths
from tickratio.flows.options import FileOptions, MarketOptions, ModelOptions, PredictOptions, ReplayOptions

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
    how: ReplayOptions,
    serve: ServeOptions,
) -> None:
    """Stream tick files: predict every market order, score it, and refit after each session."""
    from tickratio.cli import display, inputs, work
    from tickratio.flows.python_options import Options
    from tickratio.flows.replay_job import Request, prepared_replay

    options = Options(model, predict, market, files)
    request = Request(out=out, params=params, **vars(how))
    with served(out, serve):
        with prepared_replay(paths, options, request, inputs.warn_of_finding) as prepared:
            if prepared.feeds is None:
                inputs.replay_with_progress(prepared.plan, prepared.streams, how.workers, how.speed)
            else:
                with work.progress_of(prepared.executor, "Replaying"):
                    prepared.add()
        show_results(prepared.plan.run)
        if how.append:
            stocks = len(prepared.streams)
            news = f"Replayed the new files of {stocks:,} stock{'s' * (stocks > 1)}"
            display.say(news if stocks else "Nothing was added: the run has these files already")


def show_results(run: "RunFolder") -> None:
    """The closing tables of a run."""
    from tickratio.cli import display

    display.show_run(run)
    display.say(f"\nResults are in {run.path}")
