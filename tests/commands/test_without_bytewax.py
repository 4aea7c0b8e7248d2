"""As under Python 3.13 and later, where Bytewax cannot be installed."""

import subprocess
import sys

import pandas as pd
import pytest
from command_line import assert_same_results, read_json, tickratio

PROGRAM = """
import sys
sys.modules["bytewax"] = None
import tickratio
from tickratio.flows import replay_frames
replay_frames(sys.argv[1], sys.argv[2])
run = tickratio.Run(sys.argv[2])
forecaster = tickratio.Forecaster(run.fits[0])
print(forecaster.quote(run.fits[0].end + 10**10, 10.0, 3, 10.02, 4))
forecasters = tickratio.Forecasters(run.path)
ticks = tickratio.read_ticks(sys.argv[1], symbols="SIMA.PA").read_all()
looped = [forecast and forecast.p_buy for forecast in map(forecasters.take, ticks.to_pylist())]
assert looped[-1] and looped == tickratio.forecast(ticks, params=run.path)["p_buy"].to_pylist()
assert run.published.num_rows > run.scores.num_rows > 0
"""


@pytest.fixture
def absent(monkeypatch):
    for name in ("bytewax", "tickratio.flows.runtime.dataflow"):
        monkeypatch.setitem(sys.modules, name, None)


def test_a_replay_and_the_python_interface_give_the_same_results(simulated, replayed, tmp_path):
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM, simulated, tmp_path / "run"], text=True)
    assert printed.startswith("Forecast(p_buy=")
    assert_same_results(replayed, tmp_path / "run")


def test_the_batch_commands_work(absent, simulated, replayed, tmp_path):
    one = simulated, "--symbols", "SIMA.PA"
    tickratio("orders", *one, "--out", tmp_path / "orders.parquet")
    assert len(pd.read_parquet(tmp_path / "orders.parquet")) == sum(
        pd.read_parquet(replayed / "orders").symbol == "SIMA.PA"
    )
    tickratio("fit", *one, "--params", tmp_path / "fits")
    fits = sorted((tmp_path / "fits" / "SIMA.PA").iterdir())
    assert len(fits) == 3
    assert [read_json(path) for path in fits] == [
        read_json(replayed / "fits" / "SIMA.PA" / path.name) for path in fits
    ]


def test_live_and_recover_say_what_they_need(absent, simulated, tmp_path):
    for command in (("live", "--brokers", "127.0.0.1:1", "--topic", "t"), ("replay", simulated, "--recover")):
        assert "only for Python 3.11 and 3.12" in tickratio(*command, "--out", tmp_path / "run", status=2).err
        assert not (tmp_path / "run").exists()
