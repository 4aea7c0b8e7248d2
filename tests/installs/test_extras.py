"""Each extra, installed alone and put to use. A new extra needs one function here, and its line in USES."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest
from avro_feed import LINES, in_avro, schema_registry, ticks
from brokers import free_port, mock_cluster
from command_line import assert_same_results, tickratio
from dask_cluster import dask_cluster
from feeds import dead_letters, save_lines

ROOT = Path(__file__).resolve().parents[2]
FOR_DEVELOPERS = {"test", "lint", "bench"}
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]


def read_avro_after_an_outage(installed, folder):
    port, run = free_port(), folder / "run"
    with mock_cluster() as kafka:
        kafka.send(topic := kafka.topic(), map(in_avro, ticks()))
        source = "--brokers", kafka.address, "--topic", topic, "--schema-registry", f"http://127.0.0.1:{port}"
        live = "live", *source, "--out", run, "--warmup", 100, "--until-end"
        assert "cannot get a schema" in installed.tickratio(*live, status=2).stderr
        with schema_registry(port):
            installed.tickratio(*live)
    assert not dead_letters(run)
    tickratio("replay", save_lines(folder / "a.jsonl", LINES), "--out", folder / "replay", "--warmup", 100)
    assert_same_results(folder / "replay", run)


def fit_boosted_trees(installed, folder):
    installed.tickratio("simulate", "--out", folder / "ticks", "--stocks", 1, "--days", 2, "--orders", 4000)
    installed.tickratio("replay", folder / "ticks", "--out", folder / "run", "--models", "marked-boosted")
    assert any("Tree=0" in fit.read_text() for fit in folder.glob("run/fits/*/*.json"))
    predictions = pd.read_parquet(folder / "run" / "predictions").query("model == 'marked-boosted'")
    assert predictions.p_buy.between(0, 1).sum() == len(predictions) > 4000


def replay_on_a_cluster(installed, folder):
    installed.tickratio("simulate", "--out", folder / "ticks", "--stocks", 2, "--days", 1, "--orders", 1500)
    with dask_cluster(folder, programs=installed.bin) as cluster:
        installed.tickratio(
            "replay", folder / "ticks", "--out", folder / "run", "--scheduler", cluster.address
        )
    tickratio("replay", folder / "ticks", "--out", folder / "alone")
    assert_same_results(folder / "alone", folder / "run")


USES = {"avro": read_avro_after_an_outage, "boost": fit_boosted_trees, "cluster": replay_on_a_cluster}


@pytest.mark.parametrize("extra", sorted(EXTRAS.keys() - FOR_DEVELOPERS))
def test_an_extra_is_enough(extra, fresh, tmp_path):
    installed = fresh()
    # The same files, Python and pinned numba as here, so the kernels need not be compiled again.
    installed.install("--editable", f"{ROOT}[{extra}]")
    USES[extra](installed, tmp_path)
