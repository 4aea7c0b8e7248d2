"""Rewrites an earlier release's run folder in place. After a crash, the next start finishes the job."""

import pickle
import shutil
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any
from zlib import crc32

from isal import isal_zlib

from tickratio.engine.errors import InputError
from tickratio.engine.state import STATE_FORMAT
from tickratio.store.dataset import read_table, write_table
from tickratio.store.files import replacing
from tickratio.store.fit_store import FitStore
from tickratio.store.migrations.format_1 import steps_of_format_2
from tickratio.store.migrations.format_1_pickles import load
from tickratio.store.migrations.format_2 import stages_of_format_3
from tickratio.store.recovery import STOCKS_STEP, TOPIC_STEP, database_in, deflated
from tickratio.store.run_folder import RunFolder

_LETTERS = "predict.dead_letters"
_MOVES = "predict.follow_moves.stateful_flat_map.stateful.stateful_batch"
_TODAYS_STEPS = ("predict.ticks", TOPIC_STEP, _MOVES, STOCKS_STEP, _LETTERS)

Row = tuple[str, str, int, bytes]  # of Bytewax's `snaps`: the step, the key, the epoch and the snapshot


def upgrade(run: RunFolder) -> None:
    """For the command that resumes a run, and holds its folder."""
    manifest = run.manifest()
    if manifest["state_format"] == STATE_FORMAT:
        return
    folders = sorted(path.parent for path in run.recovery.glob("[!.]*/part-0.sqlite3"))
    # All is converted first, so that damaged state leaves the folder as it was.
    converted = {folder: _converted(run, folder) for folder in folders}
    # From here on an earlier release refuses the folder. It would take the renamed steps for empty ones.
    run.save_manifest(manifest)
    _narrow_orders(run)
    for folder, rows in converted.items():
        _replace_snapshots(folder, rows)
    run.save_manifest(manifest | {"state_format": STATE_FORMAT, "settings": asdict(run.settings())})


def _converted(run: RunFolder, folder: Path) -> list[Row]:
    """The new snapshots, or none if the database has them already."""
    with database_in(folder) as database:
        stored = database.execute(
            "select step_id, state_key, max(snap_epoch), ser_change from snaps group by step_id, state_key"
        ).fetchall()
    try:
        earlier = [(step, key, change) for step, key, _, change in stored if step not in _TODAYS_STEPS]
        states = _states(
            run, [(step.removeprefix("predict."), key, load(c)) for step, key, c in earlier if c]
        )
    except InputError:
        raise
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise InputError(
            f"the recovery state in {folder} is damaged ({error}): restore the folder from a copy, "
            "or use another --out"
        ) from None
    epoch = max((row[2] for row in stored), default=0)
    return [(step, key, epoch, pickle.dumps({"key": key, "state": s})) for (step, key), s in states.items()]


def _states(run: RunFolder, snapshots: list[tuple[str, str, Any]]) -> dict[tuple[str, str], Any]:
    """By today's step and key, from what each earlier step gave Bytewax: in format 1, a pickle."""
    manifest, states = run.manifest(), dict[tuple[str, str], Any]()
    pickled, steps = defaultdict[str, Any](dict), defaultdict[str, Any](dict)  # by stock, then step
    live: dict[str, Any] = {"stocks": {}, "waiting": {}}
    for step, key, snapshot in (each for each in snapshots if each[2]):
        if is_pickle := isinstance(snapshot, bytes):
            state = load(snapshot)
        else:
            state = (
                load(isal_zlib.decompress(snapshot["deflated"])) if "deflated" in snapshot else snapshot
            )["state"]
        if step == "record_dead_letters":
            states[_LETTERS, key] = vars(state) if is_pickle else state
        elif step == "publish_forecasts":
            live = {name: live[name] | state[name] for name in live}
        else:
            (pickled if is_pickle else steps)[key][step] = state
    for symbol, old in pickled.items():
        steps[symbol] = steps_of_format_2(old, manifest["settings"])
        # A warm-up fit was part of the state, and its file a mere copy. Now the file is all there is.
        if "covariates" in old and (fit := old["covariates"].warmup_fit):
            FitStore(run.fits).save({"simulated": run.simulated} | fit.document, True, run.scratch)
    for symbol in sorted({*steps, *live["stocks"]}):
        state = deflated(stages_of_format_3(symbol, steps[symbol], live))
        if consumers := manifest["fixed"].get("consumers"):
            shard = "0" if consumers == 1 else str(crc32(symbol.encode()) % (4 * consumers))
            states.setdefault((STOCKS_STEP, shard), {})[symbol] = state
        else:
            states[STOCKS_STEP, symbol] = state
    return states


def _replace_snapshots(folder: Path, rows: list[Row]) -> None:
    """In one transaction."""
    with database_in(folder) as database:
        database.execute("delete from snaps where step_id not in (?, ?, ?, ?, ?)", _TODAYS_STEPS)
        database.executemany(
            "insert into snaps (step_id, state_key, snap_epoch, ser_change) values (?, ?, ?, ?)", rows
        )


def _narrow_orders(run: RunFolder) -> None:
    """--fit-as-published added columns that later rows lack, and a folder of mixed files would not open."""
    if not run.manifest()["settings"].get("fit_as_published"):
        return
    for path in sorted(run.orders.glob("*.parquet")):
        table = read_table(path)
        if extra := [name for name in table.schema.names if name.startswith("published_")]:
            with replacing(run.first_orders / path.name, True, run.scratch) as temporary:
                shutil.copyfile(path, temporary)
            with replacing(path, True, run.scratch) as temporary:
                write_table(table.drop_columns(extra), temporary)
