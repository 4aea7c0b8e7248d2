"""Replays each group in a folder of its own beside the run, and then moves all the results in.

Until that last step the run is untouched, so a kill, a bad row or a lost worker costs it nothing, and a group
that was finished is not done again. The step is noted first, so that the next command can complete it.
"""

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import orjson

from tickratio.engine.models.fit import fingerprints
from tickratio.engine.state import to_plain
from tickratio.flows.appending.losses import check_still_at_hand
from tickratio.flows.appending.records import Records
from tickratio.flows.batch.short_sessions import LOOK_BACK
from tickratio.flows.feed import Feed, stamps_of
from tickratio.flows.group_feed import GroupFeed, group_feeds
from tickratio.flows.replay_files import Replayed, replay_alone, replay_streams
from tickratio.flows.runtime.executors import Executor
from tickratio.flows.runtime.monitor import AccuracyWriter, heartbeat
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.processes import stop_on_signals
from tickratio.replay.streams.stream import Stream
from tickratio.store.dataset import forget_listings, parts_by_stock, session_of
from tickratio.store.files import file_name, sync_folder, write_json, writing
from tickratio.store.fit_store import FitStore
from tickratio.store.inputs import inputs_of
from tickratio.store.recovery import deflated
from tickratio.store.run_folder import RUN_FORMAT, RunFolder
from tickratio.store.sessions import prepare_tables

KEPT_FITS = 4  # the latest, among which is the one in force
# Moved in after the tables and fits, in this order, so that no file speaks of rows that are not there yet.
_LAST = ("refits", "scores", "sessions", "stocks", "inputs")


@dataclass(frozen=True)
class _Start:
    """What one book is replayed from."""

    snapshot: bytes | None
    borrowed: list[str]  # the run's files that it starts from
    outdated: list[str]  # the run's files that go, unless it brings them


@dataclass(frozen=True)
class _Job:
    feed: GroupFeed
    name: str  # of its folder, from all that decides the results
    starts: list[_Start]


def replay_on(plan: Plan, streams: Sequence[Stream], executor: Executor) -> Replayed:
    """Into an empty run, which the caller holds."""
    if executor.is_local:
        return replay_streams(plan, streams, executor.workers)
    feeds = [Feed(stream, plan.stamps) for stream in streams]
    return add_to_run(plan, feeds, executor, plan.run.manifest(), Records(plan.run))


def add_to_run(
    plan: Plan, feeds: Sequence[Feed], executor: Executor, manifest: dict[str, Any], records: Records
) -> Replayed:
    """The caller holds the run folder. `manifest` is the one that it is to have afterwards."""
    run, parts = plan.run, _parts_by_stock(plan)
    if not run.accuracy_file.exists():
        prepare_tables(run, plan.settings, plan.tables)
        AccuracyWriter(run)()
    jobs = [
        _Job(
            group,
            _folder_name(plan, group, manifest),
            [
                _start(plan, feed, parts.get(file_name(feed.stream.symbol), []), records)
                for feed in group.feeds
            ],
        )
        for group in group_feeds(feeds, plan.settings.groups)
    ]
    _clear(run, {job.name for job in jobs})
    waiting = [job for job in jobs if not (run.incoming / job.name).exists()]
    executor.map(partial(_replay_aside, plan), waiting, lambda job: job.feed.size)
    readings = [run.read(RunFolder(run.incoming / job.name).reading_file) for job in jobs]
    check_still_at_hand(feeds, records)
    records.save()
    if jobs:
        brought = {name for job in jobs for name in _files_in(run.incoming / job.name)}
        outdated = (name for job in jobs for start in job.starts for name in start.outdated)
        step = {
            "format": RUN_FORMAT,
            "folders": [job.name for job in jobs],
            "removed": [name for name in outdated if name not in brought],
            "ticks": sum(reading["ticks"] for reading in readings),
            "manifest": manifest,
        }
        write_json(run.incoming / "step.json", step, True, run.scratch)
        complete_step(run)
    return Replayed(False, sum(r["bad_rows"] for r in readings), [n for r in readings for n in r["notes"]])


def complete_step(run: RunFolder) -> None:
    """Moves finished work into the run, if that is due. It may be cut short and done again."""
    if not (file := run.incoming / "step.json").exists():
        return
    step = run.read(file)
    moves = [(run.incoming / f / name, name) for f in step["folders"] for name in _files_in(run.incoming / f)]
    order = {folder: place for place, folder in enumerate(_LAST, 1)}
    with stop_on_signals(), writing(run.path):
        run.save_manifest(step["manifest"])
        run.simulated = step["manifest"]["simulated"]
        for folder in (folders := {(run.path / name).parent for _, name in moves}):
            folder.mkdir(parents=True, exist_ok=True)
        for source, name in sorted(moves, key=lambda move: order.get(move[1].partition("/")[0], 0)):
            source.replace(run.path / name)
            source.unlink(missing_ok=True)  # a link to the same file stays where it is
        for name in sorted(step["removed"], key=lambda name: -order.get(name.partition("/")[0], 0)):
            (run.path / name).unlink(missing_ok=True)
            with suppress(OSError):  # unless it was the last: an empty folder does not open as a table
                (run.path / name).parent.rmdir()
        AccuracyWriter(run)()
        days = [day for inputs in inputs_of(run).values() for day in inputs.days]
        notes = list(dict.fromkeys(note for day in days for note in day.notes))
        run.write(run.reading_file, {"bad_rows": sum(day.bad_rows for day in days), "notes": notes})
        with heartbeat(run, 0) as health:
            health.gauges["ticks"] = step["ticks"]
        shutil.rmtree(run.recovery, ignore_errors=True)
        for folder in folders:
            sync_folder(folder)
        _clear(run, set())


def _clear(run: RunFolder, kept: set[str]) -> None:
    """Each is renamed first, so that a worker of an earlier command cannot finish half a folder."""
    for path in sorted(run.incoming.glob("*"), key=Path.is_dir):
        if path.is_file():
            path.unlink()
        elif path.name not in kept:
            shutil.rmtree(path.rename(run.scratch / uuid.uuid4().hex), ignore_errors=True)


def _files_in(folder: Path) -> Iterator[str]:
    """Those that belong in the run."""
    return (path.relative_to(folder).as_posix() for path in folder.glob("*/**/*") if path.is_file())


def _parts_by_stock(plan: Plan) -> dict[str, list[tuple[str, str]]]:
    """The tables' files, each with its session."""
    parts: dict[str, list[tuple[str, str]]] = {}
    for table in plan.tables:
        for stock, names in parts_by_stock(plan.run.path / table).items():
            parts.setdefault(stock, []).extend((session_of(name), f"{table}/{name}") for name in names)
    return parts


def _start(plan: Plan, feed: Feed, parts: list[tuple[str, str]], records: Records) -> _Start:
    run, symbol, days = plan.run, feed.stream.symbol, feed.kept.days
    states = records.state(symbol, days[-1].session) if days else None
    last, closed = (days[-1].session, states["learning"][0]["closed"]) if states else ("", "")
    since = _first_needed(plan, symbol, states) if states else ""

    def dated(*folders: Path) -> list[tuple[str, str]]:
        paths = (path for folder in folders for path in (folder / file_name(symbol)).glob("[0-9]*"))
        return [(path.stem, path.relative_to(run.path).as_posix()) for path in paths]

    documents = dated(run.sessions, run.scores, run.refits)
    borrowed = [name for session, name in parts if since <= session <= last]
    borrowed += [name for session, name in documents if since <= session <= closed]
    outdated = [name for session, name in (*parts, *documents) if session >= since]
    outdated += [name for session, name in dated(run.checkpoints) if session > last]
    # The end of the input closed a session that may now go on, and the fit made then does not stand.
    fitted_to = max((day.end for day in days if day.session <= closed or not plan.refit), default=0)
    fits: list[str] = []
    for end, of_session, path in FitStore(run.fits).ends(symbol):
        stands = days and end <= (fitted_to if of_session else days[-1].end)
        (fits if stands else outdated).append(path.relative_to(run.path).as_posix())
    return _Start(deflated(states) if states else None, borrowed + fits[-KEPT_FITS:], outdated)


def _folder_name(plan: Plan, group: GroupFeed, manifest: dict[str, Any]) -> str:
    if not all(stamps for feed in group.feeds for stamps in feed.stamps.values()):
        return uuid.uuid4().hex
    causes: list[Any] = [
        manifest,
        asdict(plan.settings),
        fingerprints(plan.settings.models),
        plan.every_stock,
    ]
    for feed in group.feeds:
        folder = plan.params / file_name(feed.stream.symbol)
        causes += [
            feed.stamps,
            stamps_of(sorted(folder.glob("*.json")) if plan.params != plan.run.fits else []),
            [piece.start for piece in feed.stream.pieces],
            feed.day_markets,
            to_plain(feed.kept),
            feed.after,
            repr(feed.stream.options),
        ]
    return hashlib.sha256(orjson.dumps(causes)).hexdigest()[:24]


def _first_needed(plan: Plan, symbol: str, states: dict[str, Any]) -> str:
    """The earliest session that a later fit may read. The tables' positions are brought up to it."""
    run, learn = plan.run, states["learning"][0]
    paths = sorted((run.sessions / file_name(symbol)).glob("*.json"), reverse=True)
    since, wanted = learn["closed"], plan.settings.window - 1 + LOOK_BACK
    for path in (path for path in paths if path.stem <= since):
        if not wanted:
            break
        since, wanted = path.stem, wanted - bool(run.read(path)["orders"])
    since = min([since, *(day["session"] for day in learn.get("sessions", ()))])
    for position in states["positions"][0].values():
        if position["session"] < since:
            position.update(session=since, written=0)
    return since


def _replay_aside(plan: Plan, job: _Job) -> None:
    run, aside = plan.run, RunFolder(plan.run.incoming / uuid.uuid4().hex)
    aside.simulated = run.simulated
    with writing(aside.path):
        aside.scratch.mkdir(parents=True)
        for name in (name for start in job.starts for name in start.borrowed):
            (aside.path / name).parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(run.path / name, aside.path / name)  # safe, since files are replaced and never edited
            except OSError:
                shutil.copyfile(run.path / name, aside.path / name)
    forget_listings()
    snapshots = [start.snapshot for start in job.starts]
    day_markets = {day: market for feed in job.feed.feeds for day, market in feed.day_markets.items()}
    # As after a crash, the tables are cut back to where the snapshots have them.
    own = replace(plan, run=aside, snapshot_seconds=float("inf") if any(snapshots) else None)
    own = replace(own, settings=replace(plan.settings, day_markets=tuple(day_markets.items())))
    ticks = replay_alone(
        replace(own, params=aside.fits) if plan.params == run.fits else own, job.feed, snapshots
    )
    replayed = Replayed.of(job.feed.streams)
    aside.write(aside.reading_file, {"bad_rows": replayed.bad_rows, "notes": replayed.notes, "ticks": ticks})
    for name in _files_in(aside.path) if any(snapshots) else ():
        with (aside.path / name).open("rb") as file:
            os.fsync(file.fileno())
    if not (run.incoming / job.name).exists():  # a worker that was given up for lost may have finished too
        aside.path.rename(run.incoming / job.name)
