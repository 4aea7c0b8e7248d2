from dataclasses import fields
from inspect import signature

import pandas as pd
import pytest
from command_line import assert_same_results, read_json, tickratio
from typer.main import get_command

from tickratio.cli.dashboard import ServeOptions
from tickratio.cli.main import app
from tickratio.flows import replay_frames
from tickratio.flows.python_options import Options


def test_frames_give_the_results_of_their_files(simulated, tmp_path):
    paths = sorted(simulated.glob("SIMA*.csv.gz"))
    copies = [tmp_path / path.name for path in paths]
    for copy, path in zip(copies, paths, strict=True):
        copy.write_bytes(path.read_bytes())
    tickratio("replay", *copies, "--out", tmp_path / "files")
    accuracy = replay_frames([pd.read_csv(path) for path in paths], tmp_path / "frames")
    assert_same_results(tmp_path / "files", tmp_path / "frames")
    assert accuracy == read_json(tmp_path / "files" / "accuracy.json")
    assert accuracy["overall"]["cumulative"]["last-order"]["orders"] > 3000


def test_frames_take_every_option_of_the_command():
    command = get_command(app).commands["replay"]
    options = {parameter.name for parameter in command.params} - {"paths", "config"}
    serving = {field.name for field in fields(ServeOptions)}
    shaping = {field.name for group in fields(Options) for field in fields(group.type)}
    assert options - serving <= shaping | set(signature(replay_frames).parameters)


def test_frames_and_the_command_give_the_same_results_and_warnings(simulated, tmp_path):
    files = sorted(simulated.glob("SIMA.PA-2015-01-05-*.csv.gz"))
    options = {"latency": "5ms", "throttle": 2, "min_orders": 5000, "match_window": "100ms", "rolling": 50}
    flags = [text for name, value in options.items() for text in (f"--{name.replace('_', '-')}", value)]
    shown = tickratio("replay", *files, "--out", tmp_path / "command", *flags)
    with pytest.warns(UserWarning, match="SIMA") as caught:
        replay_frames([pd.read_csv(path) for path in files], tmp_path / "frames", **options)
    assert len(caught) == shown.err.count("Warning:") == 2
    assert all(" ".join(str(warning.message).split()) in " ".join(shown.err.split()) for warning in caught)
    first, second = (read_json(tmp_path / run / "run.json")["settings"] for run in ("command", "frames"))
    assert first == second
    with pytest.raises(TypeError, match="no option 'latancy'"):
        replay_frames([], tmp_path / "none", latancy="1ms")


def test_python_resumes_the_commands_run_but_not_with_other_reading_options(simulated, tmp_path):
    files = sorted(simulated.glob("SIMA.PA-2015-01-05-*.csv.gz"))
    tickratio("replay", *files, "--out", tmp_path, "--recover", "--skip-bad-rows")
    before = read_json(tmp_path / "accuracy.json")
    assert replay_frames(files, tmp_path, recover=True, skip_bad_rows=True) == before
    with pytest.raises(ValueError, match=r"cannot resume .* reading was"):
        replay_frames(files, tmp_path, recover=True)
