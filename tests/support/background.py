"""`tickratio` in a process of its own, which can be signalled and killed.

The processes are forked from a server that has loaded the kernels, which spares each some seconds.
"""

import multiprocessing
import os
import re
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
)
FORKING = multiprocessing.get_context("forkserver")
FORKING.set_forkserver_preload(["preloaded"])


def wait_for(condition, seconds=90):
    """Returns the condition's first true value. A file that is not there yet counts as false."""
    deadline = time.monotonic() + seconds
    while True:
        with suppress(FileNotFoundError):
            if value := condition():
                return value
        assert time.monotonic() < deadline, f"not met within {seconds} s"
        time.sleep(0.02)


def _run(arguments, out, err):
    from tickratio.cli.main import main

    os.setsid()
    for number, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), number)
    sys.argv = ["tickratio", *arguments]
    main()


class Background:
    def __init__(self, arguments, log, stdout=None):
        self.paths = stdout or log.with_suffix(".out"), log.with_suffix(".err")
        for path in self.paths:
            path.touch()
        self.process = FORKING.Process(target=_run, args=([str(a) for a in arguments], *self.paths))
        self.process.start()

    @property
    def out(self):
        return self.paths[0].read_text()

    @property
    def err(self):
        return self.paths[1].read_text()

    def until(self, condition):
        """Waits for the condition, and fails at once if the process ends first."""

        def checked():
            alive = self.process.is_alive()
            with suppress(FileNotFoundError):
                if value := condition():
                    return value
            assert alive, f"ended with {self.process.exitcode}: {self.err}"

        return wait_for(checked)

    def address(self):
        """Of its dashboard."""
        return self.until(lambda: re.search(r"http://[\d.:]+/", self.err))[0]

    def end(self, status=0, by=None):
        if by:
            os.kill(self.process.pid, by)
        self.process.join(120)
        assert self.process.exitcode == status, self.err
        assert "Traceback" not in self.err, self.err
        return self

    def kill(self):
        """Its children too."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        self.process.join()
