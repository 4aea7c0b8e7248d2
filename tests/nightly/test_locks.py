"""A file system without `flock`, as some network ones are."""

import errno
import fcntl
import os
import subprocess
import sys

import pytest
from feeds import day_of, save_lines
from growing_runs import append, orders_in

from tickratio.replay.files.scratch import owned_folder
from tickratio.store.run_folder import RunFolder

DIES_HOLDING = """
import errno, fcntl, os, pathlib, sys
def flock(*arguments): raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = flock
from tickratio.replay.files.scratch import owned_folder
from tickratio.store.run_folder import RunFolder
with RunFolder(folder := pathlib.Path(sys.argv[1]) / "run").held(), owned_folder(folder.parent, "scratch-"):
    os._exit(9)
"""


@pytest.fixture
def without_flock(monkeypatch):
    def without_flock(code):
        def flock(*arguments):
            raise OSError(code, os.strerror(code))

        monkeypatch.setattr(fcntl, "flock", flock)

    return without_flock


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP], ids=errno.errorcode.get)
def test_a_run_grows_there_and_still_has_one_writer(tmp_path, without_flock, code):
    days = [save_lines(tmp_path / f"{day}.jsonl", day_of("A", day, 100)) for day in range(2)]
    append(run := tmp_path / "run", days[0])
    without_flock(code)
    with RunFolder(run).held():
        assert "another process is writing" in append(run, days[1], status=2).err
    append(run, days[1])
    assert orders_in(run).time.dt.day.nunique() == 2


def test_a_dead_process_leaves_no_lock_and_no_scratch_there(tmp_path, without_flock):
    assert subprocess.run([sys.executable, "-c", DIES_HOLDING, tmp_path]).returncode == 9
    without_flock(errno.ENOLCK)
    (abandoned,) = tmp_path.glob("scratch-*")
    with RunFolder(tmp_path / "run").held(), owned_folder(tmp_path, "scratch-") as in_use:
        with owned_folder(tmp_path, "scratch-"):
            assert in_use.exists()
        assert not abandoned.exists()
