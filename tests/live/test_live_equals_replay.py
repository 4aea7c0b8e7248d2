import json
import signal

import pandas as pd
import pytest
from brokers import free_port
from command_line import assert_same_results, tickratio
from feeds import day_of, has_taken, save_lines

COLUMNS = ["p_buy", "p_aggressive_if_buy", "p_aggressive_if_sell"]


def test_published_tick_history_gives_the_orders_and_predictions_of_a_replay(
    kafka, compressed, market_data, tmp_path
):
    files = market_data / "trth" / "v2", "--symbols", "AMZN.O"
    fits, topic = ("--params", tmp_path / "fits"), ("--brokers", kafka.address, "--topic", kafka.topic())
    tickratio("fit", *files, "--hours", "09:30-12:45", *fits)
    tickratio("replay", *files, *fits, "--out", tmp_path / "replay")
    assert "of 1 stock to" in tickratio("publish", *files, *topic).out
    tickratio("live", *topic, *fits, "--out", tmp_path / "live", "--until-end", "--no-refit")
    assert_same_results(tmp_path / "replay", tmp_path / "live")
    assert len(pd.read_parquet(tmp_path / "live" / "predictions")) > 3 * 4000


@pytest.fixture(scope="module")
def stocks(kafka, tmp_path_factory):
    """Five stocks and two days in three partitions, and their replay."""
    folder = tmp_path_factory.mktemp("stocks")
    tickratio("simulate", "--out", folder / "ticks", "--stocks", 5, "--days", 2, "--orders", 400)
    tickratio("replay", folder / "ticks", "--out", folder / "replay", "--warmup", 200, "--forecasts")
    topic = "--brokers", kafka.address, "--topic", "five-stocks"
    published = tickratio("publish", folder / "ticks", *topic, "--partitions", 3)
    assert "Created the topic" in published.err
    assert "SIMULATED" in published.out
    return folder / "replay", ("live", *topic, "--until-end", "--warmup", 200, "--simulated")


@pytest.mark.parametrize("workers", [1, 2])
def test_several_stocks_and_partitions(stocks, start, tmp_path, workers):
    replay, live = stocks
    process = start(*live, "--out", tmp_path / "run", "--workers", workers, "--stdout").end()
    assert_same_results(replay, tmp_path / "run")
    forecasts = pd.read_parquet(tmp_path / "run" / "forecasts")
    pd.testing.assert_frame_equal(pd.read_parquet(replay / "forecasts"), forecasts, check_exact=True)

    printed = pd.DataFrame(map(json.loads, process.out.splitlines()))
    assert printed.simulated.all()
    assert printed.id.is_unique
    assert 3 * (printed.type == "forecast").sum() == len(forecasts)
    assert "SIMULATED" in process.err


def test_processes_started_one_by_one(stocks, start, tmp_path):
    replay, live = stocks
    cluster = "--out", tmp_path / "run", "--addresses", f"127.0.0.1:{free_port()},127.0.0.1:{free_port()}"
    for process in [start(*live, *cluster, "--process-id", number) for number in (1, 0)]:
        process.end()
    assert_same_results(replay, tmp_path / "run")


def test_messages_hold_what_the_tables_hold(kafka, start, tmp_path):
    """On a running flow, which forecasts before late ticks are ruled out, and settles on a silence."""
    messages, run = day_of("A", rule="match"), tmp_path / "run"
    topic, out, forecast_topic = kafka.topic(), "all-results", "only-forecasts"
    outputs = "--out-topic", out, "--forecast-topic", forecast_topic
    live = start(
        "live",
        "--brokers",
        kafka.address,
        "--topic",
        topic,
        "--out",
        run,
        "--warmup",
        100,
        *outputs,
        "--idle",
        "3s",
    )
    live.until(lambda: (run / "health" / "process-0.json").exists())
    for first in range(0, len(messages), 25):
        kafka.send(topic, messages[first : first + 25])
    # However late the warm-up fit is, a tick follows it.
    live.until(lambda: kafka.values(forecast_topic))
    quote = {"symbol": "A", "type": "quote", "bid": 5, "bid_size": 7, "ask": 50, "ask_size": 9}
    messages.append(json.dumps(quote | {"time": json.loads(messages[-1])["time"] + 5 * 10**9}).encode())
    kafka.send(topic, messages[-1:])
    live.until(lambda: has_taken(run, "A", len(messages)))
    live.end(by=signal.SIGTERM)
    lines = save_lines(tmp_path / "a.jsonl", messages)
    (no_fits := tmp_path / "no-fits").mkdir()
    tickratio(
        "replay", lines, "--out", tmp_path / "replay", "--warmup", 100, "--idle", "3s", "--params", no_fits
    )
    for name in ("orders", "predictions"):
        pd.testing.assert_frame_equal(*(pd.read_parquet(each / name) for each in (tmp_path / "replay", run)))

    def rows(documents):
        latest = {document["id"]: document for document in documents}.values()
        return [
            [d["time"], d.get("side"), d.get("aggressive"), model, *p.values(), d["fit"]]
            for d in sorted(latest, key=lambda document: document["time"])
            for model, p in d["models"].items()
        ]

    def table(name):
        frame = pd.read_parquet(run / name).assign(time=lambda frame: frame.time.astype("int64"))
        frame = frame if name == "predictions" else frame.assign(side=None, aggressive=None)
        return frame[["time", "side", "aggressive", "model", *COLUMNS, "fit"]].to_numpy().tolist()

    results = kafka.documents(out)
    assert rows(d for d in results if d["type"] == "prediction") == table("predictions")
    assert rows(kafka.documents(forecast_topic)) == table("forecasts")
    last = [d for d in results if d["type"] == "accuracy"][-1]
    stored = json.loads((run / "accuracy.json").read_text())["stocks"]["A"]["cumulative"]["marked-extended"]
    sent = last["cumulative"]["marked-extended"]
    assert sent.pop("as_published").items() <= stored["as_published"].items()
    assert sent.items() <= stored.items()
    assert last["fit"].endswith("-warmup")


def test_a_forecast_does_not_wait_for_the_next_tick_or_for_a_silence(kafka, start, tmp_path):
    topic, messages = kafka.topic(), day_of("A")
    kafka.send(topic, messages)
    options = "--out", tmp_path / "run", "--warmup", 100, "--stdout", "--idle", "1h"
    live = start("live", "--brokers", kafka.address, "--topic", topic, *options)
    time = json.loads(messages[-1])["time"] + 1_000_000
    quote = {"symbol": "A", "time": time, "type": "quote", "bid": 5, "bid_size": 7, "ask": 50, "ask_size": 9}
    kafka.send(topic, [json.dumps(quote)])
    live.until(lambda: f"A/forecast/{time}" in live.out)
    forecast = next(json.loads(line) for line in live.out.splitlines() if f"forecast/{time}" in line)
    assert [forecast[key] for key in ("bid", "bid_size", "ask", "ask_size")] == [5, 7, 50, 9]


def test_a_throttle_spaces_the_forecasts(kafka, tmp_path):
    kafka.send(topic := kafka.topic(), day_of("A"))
    options = "--out", tmp_path, "--warmup", 100, "--throttle", "500ms", "--until-end"
    tickratio("live", "--brokers", kafka.address, "--topic", topic, *options)
    times = pd.read_parquet(tmp_path / "forecasts").time.drop_duplicates()
    assert len(times) > 20
    assert times.diff().min() >= pd.Timedelta("500ms")
