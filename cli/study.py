"""`tickratio report` and `select`: the paper's study."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tickratio.cli.fit import TicksOrRun, closed_sessions
from tickratio.cli.groups import with_groups
from tickratio.cli.options import check_new_file
from tickratio.engine.errors import InputError
from tickratio.flows.options import FileOptions, MarketOptions, Overwrite, Scheduler, Workers, comma_list


@with_groups
def report(
    run: Annotated[Path, Argument(metavar="RUN", help="The folder of a run, finished or under way.")],
    out: Annotated[
        Path | None, Option(metavar="FILE.html", help="Default: RUN/report.html, which is renewed.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a run's accuracy, coefficients, diagnostics and data quality as one offline HTML file."""
    from tickratio.dashboard.report import write_report
    from tickratio.store.run_folder import RunFolder

    folder = RunFolder(run)
    folder.manifest()
    out = out or folder.report_file
    check_new_file(out, overwrite or out.resolve() == folder.report_file.resolve())
    write_report(folder, out)
    print(f"Wrote {out}")


@with_groups
def select(
    paths: TicksOrRun,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the tables and figures.")],
    *,
    sets: Annotated[
        str | None, Option(metavar="146,14689", help="The sets of Z1 to Z9 to compare. Default: all 511.")
    ] = None,
    every_qaic: Annotated[
        bool, Option("--every-qaic", help="Also write the losing sets' QAICs, as --sets does. Slower.")
    ] = False,
    min_orders: Annotated[int, Option(min=1, metavar="N", help="Leave out thinner sessions.")] = 100,
    market: MarketOptions,
    files: FileOptions,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Choose each ratio's covariates by QAIC, for each stock and session, and draw the paper's figures."""
    from tickratio.cli import display, inputs, work
    from tickratio.dashboard import selection_figures as figures
    from tickratio.flows.batch.select import Search, run_selection
    from tickratio.flows.fit_job import scratch_plan
    from tickratio.flows.runtime.cluster import executor_of

    if out.exists() and not (out.is_dir() and (overwrite or not any(out.iterdir()))):
        raise InputError(f"{out} already exists: use another --out, or --overwrite to replace a selection")
    stored, settings = inputs.run_of(paths), market.settings()
    search = Search(_candidates(sets), every_qaic or bool(sets), market.hours, min_orders)
    with executor_of(workers, scheduler) as executor, ExitStack() as stack:
        if run := stored:
            sessions = closed_sessions(run, market)
        else:
            streams = inputs.open_streams(paths, files, market)
            work.record_orders(
                plan := stack.enter_context(scratch_plan(streams, settings)), streams, executor
            )
            run, sessions = plan.run, plan.run.days(plan.run.sessions)
        display.show_sessions(sessions, simulated := run.simulated, by_stock=True)
        with work.progress_of(executor, f"Choosing covariates for {len(sessions):,} sessions"):
            choices = run_selection(run, search, sessions, executor)
    if not choices:
        raise InputError(f"no session has --min-orders {min_orders} orders: give more data, or lower it")
    if thin := len(sessions) - len({(choice.symbol, choice.session) for choice in choices}):
        display.warn(f"{thin:,} sessions with fewer than {min_orders} orders were left out")
    figures.write_selection(choices, out, simulated)

    rankings = [figures.rank(choices, ratio) for ratio in figures.RATIO_TITLES]
    rows = [
        (
            symbol,
            *(
                "{} ({:.0%})".format(*ranking[symbol][0]) if symbol in ranking else "-"
                for ranking in rankings
            ),
        )
        for symbol in list(rankings[0])[: display.MOST_ROWS]
    ]
    headings = ("stock", "side", "sells' mark", "buys' mark")
    display.show_table(display.labelled("Most chosen sets", simulated), headings, rows, headings)
    display.say(f"Tables and figures are in {out}")


def _candidates(sets: str | None) -> list[tuple[int, ...]] | None:
    for name in comma_list(sets):
        if not re.fullmatch(r"0|[1-9]{1,9}", name):
            raise InputError(
                f"cannot read the set {name!r} in --sets: write digits from 1 to 9, as in 146,14689"
            )
    return [tuple(map(int, name)) for name in comma_list(sets)] or None
