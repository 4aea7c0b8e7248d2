"""`--scheduler`, on a real Dask cluster."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from background import wait_for
from brokers import free_port
from command_line import read_json, tickratio
from dask_cluster import dask_cluster
from same_runs import assert_same_run

import tickratio as package
from tickratio.flows.runtime import cluster as cluster_module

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
