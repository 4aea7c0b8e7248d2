import json
import os
import re
import subprocess
import tomllib
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from command_line import tickratio

from tickratio import Run, forecast

ROOT = Path(__file__).resolve().parents[2]
IS_LATER = "import sys; sys.exit(sys.version_info < (3, 13))"
TABLES = """
import importlib.util, pickle, sys
import polars as pl, pyarrow.parquet as pq, tickratio

assert not importlib.util.find_spec("bytewax")
source, folder, out = sys.argv[1:]
run, ticks = tickratio.Run(folder), tickratio.read_ticks(source).read_all()
forecasters = pickle.loads(pickle.dumps(tickratio.Forecasters(run.fits)))
looped = [forecast and forecast.p_buy for forecast in map(forecasters.take, ticks.to_pylist())]
assert looped == tickratio.forecast(pl.from_arrow(ticks), run.fits)["p_buy"].to_pylist()
at = run.orders.to_pandas().query("symbol == 'AAPL'").time[::-7]
pq.write_table(tickratio.forecast(ticks.to_pandas(), run.fits, at), out)
assert len(run.published) > len(run.scores) > 0 < len(tickratio.features(source, run.fits))
print(run, run.fits, forecasters, forecasters["AAPL"])
"""


def test_the_wheel_leaves_out_no_file(wheel, source_files):
    """An editable install would hide it."""
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
    wanted = {
        package.replace(".", "/") + name.removeprefix(folder)
        for package, folder in folders.items()
        for name in source_files
        if name.startswith(f"{folder}/")
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if name.startswith("tickratio/")} == wanted


def test_it_can_be_installed_beside_databentos_client(wheel, fresh, tmp_path):
    """That client allows only a narrow range of databento-dbn."""
    report = tmp_path / "report.json"
    fresh().install("--dry-run", "--report", report, wheel, "databento>=0.60", pinned=False)
    chosen = {each["metadata"]["name"] for each in json.loads(report.read_text())["install"]}
    assert chosen >= {"tickratio", "databento"}


@pytest.fixture
def later_python():
    """The first on the PATH or among pyenv's versions. A shim of pyenv's may be there and yet not run."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for folder in [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/3.*/bin"))]:
        for python in sorted(folder.glob("python3.*")):
            is_named = re.fullmatch(r"python3\.\d+", python.name) and os.access(python, os.X_OK)
            if is_named and not subprocess.run([python, "-c", IS_LATER], capture_output=True).returncode:
                return python
    pytest.skip("no Python 3.13 or later was found")


def test_a_python_without_bytewax_gives_the_same_results(later_python, wheel, fresh, market_data, tmp_path):
    installed, runs = fresh(later_python), (tmp_path / "later", tmp_path / "main")
    installed.install(wheel)
    installed.tickratio("replay", market_data / "lobster", "--out", runs[0])
    tickratio("replay", market_data / "lobster", "--out", runs[1])
    later, main = (pd.read_parquet(run / "predictions") for run in runs)
    assert set(main.symbol) == {"AAPL", "AMZN"}
    probabilities = [name for name in main if name.startswith("p_")]
    pd.testing.assert_frame_equal(later[probabilities], main[probabilities], rtol=0, atol=1e-9)
    others = (table.drop(columns=probabilities) for table in (later, main))
    pd.testing.assert_frame_equal(*others, check_exact=True)

    source = next(market_data.glob("lobster/*AAPL*"))
    installed.install("pandas", "polars")
    installed.python("-c", TABLES, source, runs[0], tmp_path / "table.parquet")
    table = pd.read_parquet(tmp_path / "table.parquet")
    with pytest.warns(UserWarning, match="no earlier fit"):
        expected = forecast(source, Run(runs[1]).fits, table.time).to_pandas()
    assert table.ready.mean() > 0.5
    pd.testing.assert_frame_equal(table, expected, rtol=0, atol=1e-9)
