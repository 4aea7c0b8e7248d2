"""Icebergs, halts, rolls and new tick sizes are the market's doing, and no faults of a feed."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from command_line import read_json, tickratio
from feeds import save_lines
from made_up import CENT, DAY, NOON, order_batches, random_market, ticks_of
from spoiling import good_stream
from three_paths import by_forecaster, by_live, by_replay, lines_of

from tickratio import Run
from tickratio.engine.market import SECOND
from tickratio.engine.records import joined
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import BOOK, BUY, TRADE
from tickratio.replay.messages.codec import encode_ticks
from tickratio.store.session_summary import session_summary

HALT = 300 * SECOND


@pytest.mark.parametrize("ordinary", [0, 20])
@pytest.mark.parametrize("shows_refill", [False, True])
def test_an_icebergs_fills_are_orders(shows_refill, ordinary):
    """It shows 100 shares, and is filled for thousands again and again."""
    random, rows, sizes = np.random.default_rng(0), [], []
    for k in range(ordinary + 60):
        now, size = 1000 * k, 30 if k < ordinary else 100 * int(random.integers(15, 60))
        rows += [(now, "book", [(1000, 900 + k)], [(1001, 100)]), (now + 500, "trade", BUY, 1001, size)]
        if k < ordinary or shows_refill:
            rows.append((now + 500, "book", [(1000, 900 + k)], [(1001, 70) if k < ordinary else (1002, 500)]))
        sizes.append(size)
    batches = order_batches([ticks_of(*rows)])
    summary = session_summary(batches[-1].progress, Settings())
    assert joined([batch.orders for batch in batches])["size"].tolist() == sizes
    assert (summary["left_out"], summary["warnings"]) == ({}, [])


def halted(messages, row, shows_call):
    """Nothing trades for five minutes, while orders may cross the book. Then one large print."""
    start = messages[row]["time"]
    before = [m for m in messages if m["time"] < start]
    after = [m | {k: m[k] + HALT for k in ("time", "received")} for m in messages if m["time"] >= start]
    price = next(m["price"] for m in reversed(before) if m["type"] == "trade")

    def tick(time, **fields):
        return {"symbol": "X", "time": time, "received": time + 1000, **fields}

    bid, end = {"type": "level", "side": "bid", "price": round(price + 0.5, 2)}, start + HALT - SECOND
    call = [tick(start + k * SECOND, **bid, size=100 * k) for k in range(1, 290)]
    auction = tick(end, type="trade", price=price, size=29_000, trade_id=10**9)
    return [*before, *([*call, auction, tick(end, **bid, size=0)] if shows_call else [auction]), *after]


@pytest.mark.parametrize(("shows_call", "row"), [(True, 3000), (False, 3000), (True, 100)])
def test_a_halt_is_named_and_its_auction_is_no_order(shows_call, row, fits, tmp_path):
    good = good_stream(events=2500)
    messages, start = halted(good, row, shows_call), good[row]["time"]
    (tmp_path / "clean").mkdir()
    clean = by_replay(good, fits, tmp_path / "clean").orders
    replay, live = by_replay(messages, fits, tmp_path), by_live(messages, fits, tmp_path)
    assert replay.orders == live.orders == [(t + HALT * (t >= start), *rest) for t, *rest in clean]
    (summary,) = map(read_json, (tmp_path / "replay" / "sessions").glob("*/*.json"))
    assert summary["left_out"]["auction"] == 1
    assert len(summary["warnings"]) == 1
    assert [gap["missing"] for gap in summary["gaps"]] == ["halt"]
    for said in (replay.said, live.said, *[by_forecaster(messages, fits).said] * shows_call):
        assert "halt" in said
        assert not any(words in said for words in ("one venue", "stayed crossed", "off-market", "unit"))


def test_an_opening_auction_is_no_halt(fits, tmp_path):
    good = good_stream(events=2500)
    first_trade = next(row for row, message in enumerate(good) if message["type"] == "trade")
    messages = halted(good, first_trade + 10, shows_call=True)
    messages = [m for m in messages if m["type"] != "trade" or m["time"] > NOON + HALT // 2]
    assert "trading was halted from" not in by_replay(messages, fits, tmp_path).said


def rolled(day, step, start=NOON + DAY):
    """Return a day at about 1,000, in which all prices rise by so many cents after five minutes."""
    ticks = random_market(day, 4000, start=start)
    shift = CENT * (99_000 + step * (ticks.time >= start + 300 * SECOND))
    ticks.book_price[:] += (shift * (ticks.kind == BOOK))[:, None, None]
    return encode_ticks(replace(ticks, price=ticks.price + shift * (ticks.kind == TRADE)))


def test_a_roll_is_named_and_neither_fitted_nor_scored(tmp_path):
    def replayed(step):
        ticks = save_lines(tmp_path / f"{step}.jsonl", [*rolled(0, step, NOON), *rolled(1, step)])
        options = "--latency", "10ms", "--horizon", "1s", "--warmup", 0
        said = tickratio("replay", ticks, "--out", tmp_path / f"run-{step}", *options).err
        timing = "--params", tmp_path / f"run-{step}" / "fits", "--out", tmp_path / f"{step}.json"
        tickratio("timing", ticks, *timing)
        rules = read_json(tmp_path / f"{step}.json")["stocks"]["X"]["rules"]
        return (
            said,
            Run(tmp_path / f"run-{step}").accuracy["horizons"]["1s"],
            rules["forecast"]["deviation_bp"],
        )

    (said, scores, risk), (calm_said, calm_scores, calm_risk) = replayed(1000), replayed(0)
    assert said.count("all prices jump at once at 12:05:0") == 2
    assert "jump" not in calm_said
    assert 0 < scores["unscored"] - calm_scores["unscored"] < 12
    assert scores["moves"]["rms_bp"] == pytest.approx(calm_scores["moves"]["rms_bp"], rel=0.03)
    assert scores["moves"]["r_squared"] == pytest.approx(calm_scores["moves"]["r_squared"], abs=0.01)
    assert risk == pytest.approx(calm_risk, rel=0.15)  # with the jump it is many times as large


@pytest.mark.parametrize(("factor", "new"), [(5, "0.05"), (0.1, "0.001"), (1, None)])
def test_a_change_of_tick_size_since_the_fit_is_named(factor, new, tmp_path):
    def on_grid(line, factor):
        def price(old):
            return round(100 + (old - 10) * factor, 3)

        tick = json.loads(line)
        if tick["type"] == "trade":
            return tick | {"price": price(tick["price"])}
        return tick | {side: [[price(p), size] for p, size in tick[side]] for side in ("bids", "asks")}

    days = [encode_ticks(random_market(day, 1500, start=NOON + day * DAY)) for day in range(2)]
    messages = [on_grid(line, factor**day) for day in range(2) for line in days[day]]
    ticks = save_lines(tmp_path / "ticks.jsonl", lines_of(messages))
    said = tickratio("replay", ticks, "--out", tmp_path / "run", "--warmup", 0).err
    assert len(pd.read_parquet(tmp_path / "run" / "predictions")) > 500
    assert ("tick size" in said) == bool(new)
    assert not new or f"from 0.01 in the fit to {new}," in " ".join(said.split())
