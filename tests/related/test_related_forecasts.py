"""What a related book adds to a forecast, when it may, and what is left when it cannot be believed."""

import math

import numpy as np
import pandas as pd
import pytest
from command_line import read_json, tickratio
from feeds import status
from two_venues import (
    CHANCES,
    GROUP,
    MODEL,
    PAPER,
    as_received,
    best_quotes,
    forecasts_in,
    give,
    predictions_in,
    saved,
    venues,
)

from tickratio import Forecaster, Run, features, load_fit
from tickratio.engine.market import MILLISECOND, SECOND
from tickratio.engine.models.fit import Fit


def scores(run, symbol="SIDE"):
    stock = read_json(run / "accuracy.json")["stocks"][symbol]
    return stock["cumulative"][MODEL]["as_published"]["side"], stock["horizons"]["1s"]["up"]["skill"]


def shifted(book, by, *clocks):
    return [tick | {clock: tick[clock] + by for clock in clocks} for tick in book]


def test_the_follower_gains_and_the_papers_models_stay_as_they_are(group_run, alone_run):
    assert scores(group_run)[0] > scores(alone_run)[0] + 0.03
    for symbol in ("MAIN", "SIDE"):
        assert Run(group_run).orders.num_rows == Run(alone_run).orders.num_rows
        pd.testing.assert_frame_equal(*(predictions_in(run, symbol, PAPER) for run in (group_run, alone_run)))
        with_group, alone = (forecasts_in(run, symbol, PAPER) for run in (group_run, alone_run))
        assert len(with_group) > 1.5 * len(alone), "a related tick gives a forecast"
        standing = pd.Series(alone).reindex(with_group, method="ffill")
        np.testing.assert_allclose(list(with_group.values()), standing.tolist(), atol=1e-6)


def test_the_covariates_are_those_of_their_formulas(group_fits, tmp_path):
    main, side = venues(1)
    table = features(saved(tmp_path, "day", main, side), params=group_fits, as_published=False).to_pandas()
    spread = load_fit(group_fits, symbol="SIDE").document["median_spread"]
    quotes = pd.DataFrame(
        [(tick["received"], *best_quotes(tick)) for tick in main if tick["type"] == "book"],
        columns=["received", "bid", "bid_size", "ask", "ask_size"],
    )
    quotes["move"] = ((quotes.bid + quotes.ask) / 2).diff()
    after_the_start = table.time > table.time.min() + pd.Timedelta(minutes=1)
    orders = table[after_the_start].query("symbol == 'SIDE' and related_in_use == 1")
    assert len(orders) > 300

    def in_spreads(distance):
        return math.asinh(min(max(distance / spread, -10), 10))

    for order in orders.iloc[::7].itertuples():
        known = quotes[quotes.received < order.time.value]
        there, age = known.iloc[-1], (order.time.value - known.received) / SECOND
        weighted = (there.bid * there.ask_size + there.ask * there.bid_size) / (
            there.bid_size + there.ask_size
        )
        expected = {
            "related_gap": in_spreads((there.bid + there.ask - order.bid - order.ask) / 2),
            "related_weighted_gap": in_spreads(weighted - (order.bid + order.ask) / 2),
            "related_imbalance": (there.bid_size - there.ask_size) / (there.bid_size + there.ask_size),
            "related_return_4s": in_spreads((known.move * np.exp(-age / 4)).sum()),
            "related_volatility_250ms": in_spreads((known.move.abs() * np.exp(-age * 4)).sum()),
            "bid_better_here": order.bid > there.bid + 1e-9,
            "ask_better_there": there.ask < order.ask - 1e-9,
            "bid_crosses_there": order.bid >= there.ask - 1e-9,
        }
        found = [getattr(order, name) for name in expected]
        assert found == pytest.approx(list(map(float, expected.values())), abs=1e-3), order.time


def test_a_venues_own_stamps_do_not_matter_to_the_other(replay_of, group_run):
    main, side = venues(1)
    run = replay_of(shifted(main, -50 * MILLISECOND, "time"), side)
    assert forecasts_in(run, "SIDE") == forecasts_in(group_run, "SIDE")
    assert scores(run) == scores(group_run)


def test_no_forecast_knows_a_quote_that_was_received_later(replay_of, group_run):
    main, side = venues(1)
    cut = main[900]["received"]
    later = [tick | {"bids": [[9.0, 1]], "asks": [[11.0, 1]]} for tick in main if tick["type"] == "book"]
    run = replay_of(
        [*(t for t in main if t["received"] < cut), *(t for t in later if t["received"] >= cut)], side
    )
    for table in ("forecasts", "predictions", "horizons"):
        changed, whole = (
            pd.read_parquet(each / table).query("symbol == 'SIDE'") for each in (run, group_run)
        )
        before = [rows[rows.time.astype("int64") < cut].reset_index(drop=True) for rows in (changed, whole)]
        assert len(before[0]) > 300
        pd.testing.assert_frame_equal(*before, check_exact=True)
        assert not changed.reset_index(drop=True).equals(whole.reset_index(drop=True))


def test_an_answer_to_an_order_is_not_known_at_the_order(tmp_path):
    """SIDE shows each of MAIN's orders 5 ms after it, which is 9 ms before MAIN's own report is received."""
    days = [(main, shifted(side, -55 * MILLISECOND, "time")) for main, side in (venues(0, 3000), venues(1))]
    files = [file for day, books in enumerate(days) for file in saved(tmp_path, f"day-{day}", *books)]
    accuracy = {}
    for name, options in (("group", GROUP), ("alone", ())):
        tickratio("replay", *files, "--out", tmp_path / name, "--warmup", 0, *options)
        accuracy[name] = Run(tmp_path / name).accuracy["stocks"]["MAIN"]["cumulative"][MODEL]["global"]
    assert accuracy["group"] < accuracy["alone"] + 0.03


def test_the_gain_goes_when_the_related_book_is_a_minute_late(replay_of, alone_run):
    main, side = venues(1)
    run = replay_of(shifted(main, 60 * SECOND, "time", "received"), side)
    assert scores(run)[0] == pytest.approx(scores(alone_run)[0], abs=0.02)


def repriced(book, price):
    return [
        tick | {name: [[price(at, name), size] for at, size in tick[name]] for name in ("bids", "asks")}
        if tick["type"] == "book"
        else tick | {"price": price(tick["price"], "")}
        for tick in book
    ]


FAULTS = {
    "stale": lambda book: [],
    "one-sided": lambda book: [tick | {"asks": []} for tick in book if tick["type"] == "book"],
    "crossed": lambda book: repriced(book, lambda price, side: round(price + 5 * (side == "bids"), 2)),
    "far": lambda book: repriced(book, lambda price, side: round(1.17 * price, 4)),
}
CAUSES = {
    "stale": "stopped changing",
    "one-sided": "closed or halted",
    "crossed": "as in an auction",
    "far": "in the same currency",
}


@pytest.mark.parametrize("state", FAULTS)
def test_a_faulty_book_is_named_and_leaves_the_forecasts_of_the_book_alone(
    replay_of, group_fits, alone_run, state
):
    main, side = venues(1)
    main = main[:200] + FAULTS[state](main[200:])
    run, settled = replay_of(main, side), main[199]["received"] + 30 * SECOND
    with_group, alone = (
        {time: p for time, p in forecasts_in(each, "SIDE").items() if time > settled}
        for each in (run, alone_run)
    )
    assert len(alone) > 500
    assert with_group == alone

    [book] = status(run, "SIDE")["current"]["related"]
    assert (book["symbol"], book["state"]) == ("MAIN", state)
    assert 0 < book["share_in_use"] < 0.3
    [warning] = (text for text in status(run, "SIDE")["current"]["warnings"] if "related book MAIN" in text)
    assert CAUSES[state] in warning

    forecaster = Forecaster(load_fit(group_fits, symbol="SIDE"))
    for tick in as_received(main, side)[:-100]:
        give(forecaster, "SIDE", tick)
    assert forecaster.status.reason is None
    assert [CAUSES[state] in text for text in forecaster.status.warnings if "MAIN" in text] == [True]


def test_a_missing_book_is_named_and_changes_nothing(replay_of, alone_run):
    run = replay_of(venues(1)[1])
    assert forecasts_in(run, "SIDE") == forecasts_in(alone_run, "SIDE")
    assert scores(run) == scores(alone_run)
    assert status(run, "SIDE")["current"]["related"][0]["state"] == "missing"
    assert "MAIN: it has sent no quote" in str(status(run, "SIDE")["current"]["warnings"])
    assert list(Run(run).accuracy["stocks"]) == ["SIDE"]


@pytest.mark.parametrize("seconds", [-60, 10, 86_400])
def test_a_book_that_arrives_out_of_step_is_not_used(group_fits, seconds):
    """As on a live feed, where the ticks come in their true order, and one venue's clock is wrong."""
    ticks = as_received(*venues(1))
    with_group, alone = (Forecaster(load_fit(group_fits, symbol="SIDE")) for _ in range(2))
    for number, tick in enumerate(ticks):
        if tick["symbol"] == "MAIN":
            give(with_group, "SIDE", shifted([tick], seconds * SECOND, "time", "received")[0])
        elif number > 20:
            assert give(with_group, "SIDE", tick) == give(alone, "SIDE", tick)
        else:
            give(with_group, "SIDE", tick), give(alone, "SIDE", tick)
    assert "before or after this book's ticks" in str(with_group.status.warnings)


def test_a_book_that_comes_back_is_used_again(replay_of, group_run):
    main, side = venues(1)
    run = replay_of(main[:200] + main[1200:], side)
    back, whole = (predictions_in(each, "SIDE")[CHANCES].tail(50) for each in (run, group_run))
    np.testing.assert_allclose(back, whole, atol=1e-4)


def test_a_fit_records_its_group_and_one_without_is_named(group_fits, tmp_path):
    fit = load_fit(group_fits, symbol="SIDE")
    assert fit.document["group"] == ["MAIN", "SIDE"]
    assert "related_gap" in fit.document["published"][MODEL]["related"]["side"]["covariates"]
    assert Fit(fit.document, (MODEL,)).group == ("MAIN", "SIDE")

    tickratio("fit", *saved(tmp_path, "day-0", *venues(0)), "--params", tmp_path / "fits")
    assert "group" not in load_fit(tmp_path / "fits", symbol="SIDE").document
    files = saved(tmp_path, "day-1", *venues(1))
    said = tickratio("replay", *files, "--params", tmp_path / "fits", "--out", tmp_path / "run", *GROUP).err
    assert "was made without related books, so it does not use them. Fit with --related MAIN,SIDE" in said
