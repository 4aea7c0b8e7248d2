"""The product against an independent implementation's figures, on vendors' sample files."""

from collections import Counter

import pandas as pd
import pytest
from command_line import accuracies, read_json, tickratio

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


def test_lean_day_to_day(market_data, expected, tmp_path):
    tickratio("replay", market_data / "lean", "--out", tmp_path, "--warmup", 0, *MODELS)
    orders, predictions = (pd.read_parquet(tmp_path / table) for table in ("orders", "predictions"))
    for symbol, lead in (("AIG", 0.05), ("BAC", 0)):
        own = orders[orders.symbol == symbol]
        assert own.groupby(own.time.dt.date).size().tolist() == expected[symbol]["orders_per_day"]
        scores = accuracies(predictions[predictions.symbol == symbol])
        assert_accuracies(scores, expected[symbol]["accuracy_days_2_to_5"], 0.01)
        assert_extended_leads(scores, lead)


def test_late_ticks_across_midnight(market_data, tmp_path):
    tickratio("replay", market_data / "ticks", "--out", tmp_path)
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
