"""Related books and several --venue, on the vendors' samples."""

import pandas as pd
import pytest
from command_line import read_json, tickratio

import tickratio as package

MODEL = "marked-extended"
GROUPS = ["AMS,AMSe", "CLNX,CLNXe", "FER,FERe"]
# Of an independent trial: the skill of p_up in per cent, with Madrid.
SKILLS = {"AMSe": 6.6, "CLNXe": 7.5, "FERe": 18.2}


def afternoon(spain, folder, *options):
    files = spain / "madrid", spain / "cboe", "--config", spain / "columns.toml"
    desk = "--latency", "10ms", "--horizon", "1s", "--models", MODEL
    tickratio("fit", *files, "--hours", "09:00-13:00", "--params", folder / "fits", *desk, *options)
    tickratio(
        "replay", *files, "--hours", "13:00-17:30", "--params", folder / "fits", "--out", folder / "run"
    )
    return read_json(folder / "run" / "accuracy.json")["stocks"]


def mean_published(stocks, symbols, measure):
    return sum(stocks[each]["cumulative"][MODEL]["as_published"][measure] for each in symbols) / len(symbols)


def test_madrid_helps_cboe_and_the_prior_helps_thin_stocks(market_data, tmp_path):
    spain = market_data / "spain"
    related = afternoon(spain, tmp_path / "related", *(f"--related={group}" for group in GROUPS))
    alone = afternoon(spain, tmp_path / "alone")
    for symbol, skill in SKILLS.items():
        assert 100 * related[symbol]["horizons"]["1s"]["up"]["skill"] == pytest.approx(skill, abs=2)
    assert mean_published(related, SKILLS, "side") > mean_published(alone, SKILLS, "side") + 0.025
    assert mean_published(alone, ("ACX", "COL", "MRL", "RED"), "global") > 0.43


def test_one_symbol_on_two_venues_is_two_books(market_data, tmp_path):
    spain = market_data / "spain"
    venues = "--venue", "XMAD", "--venue", "CEUX", "--venue", "TQEX"
    options = "--config", spain / "columns.toml", *venues, "--related", "FER:XMAD,FERe:CEUX,FERe:TQEX"
    files = [*spain.glob("*/*_FER*"), *spain.glob("*/*_COL_*")]
    assert "give --venue for each" in tickratio("inspect", *files, *options[:2], status=2).err
    assert "related book" not in tickratio("replay", *files, *options, "--out", tmp_path).err
    for symbol in ("FER:XMAD", "FERe:CEUX", "FERe:TQEX"):
        books = read_json(tmp_path / "stocks" / f"{symbol.replace(':', '%3A')}.json")["current"]["related"]
        assert [book["share_in_use"] > 0.95 for book in books] == [True, True]


def test_the_books_of_a_taq_symbol_are_a_group(market_data, tmp_path):
    taq, run = market_data / "taq" / "raw", tmp_path / "run"
    said = tickratio("replay", taq, "--venue", "N", "--venue", "P,Q7", "--out", run).err
    assert "no ticks of the venue Q7" in said
    orders = pd.read_parquet(run / "orders")
    assert sorted(set(orders.symbol)) == ["XXX:N", "XXX:P"]
    for venue in "NP":
        tickratio("orders", taq, "--venue", venue, "--out", tmp_path / f"{venue}.parquet")
        alone = pd.read_parquet(tmp_path / f"{venue}.parquet").drop(columns="symbol")
        own = orders[orders.symbol == f"XXX:{venue}"].reset_index(drop=True)
        pd.testing.assert_frame_equal(own[alone.columns], alone)
    fit = package.load_fit(run, symbol="XXX:P").document
    assert fit["group"] == ["XXX:N", "XXX:P"]
    assert "XXX:Q7" not in said
    assert "related" in fit["published"][MODEL]

    for symbols, expected in (("XXX", ["XXX:N", "XXX:P"]), ("XXX:P", ["XXX:P"])):
        fits = package.fit(taq, venue=["N", "P"], symbols=symbols, related="none", hours="09:30-11:00")
        assert [(fit.symbol, "group" in fit.document) for fit in fits] == [(each, False) for each in expected]


def test_databentos_publishers_are_books(market_data, tmp_path):
    both, one = tmp_path / "both.parquet", tmp_path / "one.parquet"
    tickratio("orders", market_data / "dbeq", "--venue", 39, "--venue", 41, "--out", both)
    tickratio("orders", market_data / "dbeq", "--venue", 41, "--out", one)
    counts, alone = (pd.read_parquet(path).symbol.value_counts() for path in (both, one))
    assert {symbol: counts[f"{symbol}:41"] for symbol in alone.index} == alone.to_dict()
    assert any(symbol.endswith(":39") for symbol in counts.index)
