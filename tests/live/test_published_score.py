"""`live` in real time scores the forecasts that it sent, whichever fits they had."""

import json
import signal
from bisect import bisect_left
from collections import Counter

import numpy as np
from command_line import read_json
from feeds import day_of, has_taken

SYMBOLS = ("A", "B", "C", "D")
LATENCY = 2_000_000


def likeliest(p):
    buy, if_buy, if_sell = p["p_buy"], p["p_aggressive_if_buy"], p["p_aggressive_if_sell"]
    return int(np.argmax([(1 - buy) * (1 - if_sell), (1 - buy) * if_sell, buy * (1 - if_buy), buy * if_buy]))


def test_the_published_score_can_be_recounted_from_the_output_topic(kafka, start, tmp_path):
    topic, out, run = kafka.topic(2), kafka.topic(2), tmp_path / "run"
    options = "--warmup", 100, "--latency", "2ms", "--signing", "quote", "--idle", "2s", "--workers", 2
    live = start(
        "live", "--brokers", kafka.address, "--topic", topic, "--out", run, "--out-topic", out, *options
    )
    days = {s: [day_of(s, day, 800, seed=10 * k) for day in range(2)] for k, s in enumerate(SYMBOLS)}
    ticks = {symbol: first + second for symbol, (first, second) in days.items()}

    def send(cuts):
        for number, symbol in enumerate(SYMBOLS):
            kafka.send(topic, ticks[symbol][cuts(len(days[symbol][0]))], number % 2, symbol)

    # Each burst outruns the fit that it gives rise to: first the warm-up, then the refit.
    send(lambda day: slice(450))
    live.until(lambda: {d["symbol"] for d in kafka.documents(out) if d["type"] == "forecast"} == {*SYMBOLS})
    send(lambda day: slice(450, day + 400))
    live.until(
        lambda: live.err.count("new fit") == len(SYMBOLS) and has_taken(run, "D", len(days["D"][0]) + 400)
    )
    send(lambda day: slice(day + 400, None))
    live.until(lambda: all(has_taken(run, symbol, len(ticks[symbol])) for symbol in SYMBOLS))
    live.end(by=signal.SIGTERM)

    sent, scores = {d["id"]: d for d in kafka.documents(out)}.values(), read_json(run / "accuracy.json")
    for symbol in SYMBOLS:
        own = sorted((d for d in sent if d["symbol"] == symbol), key=lambda d: d["time"])
        forecasts, hits, late_fits = [d for d in own if d["type"] == "forecast"], Counter(), 0
        times, second_day = [d["time"] for d in forecasts], json.loads(days[symbol][1][0])["time"]
        for order in (d for d in own if d["type"] == "prediction"):
            met = forecasts[bisect_left(times, order["time"] - LATENCY) - 1]
            if not met["time"] < order["time"] - LATENCY or met["time"] < second_day <= order["time"]:
                assert order["forecast"] is None
                hits["unmet"] += 1
                continue
            assert order["forecast"] == met["id"]
            late_fits += met["fit"] != order["fit"]
            hits["orders"] += 1
            for model, p in met["models"].items():
                hits[model] += likeliest(p) == 2 * (order["side"] == "buy") + order["aggressive"]
        assert min(hits["unmet"], late_fits) > 20
        assert not forecasts[-1]["fit"].endswith("warmup")
        for model, score in scores["stocks"][symbol]["cumulative"].items():
            published = score["as_published"]
            assert (published["orders"], published["global"]) == (
                hits["orders"],
                hits[model] / hits["orders"],
            )
