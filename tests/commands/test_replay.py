import random
import shutil
import signal
import subprocess
import time

import duckdb
import numpy as np
import pandas as pd
import pytest
from command_line import TICKRATIO, accuracies, assert_same_results, read_json, tickratio
from feeds import day_of, save_lines

from tickratio import Run
from tickratio.flows.processor import filing

ORDER_COLUMNS = [
    "symbol",
    "time",
    "side",
    "aggressive",
    "size",
    "bid",
    "bid_size",
    "ask",
    "ask_size",
    "signed_by",
]
PREDICTION_COLUMNS = [
    "symbol",
    "time",
    "side",
    "aggressive",
    "model",
    "p_buy",
    "p_aggressive_if_buy",
    "p_aggressive_if_sell",
    "fit",
]
PAPER = "marked-14689-146-146"


def fit_files(folder):
    return {path.relative_to(folder): read_json(path) for path in folder.glob("*/*Z.json")}


def test_the_tables_open_as_they_are(replayed):
    orders, predictions = (pd.read_parquet(replayed / table) for table in ("orders", "predictions"))
    assert list(orders.columns[:10]) == ORDER_COLUMNS
    assert list(predictions.columns) == PREDICTION_COLUMNS
    for table in (orders, predictions):
        assert str(table.time.dtype) == "datetime64[ns, UTC]"
        assert table.groupby("symbol").time.is_monotonic_increasing.all()
    counted = duckdb.sql(
        f"select count(*) from '{replayed}/predictions/*.parquet' where side in ('buy', 'sell')"
    )
    assert counted.fetchall()[0][0] == len(predictions) == 3 * (len(orders) - 2 * 500)


def test_running_accuracy_is_that_of_the_predictions(replayed):
    accuracy, predictions = read_json(replayed / "accuracy.json"), pd.read_parquet(replayed / "predictions")
    stock = predictions[predictions.symbol == "SIMB.PA"]
    for scores, rows in (
        (accuracy["overall"]["cumulative"], predictions),
        (accuracy["stocks"]["SIMB.PA"]["session"], stock[stock.time.dt.day == 7]),
        (accuracy["stocks"]["SIMB.PA"]["rolling"], stock.tail(3 * 1000)),
    ):
        for model, expected in accuracies(rows).items():
            assert {measure: scores[model][measure] for measure in expected} == pytest.approx(expected)
    assert accuracy["simulated"] is True


def test_each_day_runs_on_the_fit_of_the_day_before(replayed):
    predictions = pd.read_parquet(replayed / "predictions")
    fits = {fit["id"]: fit for fit in map(read_json, replayed.glob("fits/*/*.json"))}
    used = predictions.groupby(["symbol", predictions.time.dt.strftime("%F"), "fit"]).time.min()
    assert len(used) == 8  # the first day has two warm-up fits
    for (symbol, day, fit), first in used.items():
        assert fits[fit]["symbol"] == symbol
        assert fits[fit]["end_ns"] <= first.value
        assert (fits[fit]["kind"], fits[fit]["sessions"]) == {
            "2015-01-05": ("warmup", ["2015-01-05"]),
            "2015-01-06": ("session", ["2015-01-05"]),
            "2015-01-07": ("session", ["2015-01-06"]),
        }[day]


def test_fit_gives_the_same_fits_from_files_and_from_a_run(simulated, replayed, tmp_path):
    tickratio("fit", simulated, "--params", tmp_path / "files")
    tickratio("fit", replayed, "--params", tmp_path / "run")
    assert len(fit_files(tmp_path / "run")) == 6
    assert fit_files(tmp_path / "files") == fit_files(tmp_path / "run") == fit_files(replayed / "fits")

    tickratio("replay", simulated, "--params", tmp_path / "run", "--out", tmp_path / "again")
    assert_same_results(replayed, tmp_path / "again")
    assert not (tmp_path / "again" / "refits").exists()


def test_a_fit_never_predicts_its_own_data(simulated, replayed, tmp_path):
    tickratio("fit", replayed, "--params", tmp_path / "last", "--latest")
    shown = tickratio(
        "replay", simulated, "--params", tmp_path / "last", "--warmup", 0, "--out", tmp_path / "run"
    )
    assert pd.read_parquet(tmp_path / "run" / "predictions").empty
    assert "no order of SIMA.PA, SIMB.PA was predicted" in shown.err


def test_a_window_fits_several_sessions(replayed, tmp_path):
    tickratio("fit", replayed, "--params", tmp_path, "--window", 2, "--symbols", "SIMA.PA")
    fits = [fit for _, fit in sorted(fit_files(tmp_path).items())]
    assert [[day[-1] for day in fit["sessions"]] for fit in fits] == [["5"], ["5", "6"], ["6", "7"]]
    orders = pd.read_parquet(replayed / "orders").query("symbol == 'SIMA.PA'")
    assert fits[2]["orders"] == fits[2]["models"][PAPER]["side"]["orders"] == (orders.time.dt.day > 5).sum()


def test_a_thin_day_leaves_the_previous_fit_in_force(simulated, tmp_path):
    shutil.copytree(simulated, tmp_path / "ticks", ignore=shutil.ignore_patterns("SIMB*"))
    trades = tmp_path / "ticks" / "SIMA.PA-2015-01-06-trades.csv.gz"
    pd.read_csv(trades, dtype=str).head(10).to_csv(trades, index=False)
    shown = tickratio("replay", tmp_path / "ticks", "--out", tmp_path / "run")
    assert "2015-01-06: No new fit: only" in shown.err
    assert pd.read_parquet(tmp_path / "run" / "predictions").fit.iloc[-1].startswith("SIMA.PA@2015-01-05")


def test_two_workers_and_a_pace_change_nothing(simulated, replayed, tmp_path):
    tickratio("replay", simulated, "--out", tmp_path / "workers", "--workers", 2)
    assert_same_results(replayed, tmp_path / "workers")
    tickratio("replay", simulated, "--out", tmp_path / "paced", "--speed", 100_000)
    assert_same_results(replayed, tmp_path / "paced")


def test_small_parts_hold_the_same_rows(simulated, replayed, tmp_path, monkeypatch):
    monkeypatch.setattr(filing, "REPLAY_PART_ROWS", 500)
    tickratio("replay", simulated, "--out", tmp_path)
    assert len(list(tmp_path.glob("predictions/*"))) > 30
    assert_same_results(replayed, tmp_path)


def test_a_replay_resumes_after_kills_and_stops(simulated, replayed, tmp_path):
    run, seeded = tmp_path / "run", random.Random(0)
    arguments = ["replay", simulated, "--out", run, "--recover", "--snapshot-every", "100ms"]
    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL, signal.SIGINT):
        health = run / "health" / "process-0.json"
        health.unlink(missing_ok=True)
        with subprocess.Popen(
            [TICKRATIO, *map(str, arguments), "--speed", "8000"], stderr=subprocess.PIPE, text=True
        ) as process:
            while process.poll() is None and not (health.exists() and read_json(health)["ticks"]):
                time.sleep(0.05)
            time.sleep(seeded.uniform(0, 0.5))
            if number == signal.SIGTERM:
                assert "another process" in tickratio(*arguments, status=2).err
            process.send_signal(number)
            assert number == signal.SIGKILL or "to resume" in process.stderr.read()
    assert 0 < len(pd.read_parquet(run / "orders")) < len(pd.read_parquet(replayed / "orders"))
    assert "warmup was 500 and is now 5" in tickratio(*arguments, "--warmup", 5, status=2).err
    tickratio(*arguments)
    assert_same_results(replayed, run)
    tickratio(*arguments)
    assert_same_results(replayed, run)


def test_a_fit_has_coefficients_for_the_order_and_for_its_latency(simulated, replayed, tmp_path):
    late, options = tmp_path / "late", ("--latency", "1s", "--warmup", 0)
    tickratio("replay", simulated, "--out", late, *options)
    tickratio("replay", simulated, "--out", tmp_path / "plain", *options, "--params", replayed / "fits")
    fitted, plain = (
        read_json(run / "accuracy.json")["overall"]["cumulative"]["marked-extended"]
        for run in (late, tmp_path / "plain")
    )
    assert fitted["as_published"]["global"] > plain["as_published"]["global"]
    assert fitted["global"] == plain["global"]
    assert [point["latency_ms"] for point in fitted["latency_curve"]] == [0, 0.1, 1, 10, 100, 1000]
    tickratio("fit", late, "--params", tmp_path / "again")
    assert fit_files(tmp_path / "again") == fit_files(late / "fits")
    refused = tickratio("fit", replayed, "--params", tmp_path / "no", "--latency", "1s", status=2)
    assert "does not hold the forecasts" in refused.err


@pytest.mark.parametrize(("options", "first"), [((150,), 150), ((20,), 50), ((20, "--min-orders", 75), 75)])
def test_a_stock_is_refitted_as_its_first_sessions_orders_double(tmp_path, options, first):
    ticks = save_lines(tmp_path / "ticks.jsonl", day_of("A", events=1800) + day_of("A", 1, events=2500))
    (tmp_path / "none").mkdir()
    tickratio("replay", ticks, "--out", tmp_path / "run", "--params", tmp_path / "none", "--warmup", *options)
    run = Run(tmp_path / "run")
    orders, predictions = run.orders.to_pandas(), run.predictions.to_pandas().drop_duplicates("time")
    sizes = [first * 2**k for k in range(9) if first * 2**k <= (orders.time.dt.day == 5).sum()]
    assert [fit.document["orders"] for fit in run.fits] == sizes
    assert [fit.end for fit in run.fits] == [orders.time[size - 1].value + 1 for size in sizes]
    in_force = np.searchsorted([fit.end for fit in run.fits], predictions.time.astype("int64"), "right") - 1
    assert predictions.fit.tolist() == [run.fits[index].id for index in in_force]
    assert predictions.time.iloc[0] == orders.time[orders.time > orders.time[first - 1]].iloc[0]


def test_a_fit_notices_that_its_plugin_has_changed(simulated, tmp_path):
    source = "from tickratio.engine import covariate\nSCALE = {}\n@covariate\ndef gap(context):\n{}"
    body = "    return context.bid_size / SCALE\n"
    fits = "--params", tmp_path / "fits", "--symbols", "SIMA.PA", "--models", "marked-1-1-1+gap"
    versions = {"first": (10, body), "tidied": (10, f"    # in lots\n{body}"), "changed": (20, body)}
    for name, parts in versions.items():
        (tmp_path / f"{name}.py").write_text(source.format(*parts))
    tickratio("fit", simulated, *fits, "--plugin", tmp_path / "first.py")
    replay = "replay", simulated, *fits, "--out", tmp_path / "run", "--overwrite", "--plugin"
    tickratio(*replay, tmp_path / "tidied.py")
    assert "gap has changed since the fit" in tickratio(*replay, tmp_path / "changed.py", status=2).err


def test_a_users_covariate_runs_in_fit_and_replay(simulated, tmp_path):
    plugin, model = tmp_path / "mine.py", "marked-2-2-2+queue_gap"
    plugin.write_text(
        "from tickratio.engine import covariate\n\n@covariate\ndef queue_gap(context):\n"
        "    return (context.bid_size - context.ask_size) / (context.bid_size + context.ask_size)\n"
    )
    assert "--plugin" in tickratio("fit", simulated, "--params", tmp_path, "--models", model, status=2).err
    options = ["--params", tmp_path / "fits", "--plugin", plugin, "--workers", 2]
    tickratio("fit", simulated, *options, "--models", f"{model},marked-21-21-21")
    tickratio("replay", simulated, *options, "--out", tmp_path / "run")
    by_model = pd.read_parquet(tmp_path / "run" / "predictions").groupby("model").p_buy
    assert by_model.get_group(model).to_numpy() == pytest.approx(
        by_model.get_group("marked-21-21-21").to_numpy()
    )


def test_the_simulators_model_is_recovered(tmp_path):
    tickratio(
        "simulate", "--out", tmp_path / "ticks", "--stocks", 1, "--days", 2, "--orders", 20_000, "--seed", 4
    )
    tickratio("replay", tmp_path / "ticks", "--out", tmp_path / "run", "--warmup", 0)
    (truth,) = read_json(tmp_path / "ticks" / "simulation.json")["stocks"].values()
    fit = min(fit_files(tmp_path / "run" / "fits").items())[1]
    for name, true in truth["hawkes"].items():
        assert {key: fit["hawkes"][name][key] for key in true} == pytest.approx(true, rel=0.2)
    for ratio, true in truth["ratios"].items():
        fitted = fit["models"][PAPER][ratio]
        errors = np.array(fitted["coefficients"]) - [true[name] for name in fitted["covariates"]]
        assert np.abs(errors / fitted["standard_errors"]).max() < 4

    predictions = pd.read_parquet(tmp_path / "run" / "predictions").query("model == @PAPER")
    both = predictions.merge(pd.read_parquet(tmp_path / "ticks" / "truth"), on="time")
    assert len(both) > 0.97 * 20_000
    assert (both.p_buy_x - both.p_buy_y).abs().mean() < 0.015


def test_no_model_beats_the_majority_when_orders_are_independent(tmp_path):
    tickratio(
        "simulate", "--out", tmp_path / "ticks", "--stocks", 1, "--days", 3, "--orders", 6000, "--independent"
    )
    tickratio(
        "replay",
        tmp_path / "ticks",
        "--out",
        tmp_path / "run",
        "--models",
        "paper,marked-extended,marked-auto",
    )
    predictions = pd.read_parquet(tmp_path / "run" / "predictions")
    orders = predictions[predictions.model == "last-order"]
    classes = {"side": ["side"], "aggressiveness": ["aggressive"], "global": ["side", "aggressive"]}
    scores = read_json(tmp_path / "run" / "accuracy.json")["overall"]["cumulative"]
    assert len(scores) == 7
    for measure, columns in classes.items():
        chance = orders.value_counts(columns, normalize=True).max() + 2 * 0.5 / np.sqrt(len(orders))
        assert max(max(s[measure], s["as_published"][measure]) for s in scores.values()) < chance
