import csv

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from tickratio.cli.validate import validate
from tickratio.engine.errors import InputError
from tickratio.engine.estimators.example_one import (
    PUBLISHED,
    run_experiment,
    simulate_example,
    theoretical_deviations,
)
from tickratio.engine.estimators.marked import fit_marked_ratio


@pytest.mark.parametrize("horizon", PUBLISHED)
def test_theory_gives_the_published_rows(horizon):
    assert tuple(theoretical_deviations(horizon).round(3)) == PUBLISHED[horizon].theory


def test_a_long_path_has_the_stated_law():
    horizon = 200_000
    times, x, types, y, marks = simulate_example(horizon, np.random.default_rng(0))
    scale = 2 * np.cosh(0.75)
    assert len(times) / horizon == pytest.approx(scale, rel=0.015)
    # Counts are Poisson given lambda_0, whose integral has a variance rate of mu n^2 / (1 - n)^3 = 1.
    counts = np.bincount((times // 100).astype(int))
    assert counts.var() / 100 == pytest.approx(scale + scale**2, rel=0.1)
    for chain in (x[:, 0], y[:, 0]):
        lags = times[3:] - times[:-3]
        assert np.mean(chain[3:] * chain[:-3]) == pytest.approx(np.exp(-lags).mean(), abs=0.01)
    assert np.mean(x * y) == pytest.approx(0, abs=0.01)
    gamma = fit_marked_ratio(x, types, y, marks).information / horizon
    assert gamma == pytest.approx(np.diag(theoretical_deviations(1) ** -2), rel=0.03)


def test_the_estimator_matches_the_published_table_and_its_intervals_cover():
    experiments = [run_experiment(horizon, 400) for horizon in (100, 300)]
    for experiment in experiments:
        published = PUBLISHED[experiment.horizon]
        error = np.array(published.deviation) * np.sqrt(1 / 400 + 1 / 1000)
        assert (np.abs(experiment.mean - published.mean) < 3.5 * error).all()
        assert (np.abs(experiment.deviation - published.deviation) < 3.5 * error / np.sqrt(2)).all()
        assert experiment.gaps_to_published()[0] == pytest.approx(
            (experiment.mean - published.mean) / error, rel=0.15
        )
    assert 0.93 < np.mean([experiment.coverage for experiment in experiments]) < 0.97


def test_paths_with_almost_no_events_are_marked_degenerate():
    experiment = run_experiment(0.1, 20)
    assert np.isfinite(experiment.estimates).all()
    assert experiment.degenerate.mean() > 0.9


def run(*arguments):
    app = typer.Typer()
    app.command()(validate)
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def test_validate_prints_and_writes_the_table(tmp_path):
    printed = run("--simulations", 30, "--horizons", "100,50", "--seed", 3, "--out", tmp_path).output
    expected = run_experiment(100, 30, seed=3)
    assert "simulated" in printed
    assert f"{expected.mean[0]:.3f}   1.508" in printed
    with (tmp_path / "example-one.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["published_mean"] for row in rows] == ["", "", "", "1.508", "0.999", "2.011"]
    assert [float(row["deviation"]) for row in rows[3:]] == pytest.approx(expected.deviation, rel=1e-5)
    assert (tmp_path / "example-one.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="already exists"):
        run("--out", tmp_path)


@pytest.mark.parametrize(
    "arguments",
    [("--horizons", "ten"), ("--horizons", "0"), ("--horizons", "nan"), ("--simulations", 1), ("--seed", -1)],
)
def test_validate_refuses_bad_usage(arguments):
    with pytest.raises(InputError):
        run(*arguments)
