"""Bad usage and bad input: exit status 2, one clear message, and nothing lost."""

import gzip
import json
import resource
import shutil
import signal
import subprocess
import sys

import pandas as pd
import pytest
from command_line import in_subprocess, read_json, tickratio


def test_a_run_is_replaced_only_on_request(simulated, replayed, tmp_path):
    run = shutil.copytree(replayed, tmp_path / "run")
    (run / "notes.txt").write_text("mine")
    assert "--overwrite" in tickratio("replay", simulated, "--out", run, status=2).err
    assert (
        "would clear"
        in tickratio("replay", simulated, "--out", run, "--params", run / "fits", "--overwrite", status=2).err
    )
    tickratio("replay", tmp_path / "absent", "--out", run, "--overwrite", status=2)
    assert read_json(run / "accuracy.json") == read_json(replayed / "accuracy.json")

    tickratio("replay", simulated, "--out", run, "--overwrite", "--symbols", "SIMB.PA")
    assert set(pd.read_parquet(run / "orders").symbol) == {"SIMB.PA"}
    assert (run / "notes.txt").read_text() == "mine"


def test_other_files_are_never_replaced(simulated, tmp_path):
    (tmp_path / "orders").write_text("mine")
    assert (
        "not a run folder" in tickratio("replay", simulated, "--out", tmp_path, "--overwrite", status=2).err
    )
    assert "already exists" in tickratio("orders", simulated, "--out", tmp_path / "orders", status=2).err
    assert (tmp_path / "orders").read_text() == "mine"


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--models", "marked-12", "unknown model 'marked-12'"),
        ("--models", "", "unknown model ''"),
        ("--hours", "9h-16h", "HH:MM-HH:MM"),
        ("--timezone", "Paris", "unknown time zone"),
        ("--signing", "tick", "feed, match or quote"),
        ("--latency", "soon", "such as 500us"),
        ("--warmup", "-1", "--warmup must be"),
        ("--params", "absent", "no folder absent"),
        ("--plugin", "absent.py", "cannot load the plugin"),
        ("--config", "absent.toml", "cannot read the config file"),
    ],
)
def test_a_bad_option_is_named(simulated, tmp_path, option, value, message):
    assert message in tickratio("replay", simulated, "--out", tmp_path / "run", option, value, status=2).err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda fit: json.dumps(fit)[:500], "line 1: the file is damaged"),
        (lambda fit: json.dumps(fit | {"format": 99}), "newer tickratio"),
        (lambda fit: json.dumps(fit | {"hawkes": {}}), "the fit is damaged"),
        (lambda fit: json.dumps(fit | {"median_spread": None}), "the fit is damaged"),
        (lambda fit: json.dumps(fit | {"end_ns": fit["end_ns"] + 10**14}), "not as its name says"),
        (lambda fit: json.dumps(fit | {"models": {}}), "has no model marked-extended"),
    ],
)
def test_an_unusable_fit_is_named(simulated, replayed, tmp_path, damage, message):
    path = min(shutil.copytree(replayed / "fits", tmp_path / "fits").glob("SIMB.PA/*Z.json"))
    path.write_text(damage(read_json(path)))
    error = tickratio(
        "replay", simulated, "--params", tmp_path / "fits", "--out", tmp_path / "run", status=2
    ).err
    assert message in error
    assert "SIMB.PA" in error


def test_a_truncated_file_leaves_the_earlier_days_intact(simulated, replayed, tmp_path):
    depth = shutil.copytree(simulated, tmp_path / "ticks") / "SIMB.PA-2015-01-07-trades.csv.gz"
    lines = gzip.decompress(depth.read_bytes()).splitlines()
    depth.write_bytes(gzip.compress(b"\n".join([*lines[:-1], lines[-1] + b"x"])))
    error = tickratio("replay", tmp_path / "ticks", "--out", tmp_path / "run", status=2).err
    assert f"{depth}, line {len(lines)}" in error.replace(f"{len(lines):,}", str(len(lines)))
    kept, whole = (pd.read_parquet(run / "predictions") for run in (tmp_path / "run", replayed))
    assert len(kept) > len(whole) / 2
    pd.testing.assert_frame_equal(kept, whole.head(len(kept)))
    assert read_json(tmp_path / "run" / "health" / "process-0.json")["state"] == "failed"

    skipped = tickratio("replay", tmp_path / "ticks", "--out", tmp_path / "skipped", "--skip-bad-rows")
    assert "1 bad row" in skipped.err


def test_a_disk_that_takes_no_more_gives_one_line(simulated, replayed, tmp_path):
    def limit_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    done = in_subprocess("replay", simulated, "--out", tmp_path, preexec_fn=limit_files)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"Error: cannot write {tmp_path}")
    assert pd.read_parquet(tmp_path / "orders").empty


def test_few_matches_get_a_remedy(simulated):
    shown = tickratio(
        "inspect", simulated, "--symbols", "SIMA.PA", "--match-window", "0ms", "--signing", "match"
    )
    assert "--match-window" in shown.err
    assert "09:00-17:30 Europe/Paris, signed by match" in shown.out
    assert "SIMULATED" in shown.out


CONFIG = 'symbols = ["SIMA.PA"]\nHours = "09:00-10:00"\nmatch-window = "100ms"\nwarmup = 5\n'


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-le", "\n")]
)
def test_the_config_file_gives_options_however_it_was_saved(simulated, tmp_path, encoding, newline):
    config, out = tmp_path / "config.toml", tmp_path / "orders.parquet"
    config.write_text(f"{CONFIG}out = '{out}'\n", encoding, newline=newline)
    tickratio("orders", simulated, "--config", config, "--symbols", "SIMB.PA")
    orders = pd.read_parquet(out)
    assert (set(orders.symbol), set(orders.time.dt.hour)) == ({"SIMB.PA"}, {8})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("warmpu = 5", "did you mean warmup?"),
        ("hours = 09:00-10:00", "line 1"),
        ("warmup = 1.5", "--warmup"),
        ("[replay]\nwarmup = 1", "unknown setting 'replay'"),
        ("columns = 3", "must be a table"),
        ("hours = 1979-05-27", "must be a number"),
    ],
)
def test_a_bad_config_file_is_explained(simulated, tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    assert (
        message
        in tickratio(
            "replay", simulated, "--out", tmp_path / "run", "--config", tmp_path / "c.toml", status=2
        ).err
    )


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("import tickratio.cli.main", {"numpy", "numba", "pyarrow", "bytewax", "rich.console"}),
        ("from tickratio.engine import *", {"bytewax", "pyarrow"}),
    ],
)
def test_imports_stay_light(statement, unwanted):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{statement}; import sys; print(*sys.modules)"], text=True
    )
    assert not unwanted & set(loaded.split())
