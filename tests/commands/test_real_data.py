"""The product against an independent implementation's figures, on vendors' sample files."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from command_line import accuracies, read_json, tickratio
from made_up import order_batches, predicted, session_data

from tickratio.engine.market import Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitting import fit_sessions
from tickratio.engine.scoring.tally import describe
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import LEFT_OUT, TRADE, UNSIGNED, Ticks
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.discover import find_streams

PAPER, EXTENDED = "marked-14689-146-146", "marked-extended"
MODELS = ("--models", f"paper,{EXTENDED}")


@pytest.fixture(scope="module")
def expected(market_data):
    return read_json(market_data / "expected.json")


def assert_accuracies(measured, expected, paper_tolerance):
    for model, shares in expected.items():
        tolerance = {PAPER: paper_tolerance, "hawkes": 0.02}.get(model, 0.01)
        assert {key: measured[model][key] for key in shares} == pytest.approx(shares, abs=tolerance), model


def assert_extended_leads(measured, lead):
    assert measured[EXTENDED]["global"] >= measured[PAPER]["global"] + lead
    assert all(measured[EXTENDED][key] >= measured["last-order"][key] for key in ("side", "global"))


def warnings_in(folder):
    return [text for path in folder.glob("*/*.json") for text in read_json(path)["warnings"]]


def ticks_in(path, symbol=None):
    (stream,) = find_streams([path], ReadOptions(symbols=(symbol,) if symbol else ())).streams
    return Ticks.join(list(stream.read()))


def morning_to_afternoon(ticks, latency=0):
    """The global accuracy of each default model: at the order, and as published."""
    morning, afternoon = (
        Settings(market=Market("America/New_York", hours), latency=latency)
        for hours in ("09:30-12:45", "12:45-16:00")
    )
    fit = Fit(
        fit_sessions("X", [session_data(order_batches([ticks], morning))], morning, "session"), morning.models
    )
    scores = describe(predicted([ticks], afternoon, [fit]).scores.cumulative, morning.models)
    return {name: (score["global"], score["as_published"]["global"]) for name, score in scores.items()}


@pytest.mark.parametrize("symbol", ["AAPL", "AMZN"])
def test_delaying_the_trades_inflates_no_score(market_data, symbol):
    ticks = ticks_in(market_data / "lobster", symbol)
    at_order, published = morning_to_afternoon(ticks)[EXTENDED]
    for delay in (1000, 10**6, 20 * 10**6):
        late = replace(ticks, time=ticks.time + delay * np.isin(ticks.kind, (TRADE, LEFT_OUT)))
        scores = morning_to_afternoon(late[np.argsort(late.time, kind="stable")])[EXTENDED]
        assert scores[0] == pytest.approx(at_order, abs=0.015)
        assert scores[1] <= published + 0.01
    assert 0.615 <= morning_to_afternoon(ticks, 100_000)[EXTENDED][1] < published - 0.01


def test_tick_history_morning_to_afternoon(market_data):
    aapl, amzn = (
        morning_to_afternoon(ticks_in(market_data / "trth" / "v2", s)) for s in ("AAPL.O", "AMZN.O")
    )
    assert 0.61 <= aapl[EXTENDED][0] < 0.67
    assert 0.58 <= aapl[EXTENDED][1] < 0.63
    assert amzn["last-order"][1] + 0.05 <= amzn[EXTENDED][1] < amzn[EXTENDED][0] < 0.63


@pytest.mark.parametrize("path", ["tardis/btcusdt", "databento/ESU4.mbp-1.dbn.zst"])
def test_default_signing_finds_the_orders_when_the_side_is_hidden(market_data, path):
    ticks = ticks_in(market_data / path)
    sides = np.where(ticks.kind == TRADE, UNSIGNED, ticks.side)
    true, found = (
        Counter(order for batch in order_batches([some]) for order in batch.orders[["time", "side"]].tolist())
        for some in (ticks, replace(ticks, side=sides, market=replace(ticks.market, signing=None)))
    )
    assert (true & found).total() >= 0.98 * max(true.total(), found.total())


def test_a_book_that_stopped_is_not_used(market_data, tmp_path):
    folder = market_data / "tardis" / "stale-book"
    assert "stale" in tickratio("orders", folder, "--out", tmp_path / "orders.parquet").err
    last_quote = pd.Timestamp(pd.read_csv(folder / "quotes.csv.gz").timestamp.max(), unit="us", tz="UTC")
    assert pd.read_parquet(tmp_path / "orders.parquet").time.max() < last_quote + pd.Timedelta("1min")


@pytest.mark.parametrize(
    "path", ["lobster", "trth/v1", "trth/time-and-sales", "ticks", "tardis/btcusdt", "taq/raw"]
)
def test_clean_files_raise_no_doubt(market_data, tmp_path, path):
    tickratio("replay", market_data / path, "--out", tmp_path, "--models", PAPER)
    assert warnings_in(tmp_path / "sessions") + warnings_in(tmp_path / "scores") == []


def test_lobster_orders(market_data, expected, tmp_path):
    tickratio("orders", market_data / "lobster", "--out", tmp_path / "orders.parquet")
    orders = pd.read_parquet(tmp_path / "orders.parquet")
    for symbol in ("AAPL", "AMZN"):
        own = orders[orders.symbol == symbol]
        counts = {"orders": len(own), "buys": (own.side == "buy").sum(), "aggressive": own.aggressive.sum()}
        assert counts == {key: expected[symbol][key] for key in counts}


@pytest.mark.parametrize("layout", ["v1", "v2", "time-and-sales"])
def test_tick_history_orders_are_recovered(market_data, tmp_path, layout):
    tickratio("orders", market_data / "trth" / layout, "--out", tmp_path / "orders.parquet")
    orders, key = (
        pd.read_parquet(tmp_path / "orders.parquet"),
        ["time", "side", "aggressive", "bid_size", "ask_size"],
    )
    for symbol in ("AAPL.O", "AMZN.O"):
        truth = pd.read_csv(
            market_data / "trth" / "truth" / f"{symbol}-2012-06-21-orders.csv.gz", parse_dates=["time"]
        )
        true, found = (
            Counter(t[key].itertuples(index=False, name=None))
            for t in (truth, orders[orders.symbol == symbol])
        )
        assert (true & found).total() >= 0.985 * max(true.total(), found.total())


def test_lobster_morning_to_afternoon(market_data, expected, tmp_path):
    fits, run = tmp_path / "fits", tmp_path / "run"
    tickratio("fit", market_data / "lobster", "--hours", "09:30-12:45", "--params", fits, *MODELS)
    tickratio("replay", market_data / "lobster", "--hours", "12:45-16:00", "--params", fits, "--out", run)
    for symbol in ("AAPL", "AMZN"):
        (fit,) = map(read_json, (fits / symbol).iterdir())
        for name, hawkes in expected[symbol]["hawkes"].items():
            assert fit["hawkes"][name]["log_likelihood"] == pytest.approx(hawkes["log_likelihood"], abs=0.05)
        assert fit["models"]["hawkes"]["log_likelihood"] >= expected[symbol]["hawkes_4d_log_likelihood"] - 0.5
        scores = read_json(run / "accuracy.json")["stocks"][symbol]["cumulative"]
        accuracy = expected[symbol]["accuracy"]
        if symbol == "AMZN":
            # The reference stopped at a local maximum, 28 below the highest, which splits side and mark
            # differently. Only the global accuracy is comparable.
            accuracy = accuracy | {"hawkes": {"global": accuracy["hawkes"]["global"]}}
        assert_accuracies(scores, accuracy, 0.005)
        assert_extended_leads(scores, 0.12)
        assert scores[EXTENDED]["log_loss"] <= 0.85 * scores[PAPER]["log_loss"]
        assert scores[EXTENDED]["calibration_error"] < 0.03
        assert 0.645 <= scores[EXTENDED]["as_published"]["global"] < 0.7
        assert 0.655 <= scores[EXTENDED]["global"] < 0.7


def test_lean_day_to_day(market_data, expected, tmp_path):
    shown = tickratio("replay", market_data / "lean", "--out", tmp_path, "--warmup", 0, *MODELS)
    assert not [text for folder in ("sessions", "scores") for text in warnings_in(tmp_path / folder)], (
        shown.err
    )
    orders, predictions = (pd.read_parquet(tmp_path / table) for table in ("orders", "predictions"))
    for symbol, lead in (("AIG", 0.05), ("BAC", 0)):
        own = orders[orders.symbol == symbol]
        # The reference counts the prints of auctions, and other irregular ones, as orders.
        counts = own.groupby(own.time.dt.date).size().tolist()
        assert counts == pytest.approx(expected[symbol]["orders_per_day"], abs=10)
        scores = accuracies(predictions[predictions.symbol == symbol])
        assert_accuracies(scores, expected[symbol]["accuracy_days_2_to_5"], 0.01)
        assert_extended_leads(scores, lead)
        assert scores[EXTENDED]["global"] < {"AIG": 0.75, "BAC": 0.92}[symbol]


def test_late_ticks_across_midnight(market_data, tmp_path):
    tickratio("replay", market_data / "ticks", "--out", tmp_path, "--warmup", 0)
    sessions = [read_json(path) for path in sorted(tmp_path.glob("sessions/*/*.json"))]
    assert [day["session"] for day in sessions] == ["2024-08-08", "2024-08-09"]
    assert (
        sum(day["signed"] for day in sessions)
        == (pd.read_json(market_data / "ticks" / "BTCUSD_PERP.jsonl.gz", lines=True).type == "trade").sum()
    )
    assert len(pd.read_parquet(tmp_path / "predictions")) == 3 * sessions[1]["orders"]


def test_trades_alone_are_refused(market_data, tmp_path):
    error = tickratio("replay", market_data / "trth" / "trades-only", "--out", tmp_path, status=2).err
    assert "quotes or depth are missing" in error
