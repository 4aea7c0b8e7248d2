"""Bytewax's database of snapshots, and the form in which a stock's state lies in it."""

import os
import pickle
import sqlite3
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from isal import isal_zlib

from tickratio.engine.errors import InputError
from tickratio.store.files import sync_folder

STOCKS_STEP, TOPIC_STEP = "predict.stocks", "predict.topic"  # as Bytewax names them


def deflated(plain: Any) -> bytes:
    """Its arrays are compressed already, so this only adds a checksum."""
    return zlib.compress(pickle.dumps(plain), 0)


def inflated(data: bytes) -> Any:
    return pickle.loads(isal_zlib.decompress(data))


def prepare_database(folder: Path, create: Callable[[Path], None]) -> None:
    """For a start or a resume. A new one is made aside, so that a crash cannot leave half of one."""
    if not folder.exists():
        fresh = folder.with_name(f".{folder.name}.new")
        fresh.mkdir(parents=True, exist_ok=True)
        for leftover in fresh.iterdir():
            leftover.unlink()
        create(fresh)
        fresh.rename(folder)
        sync_folder(folder.parent)
    with database_in(folder):
        pass


def latest_snapshots(folder: Path, step: str) -> dict[str, Any]:
    """By key, what a resume would hand to this step of the flow. Empty if there is no database yet."""
    if not folder.exists():
        return {}
    query = "select state_key, max(snap_epoch), ser_change from snaps where step_id = ? group by state_key"
    with database_in(folder) as database:
        rows = database.execute(query, (step,)).fetchall()
    with explaining_damaged_state(folder):
        return {key: pickle.loads(change) for key, _, change in rows if change}


@contextmanager
def explaining_damaged_state(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # damaged data can raise nearly anything
        raise InputError(
            f"the recovery state in {path} is damaged ({error}): restore it from a copy, or use another "
            "--out. Or remove the run's folder `recovery`, and the run is made again from its first tick"
        ) from None


def why_unwritable(folder: Path) -> str | None:
    """Tries a write the size of the database's log, just past the database's own size."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.seek(sum(path.stat().st_size for path in folder.iterdir()))
            file.write(os.urandom(4 << 20))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return error.strerror
    return None


@contextmanager
def database_in(folder: Path) -> Iterator[sqlite3.Connection]:
    """One transaction on the snapshots that a resume would load."""
    address = f"{(folder / 'part-0.sqlite3').resolve().as_uri()}?mode=rw"
    try:
        with closing(sqlite3.connect(address, uri=True)) as database, database:
            (verdict,) = database.execute("pragma quick_check").fetchone()
            if verdict != "ok":  # Bytewax would panic
                raise sqlite3.DatabaseError(verdict)
            _drop_unfinished_epochs(database)
            yield database
    except sqlite3.Error as error:
        raise InputError(
            f"cannot use the recovery state in {folder} ({str(error)[:80]}): restore the folder from a copy, "
            "or use another --out"
        ) from None


def _drop_unfinished_epochs(database: sqlite3.Connection) -> None:
    """A crash can leave snapshots of epochs that never finished.

    Bytewax passes over them at the next start, but keeps them and uses their numbers again. If a stock has no
    tick in that epoch the second time, a later start loads its stale state, which is ahead of the offsets.
    """
    last = database.execute(
        "select ex_num, worker_count, resume_epoch from exs order by ex_num desc"
    ).fetchone()
    execution, workers, began = last or (0, 1, 0)
    query = "select worker_index, worker_frontier from fronts where ex_num = ?"
    reached = dict(database.execute(query, (execution,)).fetchall())
    resumes_at = min(max(reached.get(worker, began), began) for worker in range(workers))
    database.execute("delete from snaps where snap_epoch >= ?", (resumes_at,))
