"""A real Dask scheduler and its workers, as processes that listen only on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class Cluster:
    def __init__(self, folder, programs):
        self.folder, self.programs, self.processes = folder, programs, []

    def start(self, program, *arguments, **environment):
        """In another working folder than the command's, as on another machine."""
        command = [self.programs / "python", "-m", "dask", program, *map(str, arguments), *LOOPBACK]
        with (log := self.folder / f"dask-{len(self.processes)}.log").open("w") as file:
            environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)} | environment
            process = subprocess.Popen(command, stdout=file, stderr=file, cwd=self.folder, env=environment)
        self.processes.append(process)
        return process, log

    def add_workers(self, count, **environment):
        arguments = self.address, "--nthreads", 1, "--no-nanny"
        started = [self.start("worker", *arguments, **environment) for _ in range(count)]
        for process, log in started:
            _wait(process, log, "Registered to")
        return [process for process, _ in started]


def _wait(process, log, words):
    deadline = time.monotonic() + 120
    while words not in log.read_text():
        assert process.poll() is None, log.read_text()
        assert time.monotonic() < deadline, log.read_text()
        time.sleep(0.05)


@contextmanager
def dask_cluster(folder, workers=2, programs=Path(sys.executable).parent):
    (folder := folder / "dask").mkdir()
    cluster, file = Cluster(folder, programs), folder / "scheduler.json"
    try:
        _wait(*cluster.start("scheduler", "--port", 0, "--scheduler-file", file), "Registering Worker plugin")
        cluster.address = json.loads(file.read_text())["address"]
        cluster.workers = cluster.add_workers(workers)
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()
