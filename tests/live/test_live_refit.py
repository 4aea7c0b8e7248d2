import json
import signal

import pandas as pd
from command_line import read_json, tickratio
from feeds import day_of, has_taken, health, status


def fits_used(run):
    predictions = pd.read_parquet(run / "predictions")
    return (
        predictions.groupby(["symbol", predictions.time.dt.strftime("%F")]).fit.unique().map(list).to_dict()
    )


def test_the_next_session_is_predicted_with_the_new_fit(kafka, start, tmp_path):
    topic, run, params = kafka.topic(), tmp_path / "run", tmp_path / "fits"
    live = start(
        "live", "--brokers", kafka.address, "--topic", topic, "--out", run, "--params", params, "--warmup", 0
    )
    first, second, newcomer = day_of("A"), day_of("A", 1), day_of("B", 1)
    kafka.send(topic, first + second[:8])  # a lone tick of the next day could be a wrong time
    live.until(lambda: "new fit" in live.err)
    kafka.send(topic, second[8:] + newcomer)
    live.until(lambda: has_taken(run, "A", len(first + second)) and has_taken(run, "B", len(newcomer)))
    assert health(run)["pid"] == live.process.pid
    live.end(by=signal.SIGTERM)

    (fit,) = map(read_json, params.glob("*/*.json"))
    assert fit["sessions"] == ["2015-01-05"]
    assert fits_used(run) == {("A", "2015-01-06"): [fit["id"]]}


def test_a_silence_past_the_close_ends_the_session(kafka, start, tmp_path):
    topic, run, messages = kafka.topic(), tmp_path / "run", day_of("A", events=1200)
    close = json.loads(messages[0])["time"] + 120 * 10**9
    early = [message for message in messages if json.loads(message)["time"] < close]
    # The last tick is past the close, but too near it to rule out another order.
    kafka.send(topic, [*early, json.dumps(json.loads(messages[0]) | {"time": close + 61 * 10**9})])
    live = start(
        "live",
        "--brokers",
        kafka.address,
        "--topic",
        topic,
        "--out",
        run,
        "--hours",
        "12:00-12:02",
        "--no-refit",
    )
    live.until(lambda: read_json(run / "sessions" / "A" / "2015-01-05.json")["orders"] > 100)
    live.end(by=signal.SIGTERM)
    assert not (run / "refits").exists()


def test_a_failed_refit_leaves_the_old_fit_and_a_fit_from_cron_takes_over(kafka, start, tmp_path):
    topic, run, params = kafka.topic(), tmp_path / "run", tmp_path / "fits"
    params.mkdir()
    (params / "A").write_text("a file, where the stock's folder should be")
    days = [day_of("A", day) for day in range(3)]
    live = start(
        "live",
        "--brokers",
        kafka.address,
        "--topic",
        topic,
        "--out",
        run,
        "--params",
        params,
        "--warmup",
        100,
    )
    kafka.send(topic, days[0] + days[1])
    live.until(
        lambda: "Any earlier fit stays in force" in live.err and has_taken(run, "A", len(days[0] + days[1]))
    )
    assert "cannot write" in read_json(run / "refits" / "A" / "2015-01-05.json")["warnings"][0]
    assert status(run, "A")["fit"]["kind"] == "warmup"

    (params / "A").unlink()
    tickratio("fit", run, "--params", params, "--latest")
    (fit,) = map(read_json, params.glob("*/*.json"))
    more = [json.dumps(json.loads(m) | {"time": json.loads(m)["time"] - 23 * 3600 * 10**9}) for m in days[2]]
    kafka.send(topic, more)
    live.until(lambda: has_taken(run, "A", sum(map(len, days))))
    live.end(by=signal.SIGTERM)
    warm_up = fits_used(run)["A", "2015-01-05"]
    assert fits_used(run)["A", "2015-01-06"] == [warm_up[-1], fit["id"]]


def test_a_users_covariate_runs_live(kafka, start, tmp_path):
    (plugin := tmp_path / "mine.py").write_text(
        "from tickratio.engine import covariate\n"
        "@covariate\ndef width(context):\n    return context.ask - context.bid\n"
    )
    kafka.send(topic := kafka.topic(), day_of("A") + day_of("A", 1))
    options = "--out", tmp_path / "run", "--plugin", plugin, "--models", "marked-1-1-1+width"
    live = start("live", "--brokers", kafka.address, "--topic", topic, *options)
    live.until(lambda: "new fit" in live.err)
    (fit,) = map(read_json, tmp_path.glob("run/fits/A/*Z.json"))
    assert fit["models"]["marked-1-1-1+width"]["side"]["covariates"] == ["Z0", "Z1", "width"]
