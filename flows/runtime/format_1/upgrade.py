"""Rewrites a run folder of format 1 in place. After a crash at any point, the next start finishes the job."""

import pickle
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tickratio.engine.errors import InputError
from tickratio.engine.state import STATE_FORMAT, to_plain
from tickratio.flows.runtime.format_1.snapshots import load
from tickratio.flows.runtime.format_1.steps import dead_letters_state, shard_states, stock_states
from tickratio.flows.runtime.recovery import database_in
from tickratio.store.dataset import read_table, write_table
from tickratio.store.files import replacing
from tickratio.store.fit_store import FitStore
from tickratio.store.run_folder import RunFolder

_DEAD_LETTERS = "predict.record_dead_letters"
_OLD_STEPS = (
    "predict.sign_orders",
    "predict.record_orders",
    "predict.covariates",
    "predict.scores",
    "predict.record_predictions",
    _DEAD_LETTERS,
)

Row = tuple[str, str, int, bytes]  # of Bytewax's `snaps`: the step, the key, the epoch and the snapshot


def upgrade(run: RunFolder) -> None:
    """The caller holds the run folder."""
    manifest = run.manifest()
    folders = sorted(path.parent for path in run.recovery.glob("[!.]*/part-0.sqlite3"))
    # All is converted first, so that damaged state leaves the folder as it was.
    converted = {folder: _converted(run, folder) for folder in folders}
    # From here on the earlier release refuses the folder. It would take the renamed steps for empty ones.
    run.save_manifest(manifest)
    _narrow_orders(run)
    for folder, rows in converted.items():
        if rows:
            _replace_snapshots(folder, rows)
    run.save_manifest(manifest | {"state_format": STATE_FORMAT, "settings": asdict(run.settings())})


def _converted(run: RunFolder, folder: Path) -> list[Row]:
    """The new snapshots, or none if the database has them already."""
    with database_in(folder) as database:
        stored = database.execute(
            "select step_id, state_key, max(snap_epoch), ser_change from snaps group by step_id, state_key"
        ).fetchall()
    epoch, settings = max((row[2] for row in stored), default=0), run.settings()
    is_live = run.manifest()["command"] == "live"
    stocks: dict[str, dict[str, Any]] = {}
    forecasting: dict[str, Any] = {}
    states: list[tuple[str, str, Any]] = []
    try:
        for step, key, _, change in stored:
            # Bytewax pickles what a step gives it, which in format 1 was a pickle already.
            if step in _OLD_STEPS and change and isinstance(snapshot := load(change), bytes) and snapshot:
                if step == _DEAD_LETTERS:
                    states.append((step, key, dead_letters_state(load(snapshot))))
                else:
                    stocks.setdefault(key, {})[step.removeprefix("predict.")] = load(snapshot)
        for symbol, old in stocks.items():
            new = stock_states(old, settings, is_live)
            if is_live:
                forecasting[symbol] = new.pop("publish_forecasts")
            states += [(f"predict.{step}", symbol, state) for step, state in new.items()]
            _keep_warm_up_fit(run, old)
        if forecasting:
            shards = shard_states(forecasting, run.manifest()["fixed"]["consumers"])
            states += [("predict.publish_forecasts", *each) for each in shards.items()]
    except InputError:
        raise
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise InputError(
            f"the recovery state in {folder} is damaged ({error}): restore the folder from a copy, "
            "or use another --out"
        ) from None
    return [
        (step, key, epoch, pickle.dumps({"symbol": key, **to_plain(state)})) for step, key, state in states
    ]


def _replace_snapshots(folder: Path, rows: list[Row]) -> None:
    """In one transaction."""
    with database_in(folder) as database:
        database.executemany("delete from snaps where step_id = ?", [(step,) for step in _OLD_STEPS])
        database.executemany(
            "insert into snaps (step_id, state_key, snap_epoch, ser_change) values (?, ?, ?, ?)", rows
        )


def _keep_warm_up_fit(run: RunFolder, old: dict[str, Any]) -> None:
    """It was part of the state, and its file a mere copy. Now the file is all there is."""
    if "covariates" in old and (fit := old["covariates"].warmup_fit):
        FitStore(run.fits).save({"simulated": run.manifest()["simulated"]} | fit.document, True, run.scratch)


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
