"""Runs the scripts behind `make kafka` and `make live-demo`, as a terminal would."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

from background import wait_for
from brokers import SCRIPTS


@contextmanager
def script(name, *arguments, folder, **environment):
    """Gives the process, and a way to wait for a pattern in its output."""
    log, command = folder / "output", [sys.executable, SCRIPTS / name, *map(str, arguments)]
    with log.open("wb") as output:
        options = {"cwd": folder, "env": os.environ | environment, "start_new_session": True}
        process = subprocess.Popen(command, stdout=output, stderr=output, **options)

    def found(pattern):
        ended = process.poll() is not None
        match = re.search(pattern, log.read_text())
        assert match or not ended, log.read_text()
        return match

    try:
        yield process, lambda pattern: wait_for(lambda: found(pattern), 300)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert "Traceback" not in log.read_text()


def _is_empty(group):
    try:
        os.killpg(group, 0)
    except ProcessLookupError:
        return True
    return False


@contextmanager
def live_demo(folder, broker, **environment):
    """Gives the address of its dashboard. Then Ctrl-C must leave no process behind."""
    with script("live_demo.py", 0, folder=folder, **environment) as (process, until):
        until(rf"(?m)^{broker}.* is at 127\.0\.0\.1")
        yield until(r"http://[\d.:]+/")[0]

        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(90) == 0
        until("Stopped")
        wait_for(lambda: _is_empty(process.pid))
