"""`replay`, for the command and for Python: checks what is asked, and holds the run folder for it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.settings import Settings, snapshot_seconds
from tickratio.flows.appending.adoption import adopt_stocks
from tickratio.flows.appending.choice import Choice
from tickratio.flows.appending.day_hours import DayHours
from tickratio.flows.appending.finding import unread_pieces
from tickratio.flows.appending.losses import check_replay_resumes
from tickratio.flows.appending.records import Records
from tickratio.flows.appending.staging import add_to_run, complete_step
from tickratio.flows.feed import Feed, stamps_under
from tickratio.flows.options import ReplayOptions
from tickratio.flows.python_options import Options, paths_in
from tickratio.flows.replay_files import Replayed, check_store, is_simulated
from tickratio.flows.runtime.cluster import executor_of
from tickratio.flows.runtime.executors import Executor
from tickratio.flows.runtime.plan import RUN_TABLES, SCORING_TABLES, Mode, Plan, price_factor_of
from tickratio.flows.runtime.stage import require_bytewax
from tickratio.replay.streams.stream import Stream
from tickratio.store.fit_store import FitStore, settings_of
from tickratio.store.run_folder import RunFolder, check_same, manifest_of
from tickratio.store.upgrade import upgrade

# From the files that were passed over and the readers' first warnings, to those that the run is to record.
Noting = Callable[[list[str], list[str]], list[str]]
# The options for reading that decide which ticks there are, and not only how a file is understood.
CHOOSING = (
    "venue",
    "exclude_qualifier",
    "require_qualifier",
    "join_fills",
    "running_volume",
    "multiply_prices",
)


@dataclass(frozen=True, kw_only=True)
class Request(ReplayOptions):
    """How a replay is run, into which folder, and with which stored fits."""

    out: Path
    params: Path | list[Fit] | None = None

    def __post_init__(self) -> None:
        if self.redo and not self.append:
            raise InputError("--redo replaces sessions of a run that grows: add --append")
        if self.append and self.overwrite:
            raise InputError("--append keeps the run, and --overwrite replaces it: give one of them")
        if option := "--append" if self.append else self.scheduler and "--scheduler":
            if self.recover:
                raise InputError(f"after a crash, {option} goes on by itself: leave out --recover")
            if self.speed:
                raise InputError(
                    f"{option} replays one stock after another, and cannot be paced: leave out --speed"
                )
        if isinstance(self.params, Path):
            check_store(self.params, RunFolder(self.out), self.overwrite)


class Prepared(NamedTuple):
    """With no `feeds`, the streams are to be replayed in the run folder itself, where they can be watched."""

    plan: Plan
    streams: list[Stream]
    executor: Executor
    feeds: list[Feed] | None = None
    manifest: dict[str, Any] | None = None
    records: Records | None = None

    def add(self) -> Replayed:
        assert self.feeds is not None
        assert self.manifest
        records = self.records or Records(self.plan.run)
        return add_to_run(self.plan, self.feeds, self.executor, self.manifest, records)


@contextmanager
def prepared_replay(source: Any, given: Options, request: Request, noting: Noting) -> Iterator[Prepared]:
    run = RunFolder(request.out)
    grows = request.append and run.exists() and not run.is_blank()
    with (_grown if grows else _started)(run, source, given, request, noting) as prepared:
        yield prepared


@contextmanager
def _started(
    run: RunFolder, source: Any, given: Options, request: Request, noting: Noting
) -> Iterator[Prepared]:
    params, aside = request.params, bool(request.append or request.scheduler)
    if request.day:
        raise InputError(
            "--day gives one day of a run its own hours: replay the files without it, and then again "
            "with --append --redo --day"
        )
    if request.scores_only and not params:
        raise InputError(
            "--scores-only keeps nothing to refit on: give stored fits with --params, or leave it out"
        )
    usual = settings_of(params)
    if request.recover and run.exists() and not request.overwrite:  # its release may have had other defaults
        usual |= {name: getattr(run.settings(), name) for name in ("warmup", "min_orders", "prior")}
    settings, snapshots = given.settings(usual), snapshot_seconds(request.snapshot_every)
    if request.recover:
        require_bytewax("--recover")
    with executor_of(request.workers, request.scheduler, settings.plugins) as executor:
        ignored: list[str] = []
        stamps = stamps_under(paths_in(source))
        streams, notes = given.streams(source, ignored)
        _record(streams, noting(ignored, notes))
        store = run.given_fits if isinstance(params, list) else params
        executor.check(
            streams, store, next(p for p in (run.path, *run.path.absolute().parents) if p.exists())
        )
        fixed = {
            "input": {
                s.symbol: {"format": s.format, "files": len(s.files), "bytes": s.size} for s in streams
            },
            "reading": given.files.reading(),
            "params": store and str(store.resolve()),
            "workers": request.workers,
            "forecasts": request.forecasts,
            "scores_only": request.scores_only,
        }
        simulated = is_simulated(streams)
        manifest = manifest_of("replay", settings, recover=request.recover, simulated=simulated, fixed=fixed)
        with run.claim(manifest, request.overwrite, takes_blank=aside) as resumed:
            if resumed:
                upgrade(run)
                check_replay_resumes(run, streams, settings)
            for fit in params if isinstance(params, list) else ():
                FitStore(run.given_fits).save(fit.document, request.recover, run.scratch)
            plan = replace(
                _plan(run, settings, fixed, given), snapshot_seconds=snapshots if request.recover else None
            )
            plan = replace(plan, params=store or run.fits)  # as the user wrote it, for messages
            if aside:
                yield Prepared(plan, streams, executor, [Feed(s, stamps) for s in streams], manifest)
            else:
                yield Prepared(replace(plan, stamps=stamps), streams, executor)


@contextmanager
def _grown(
    run: RunFolder, source: Any, given: Options, request: Request, noting: Noting
) -> Iterator[Prepared]:
    with run.held():
        complete_step(run)
        manifest = _finished_manifest(run)
        fixed, own = manifest["fixed"], run.settings()
        asked = Market(hours=given.market.hours, calendar=given.market.calendar)
        hours = DayHours.asked(asked, request.day, own.market)
        given = given.reading_as(fixed.get("reading", {}), own)
        settings = given.settings(asdict(own))
        _check_unchanged(run, fixed, given, request, replace(settings, plugins=own.plugins))
        plan = _plan(run, settings, fixed, given)
        if not plan.refit and not plan.params.is_dir():
            raise InputError(f"{run.path} takes its fits from {plan.params}, which is gone: put it back")
        with executor_of(request.workers, request.scheduler, settings.plugins) as executor:
            records, ignored, options = adopt_stocks(plan), list[str](), given.read_options()
            # A group is replayed together, so --symbols takes a book's related ones too.
            related = {book for symbol in options.symbols for book in settings.groups.others(symbol)}
            options = replace(options, symbols=(*options.symbols, *sorted(related & records.inputs.keys())))
            stamps = stamps_under(paths := paths_in(source))
            if paths:
                had = {} if request.redo or hours else records.inputs
                pieces = unread_pieces(paths, options, had, ignored)
            else:
                pieces = [piece for stream in given.streams(source)[0] for piece in stream.pieces]
            feeds, notes = Choice(records, options, settings, stamps, request.redo).feeds(pieces, hours)
            _record(streams := [feed.stream for feed in feeds], noting(ignored, notes))
            run.simulated = manifest["simulated"] or is_simulated(streams)
            fixed.pop("input", None)  # of the first files only; RUN/inputs has them all
            manifest |= {"simulated": run.simulated, "state_format": None, "settings": asdict(settings)}
            yield Prepared(plan, streams, executor, feeds, manifest, records)


def _check_unchanged(
    run: RunFolder, fixed: dict[str, Any], given: Options, request: Request, settings: Settings
) -> None:
    if isinstance(request.params, list):
        raise InputError(f"{run.path} keeps the fits that it began with: leave out params")
    params = request.params and str(request.params.resolve())
    asked = {"forecasts": request.forecasts, "scores_only": request.scores_only, "params": params}
    now = {key: value for key, value in asked.items() if value} | {
        key: given.files.reading()[key] for key in CHOOSING
    }
    before = {key: (fixed | fixed.get("reading", {})).get(key) for key in now}
    before, now = orjson.loads(orjson.dumps([before | asdict(run.settings()), now | asdict(settings)]))
    check_same(f"cannot append to {run.path}", before, now, "Leave those options out, or use another --out")


def _finished_manifest(run: RunFolder) -> dict[str, Any]:
    manifest = run.manifest()
    if manifest["command"] not in ("replay", "demo"):
        raise InputError(f"{run.path} is a run of `{manifest['command']}`, not a replay: use another --out")
    if any(process["state"] != "finished" for process in run.processes()):
        remedy = "finish it with the command that began it" if manifest["state_format"] else "remove it"
        raise InputError(f"{run.path} holds a replay that did not finish: {remedy}, or use another --out")
    return manifest


def _plan(run: RunFolder, settings: Settings, fixed: dict[str, Any], given: Options) -> Plan:
    tables = (
        *(SCORING_TABLES if fixed.get("scores_only") else RUN_TABLES),
        *["forecasts"] * bool(fixed.get("forecasts")),
    )
    params = Path(fixed["params"]) if fixed.get("params") else None
    return Plan(
        run,
        settings,
        params or run.fits,
        Mode.FILES,
        tables,
        refit=not params,
        every_stock=not given.market.symbols,
        price_factor=price_factor_of(fixed),
    )


def _record(streams: Sequence[Stream], notes: list[str]) -> None:
    for stream in streams[:1]:
        stream.first_notes += notes
