"""Vendors' sample files, spoilt as real feeds get spoilt."""

import numpy as np
import pandas as pd
import pytest
from command_line import read_json, tickratio

CLEAN = 5436, 853  # the orders of the Tardis sample, and the aggressive ones


@pytest.fixture(scope="module")
def tardis(market_data):
    return [
        pd.read_csv(market_data / "tardis" / "btcusdt" / f"{name}.csv.gz") for name in ("trades", "quotes")
    ]


@pytest.fixture
def orders(tmp_path):
    def orders(source, *options):
        if isinstance(source, dict):
            for name, table in source.items():
                table.to_csv(tmp_path / f"{name}.csv", index=False)
        paths = tmp_path.glob("*.csv") if isinstance(source, dict) else [source]
        shown = tickratio("orders", *paths, "--out", tmp_path / "orders.parquet", "--overwrite", *options)
        table = pd.read_parquet(tmp_path / "orders.parquet")
        return (len(table), table.aggressive.sum()), " ".join(shown.err.split())

    return orders


def test_repeats_and_off_market_prints_are_counted_and_change_nothing(tardis, orders):
    trades, quotes = tardis
    far = trades.iloc[100::200].copy()
    through = np.where(far.side == "buy", 1, -1) * np.linspace(0.02, 0.08, len(far))
    far = far.assign(price=(far.price * (1 + through)).round(1), id=far.id + 10**8)
    far[["timestamp", "local_timestamp"]] += 3000
    spoilt = pd.concat([trades, trades, far]).sort_values("local_timestamp", kind="stable")
    counts, warnings = orders({"trades": spoilt, "quotes": quotes})
    assert counts == CLEAN
    assert f"{len(trades):,} repeated trades" in warnings
    assert f"{len(far)} off-market prints" in warnings


def test_sides_that_flip_midway(tardis, orders):
    (trades, quotes), first = tardis, int(0.7 * len(tardis[0]))
    sides = trades.side.where(trades.index < first, trades.side.map({"buy": "sell", "sell": "buy"}))
    (count, _), warnings = orders({"trades": trades.assign(side=sides), "quotes": quotes})
    assert f"reversed from {pd.Timestamp(trades.timestamp[first], unit='us'):%H:%M:%S}" in warnings
    runs = trades[:first][["timestamp", "side"]]
    assert count == pytest.approx((runs != runs.shift()).any(axis=1).sum(), abs=25)
    (count, _), warnings = orders({}, *warnings.split()[-2:])
    assert (count, warnings) == (pytest.approx(CLEAN[0], rel=0.02), "")


def test_a_book_in_contracts(tardis, orders):
    trades, quotes = tardis
    contracts = {name: (quotes[name] * 100).round(1) for name in ("bid_amount", "ask_amount")}
    _, warnings = orders({"trades": trades, "quotes": quotes.assign(**contracts)})
    assert warnings.endswith("--quote-size-unit 0.01")
    assert orders({}, *warnings.split()[-2:]) == (CLEAN, "")


@pytest.mark.parametrize("missing", ["tick", "trade"])
def test_gaps_are_not_fitted(market_data, tmp_path, missing):
    ticks = pd.read_csv(market_data / "trth" / "time-and-sales" / "AMZN.O-2012-06-21-ticks.csv.gz")
    until = {"tick": "2012-06-21T19:55", "trade": "2013"}[missing]
    gone = ticks["Date-Time"].between("2012-06-21T15:30", until) & (
        (ticks.Type != "Quote") | (missing == "tick")
    )
    ticks[~gone].to_csv(tmp_path / "ticks.csv", index=False)
    shown = tickratio(
        "fit", tmp_path / "ticks.csv", "--params", tmp_path / "fits", "--models", "marked-1-1-1"
    )
    assert f"no {missing} from 11:29" in " ".join(shown.err.split())
    hawkes = read_json(next(tmp_path.glob("fits/*/*.json")))["hawkes"]["Z4"]
    assert hawkes["alpha"] / hawkes["beta"] == pytest.approx(0.3, abs=0.05)
    assert hawkes["mu"] == pytest.approx(0.055, abs=0.008)


def test_a_book_that_runs_ahead_of_true_sides_raises_no_doubt_of_them(market_data, orders):
    assert "reversed" not in orders(market_data / "binance-spot")[1]


@pytest.mark.parametrize("signing", ["quote", "match"])
def test_no_rule_advises_the_other_on_a_thin_venue(market_data, orders, signing):
    (count, _), warnings = orders(
        market_data / "dbeq", "--venue", 40, "--symbols", "HL,YMM", "--signing", signing
    )
    assert count > 200
    assert "--signing" not in warnings


def test_consolidated_quotes_in_a_wrong_unit(market_data, orders):
    _, warnings = orders(market_data / "taq" / "raw", "--quote-size-unit", 100)
    assert warnings.endswith("Pass --quote-size-unit 1")
