"""`--scheduler`, on a real Dask cluster."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path

import pytest
from background import wait_for
from brokers import free_port
from command_line import read_json, tickratio
from dask_cluster import dask_cluster
from distributed import Client
from same_runs import assert_same_run

import tickratio as package
from tickratio.flows.runtime import cluster as cluster_module
from tickratio.flows.runtime import cluster_staff

PLUGIN = """
import os, pathlib, time
from tickratio.engine import covariate

@covariate
def on_the_cluster(context):
    if (flag := pathlib.Path({flag!r})).exists() and flag.read_text() == "hold":
        flag.write_text(str(os.getpid()))
        time.sleep(60)
    return context.last_sign * context.relative_spread
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


def test_fit_and_select_give_the_results_of_one_process(cluster, simulated, replayed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tickratio("fit", simulated, "--params", "fits", "--scheduler", cluster.address)
    fits = sorted(path.relative_to("fits") for path in Path("fits").rglob("*.json"))
    assert len(fits) == 6
    assert all(read_json("fits" / name) == read_json(replayed / "fits" / name) for name in fits)
    for out, how in (("here", ()), ("there", ("--scheduler", cluster.address))):
        tickratio("select", replayed, "--sets", "1,146", "--out", out, *how)
    assert Path("here/qaic.csv").read_text() == Path("there/qaic.csv").read_text()


def test_what_cannot_work_is_refused_before_any_work(cluster, simulated, tmp_path, monkeypatch):
    def refusal(address, ticks=simulated):
        err = tickratio("replay", ticks, "--out", tmp_path / "run", "--scheduler", address, status=2).err
        assert not (tmp_path / "run").exists()
        return err

    with monkeypatch.context() as patched:
        patched.setattr(cluster_module, "CONNECT_SECONDS", 1)
        assert "no Dask scheduler answers" in refusal(f"tcp://127.0.0.1:{free_port()}")
    assert "tcp://HOST:PORT" in refusal("nowhere")
    with monkeypatch.context() as patched:
        patched.setattr(package, "__version__", "0.0.1")
        assert "install the same there" in refusal(cluster.address)
    with monkeypatch.context() as patched:  # only here, so the workers see the files otherwise
        patched.setattr(cluster_module, "_size", lambda path: -1 if path.suffix == ".gz" else 0)
        assert f"cannot see {min(simulated.glob('*.gz'))}" in refusal(cluster.address)


@pytest.mark.parametrize("name", ["tickratio.store.inputs", "tickratio.cli.main", "tickratio.run"])
def test_a_change_anywhere_in_the_package_is_another_release(monkeypatch, name):
    identify, read_bytes = cluster_module._remote_functions()[0], Path.read_bytes
    before, changed = identify(), Path(import_module(name).__file__)
    monkeypatch.delattr(package, "_digest")
    monkeypatch.setattr(Path, "read_bytes", lambda path: read_bytes(path) + b"#" * (path == changed))
    assert identify() != before


def waiting_for(flag):
    """Work that says that it has begun, and lasts until the flag is gone."""
    begin = f"import pathlib, time; flag = pathlib.Path({str(flag)!r}); flag.touch()"
    return partial(exec, f"{begin}\nwhile flag.exists(): time.sleep(0.02)")


def test_a_second_commands_check_does_not_wait_for_the_firsts_job(cluster, tmp_path):
    def first_command():
        with cluster_module.executor_of(1, cluster.address) as executor:
            return executor.map(waiting_for(tmp_path / "flag"), [{}], lambda item: 1)

    def second_check():
        with cluster_module.executor_of(1, cluster.address) as executor:
            executor.check(tmp_path)

    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(first_command)
        try:
            wait_for((tmp_path / "flag").exists)
            threads.submit(second_check).result(timeout=60)
            assert not first.done()
        finally:
            (tmp_path / "flag").unlink()
        assert first.result() == [None]


def test_workers_that_pause_for_memory_do_not_hang_a_command(cluster, tmp_path, monkeypatch):
    def pause_at(share, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = share

    def command():
        with cluster_module.executor_of(1, cluster.address) as executor:
            return executor.map(waiting_for(tmp_path / "flag"), [{}], lambda item: 1) + executor.map(
                abs, [-1, -2], lambda item: 1
            )

    monkeypatch.setattr(cluster_staff, "PAUSED_SECONDS", 2)
    with Client(cluster.address, set_as_default=False) as client, ThreadPoolExecutor(1) as thread:
        try:
            running = thread.submit(command)
            wait_for((tmp_path / "flag").exists)
            client.run(pause_at, 1e-9)
            wait_for(lambda: {w["status"] for w in client.scheduler_info()["workers"].values()} == {"paused"})
            (tmp_path / "flag").unlink()
            with pytest.raises(OSError, match="higher --memory-limit"):
                running.result(timeout=60)

            client.run(pause_at, 0.8, workers=list(client.nthreads())[:1])
            with cluster_module.executor_of(1, cluster.address) as executor:
                assert executor.map(abs, [-1, -2], lambda item: 1) == [1, 2]
        finally:
            client.run(pause_at, 0.8)


def test_a_plugin_reaches_the_workers_and_a_lost_workers_stock_is_redone(
    cluster, simulated, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)  # which the workers lack
    monkeypatch.chdir(tmp_path)
    (flag := tmp_path / "flag").write_text("")
    Path("desk_plugin.py").write_text(PLUGIN.format(flag=str(flag)))
    replay = "replay", simulated, "--plugin", "desk_plugin", "--models", "ratio-146+on_the_cluster", "--out"
    tickratio(*replay, "alone")
    flag.write_text("hold")

    def kill_the_held():
        pid = int(wait_for(lambda: flag.read_text().strip("hold")))
        next(worker for worker in cluster.workers if worker.pid == pid).kill()

    with ThreadPoolExecutor(1) as thread:
        killed = thread.submit(kill_the_held)
        tickratio(*replay, "spread", "--scheduler", cluster.address)
        killed.result()
    assert_same_run(tmp_path / "alone", tmp_path / "spread")
