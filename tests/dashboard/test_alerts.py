"""What the dashboard says is wrong, on copies of a run whose files are changed to show each fault."""

import re
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from command_line import read_json, tickratio
from feeds import day_of, save_lines
from made_up import ticks_of
from run_copies import change, change_current, live_copy

from tickratio.dashboard.alerts import Limits
from tickratio.dashboard.run_view import RunView
from tickratio.replay.messages.codec import encode_ticks


def alerts(run, symbol=None, **limits):
    view = RunView(run, Limits(**limits))
    return {(a["kind"], *a["symbols"]) for a in (view.stock(symbol) if symbol else view.overview())["alerts"]}


def heard(run, symbol, at, read_until):
    change(run / "health" / "process-0.json", last_ticks={symbol: [at, 2]}, read_until={"2": read_until})


@pytest.fixture
def running(replayed, tmp_path):
    return live_copy(replayed, tmp_path / "run")


def test_alerts_about_the_processor_the_feed_and_the_fit(running):
    assert alerts(running) == set()
    stock = read_json(running / "stocks" / "SIMA.PA.json")
    change(
        running / "stocks" / "SIMA.PA.json",
        fit=stock["fit"] | {"end_ns": stock["fit"]["end_ns"] - 6 * 86_400 * 10**9},
    )
    assert alerts(running) == {("stale_fit", "SIMA.PA")}
    change(running / "refits" / "SIMB.PA" / "2015-01-07.json", fit=None)
    assert alerts(running) == {("stale_fit", "SIMA.PA"), ("stale_fit", "SIMB.PA")}

    (running / "sessions" / "SIMB.PA" / "2015-01-07.json").unlink()
    heard(running, "SIMB.PA", time.time() - 100, time.time() - 90)  # and the rest is not yet read
    assert ("stale_feed", "SIMB.PA") not in alerts(running)
    heard(running, "SIMB.PA", time.time() - 100, time.time())
    assert ("stale_feed", "SIMB.PA") in alerts(running)
    assert ("stale_feed", "SIMB.PA") not in alerts(running, feed_seconds=1000)
    change(running / "health" / "process-0.json", broker_up=False)
    assert ("broker",) in alerts(running)

    change(running / "health" / "process-0.json", updated=time.time() - 60)
    overview = RunView(running).overview()
    assert (overview["state"], overview["alerts"][0]["kind"]) == ("unresponsive", "processor")
    assert overview["health"]["ticks_per_second"] is overview["health"]["consumer_lag"] is None


def test_alerts_about_matching_and_a_model_below_the_baseline(tmp_path):
    unmatched = [re.sub(rb'("trade".*"size":)', rb"\g<1>9", m) for m in day_of("A", rule="match")]
    # Runs of twenty orders on one side, which only a model with the last sign can follow.
    trades = ((1 + k, "trade", k // 20 % 2, 1000 + k // 20 % 2, 1) for k in range(1500))
    runs = encode_ticks(ticks_of((0, "book", [(1000, 9)], [(1001, 9)]), *trades))
    lines = save_lines(tmp_path / "ticks.jsonl", unmatched + runs)
    tickratio(
        "replay", lines, "--out", tmp_path / "run", "--models", "marked-0-0-0,marked-12-1-1", "--warmup", 300
    )
    found = RunView(tmp_path / "run").overview()["alerts"]
    assert ["A"] in [alert["symbols"] for alert in found if alert["kind"] == "low_match"]
    below = [alert for alert in found if alert["kind"] == "below_baseline"]
    assert {alert["text"].split()[0] for alert in below} == {"marked-0-0-0"}
    assert below[-1]["symbols"] == ["X"]


def test_a_damaged_file_is_an_alert_and_hides_no_other_stock(running):
    (running / "stocks" / "SIMA.PA.json").write_text("{")
    overview = RunView(running).overview()
    assert [row["symbol"] for row in overview["stocks"]] == ["SIMB.PA"]
    assert "SIMA.PA.json, line 1" in overview["alerts"][0]["text"]


def test_a_stock_has_only_the_alerts_that_concern_it(running):
    stock = read_json(running / "stocks" / "SIMA.PA.json")
    change(
        running / "stocks" / "SIMA.PA.json", fit=stock["fit"] | {"end_ns": 0}, warnings=["A plugin failed"]
    )
    (running / "refits" / "SIMA.PA" / "2015-01-07.json").write_text("{")
    change(running / "health" / "process-0.json", broker_up=False)
    assert alerts(running, "SIMB.PA") == {("broker",)}
    own = {("broker",), ("unreadable",), ("stale_fit", "SIMA.PA"), ("data", "SIMA.PA")}
    assert alerts(running, "SIMA.PA") == alerts(running) == own


def test_a_partition_without_a_leader_and_a_refusing_broker(running):
    health = running / "health" / "process-0.json"
    change(health, leaderless_partitions=[2])
    (alert,) = RunView(running).overview()["alerts"]
    assert (alert["kind"], alert["level"]) == ("broker", "error")
    assert alert["text"].startswith("Partition 2 has no leader")
    heard(running, "SIMA.PA", time.time(), 0)
    assert (alerts(running, "SIMA.PA"), alerts(running, "SIMB.PA")) == ({("broker", "SIMA.PA")}, set())

    change(health, leaderless_partitions=[], broker_up=False, broker_error="the password was refused")
    (alert,) = RunView(running).overview()["alerts"]
    assert alert["text"].endswith("the password was refused")


def test_stocks_with_no_fresh_forecasts_are_named_with_the_reason(running):
    for symbol, reason in (("SIMA.PA", "the book is crossed"), ("SIMB.PA", "a plugin failed: no")):
        change(running / "stocks" / f"{symbol}.json", not_forecasting={"reason": reason, "since_ns": 1})
        (alert,) = RunView(running).stock(symbol)["alerts"]
        assert (alert["kind"], alert["symbols"], reason in alert["text"]) == (
            "not_forecasting",
            [symbol],
            True,
        )
    assert alerts(running) == {("not_forecasting", "SIMA.PA"), ("not_forecasting", "SIMB.PA")}
    change(running / "stocks" / "SIMA.PA.json", fit=None)
    change(running / "health" / "process-0.json", state="finished")
    assert alerts(running) == {("not_forecasting", "SIMB.PA")}


def test_a_delay_far_above_the_stated_latency_comes_with_its_score(running):
    def noted(median, **others):
        change(running / "health" / "process-0.json", latency_ms={"p50": median, "p99": 900}, **others)
        return RunView(running).overview()["measured_delay"]

    assert noted(0.5) is None
    note, scores = noted(90), read_json(running / "accuracy.json")["overall"]["cumulative"]["marked-extended"]
    assert (note["measured_ms"], note["scored_at_ms"]) == (90, 100)
    (point,) = [point for point in scores["latency_curve"] if point["latency_ms"] == 100]
    assert note["scores"]["cumulative"]["marked-extended"]["global"] == point["global"]
    assert noted(90, until_end=True) is None


def in_shanghai(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Asia/Shanghai")).timestamp()


@pytest.mark.parametrize(
    ("last_tick", "now", "is_closed", "is_stale"),
    [
        ("2024-09-30 11:00:00", "2024-09-30 11:05:00", False, True),
        ("2024-09-30 09:15:00", "2024-09-30 09:25:00", False, False),  # before the open
        ("2024-09-30 11:29:58", "2024-09-30 12:15:00", False, False),  # lunch
        ("2024-09-30 11:29:58", "2024-09-30 13:00:30", False, False),
        ("2024-09-30 11:29:58", "2024-09-30 13:01:30", False, True),
        ("2024-09-30 14:56:00", "2024-10-02 10:30:00", True, False),  # a Wednesday of the national holiday
        ("2024-10-02 10:00:00", "2024-10-02 10:30:00", False, False),  # after a stray tick on it
        ("2024-09-30 14:56:00", "2024-10-08 09:30:30", True, False),
        ("2024-09-30 14:56:00", "2024-10-08 10:30:00", True, True),
        ("2024-09-30 14:56:00", "2024-10-08 12:15:00", True, False),
    ],
)
def test_a_silence_is_stale_only_while_the_market_is_open(
    running, monkeypatch, last_tick, now, is_closed, is_stale
):
    at, day = in_shanghai(last_tick), "2015-01-07" if is_closed else last_tick[:10]
    market = {"timezone": "Asia/Shanghai", "hours": "09:30-11:30,13:00-15:00", "calendar": "XSHG"}
    change_current(running, "SIMA.PA", last_tick_ns=int(at) * 10**9, session=day, **market)
    heard(running, "SIMA.PA", at, in_shanghai(now))
    monkeypatch.setattr(time, "time", lambda: in_shanghai(now))
    assert (("stale_feed", "SIMA.PA") in alerts(running)) == is_stale


@pytest.mark.parametrize(("now", "expected"), [("2024-10-02", set()), ("2024-10-08", {("stale_feed",)})])
def test_a_start_on_a_holiday_waits_without_an_alert(running, monkeypatch, now, expected):
    for path in running.glob("stocks/*"):
        path.unlink()
    settings = read_json(running / "run.json")["settings"]
    change(running / "run.json", settings=settings | {"market": {"calendar": "XSHG"}})
    change(running / "health" / "process-0.json", started=in_shanghai(f"{now} 08:00"))
    monkeypatch.setattr(time, "time", lambda: in_shanghai(f"{now} 10:30"))
    assert alerts(running) == expected
