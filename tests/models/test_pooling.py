import json

import numpy as np
import pytest
import user_models
from command_line import read_json, tickratio
from feeds import day_of, save_lines
from made_up import DAY, NOON, order_batches, random_market, session_data

from tickratio.engine.models.fitting import fit_sessions
from tickratio.engine.models.kinds import EXTENDED
from tickratio.engine.models.pool import Pool
from tickratio.engine.models.sample import RATIOS, Sample
from tickratio.engine.models.symmetric import fit_symmetric, mirrored
from tickratio.engine.settings import Settings

PLUGIN = user_models.__name__
EVENTS = {"BIG": 2500, "SMALL": 500, "THIN": 140, "TINY": 30}


def stored(params):
    """By symbol and session."""
    fits = map(read_json, sorted(params.glob("*/*.json")))
    return {(fit["symbol"], fit["sessions"][-1]): fit for fit in fits}


def fitted(source, params, *options):
    tickratio("fit", source, "--params", params, "--min-orders", 100, *options)
    return stored(params)


@pytest.fixture(scope="module")
def ticks(tmp_path_factory):
    """Two days, but THIN and TINY trade only on the first."""
    days = [(symbol, day) for symbol in EVENTS for day in range(1 + (EVENTS[symbol] > 200))]
    messages = [m for symbol, day in days for m in day_of(symbol, day, EVENTS[symbol], seed=EVENTS[symbol])]
    return save_lines(tmp_path_factory.mktemp("pool") / "ticks.jsonl", messages)


@pytest.fixture(scope="module")
def pooled(ticks):
    return fitted(ticks, ticks.parent / "pooled", "--pool")


def test_a_fit_names_its_pool_and_borrows_for_both_sets(ticks, pooled, tmp_path):
    alone, day = fitted(ticks, tmp_path), "2015-01-05"
    fit = pooled["SMALL", day]
    assert fit["pool"]["stocks"] == {s: pooled[s, day]["orders"] for s in ("BIG", "SMALL", "THIN")}
    assert list(pooled["SMALL", "2015-01-06"]["pool"]["stocks"]) == ["BIG", "SMALL"]
    for part in ("models", "published"):
        small, own, big = (
            each[part]["marked-extended"]["buy"] for each in (fit, alone["SMALL", day], alone["BIG", day])
        )
        assert small["pool_weight"] > 0
        gaps = [
            np.abs(np.subtract(each["coefficients"], big["coefficients"]))[1:].sum() for each in (small, own)
        ]
        assert gaps[0] < gaps[1]
        assert fit[part]["marked-14689-146-146"] == alone["SMALL", day][part]["marked-14689-146-146"]


def test_a_thin_stock_leans_on_a_pool_that_has_a_thick_one(ticks, pooled, tmp_path):
    thin = pooled["THIN", "2015-01-05"]
    assert 30 <= thin["orders"] < 100
    assert "marked-14689-146-146 cannot lean on the pool" in thin["warnings"][-1]
    assert ("TINY", "2015-01-05") not in pooled
    assert not fitted(ticks, tmp_path / "none", "--pool", "--min-orders", 5000)
    [lone, _] = fitted(ticks, tmp_path / "lone", "--pool", "--symbols", "BIG,TINY").values()
    assert "pool" not in lone
    assert lone["warnings"][-1].startswith("Fitted alone")


def test_a_run_folder_and_several_workers_give_the_same_fits(ticks, pooled, tmp_path):
    tickratio("replay", ticks, "--out", tmp_path / "run", "--warmup", 0)
    assert fitted(tmp_path / "run", tmp_path / "fits", "--pool", "--workers", 2) == pooled


def test_latest_window_and_hours(ticks, pooled, tmp_path):
    last = [("BIG", "2015-01-06"), ("SMALL", "2015-01-06"), ("THIN", "2015-01-05")]
    assert fitted(ticks, tmp_path / "latest", "--pool", "--latest") == {key: pooled[key] for key in last}
    assert list(fitted(ticks, tmp_path / "alone", "--latest")) == last[:2]
    both = fitted(ticks, tmp_path / "window", "--pool", "--latest", "--window", 2)[last[1]]
    assert both["pool"]["stocks"]["BIG"] == sum(
        fit["orders"] for key, fit in pooled.items() if key[0] == "BIG"
    )
    early = fitted(ticks, tmp_path / "hours", "--pool", "--hours", "12:00-12:02")[last[1]]
    assert early["end"] == "2015-01-06T12:02:00Z"
    assert early["pool"]["stocks"]["BIG"] < pooled[last[0]]["orders"]


def test_a_fit_ends_with_the_last_market_in_its_pool(tmp_path):
    paris, later = day_of("A.PA"), list(map(json.loads, day_of("B.N", seed=5)))
    york = [json.dumps(m | {"time": m["time"] + DAY // 8}).encode() for m in later]
    ticks = save_lines(tmp_path / "ticks.jsonl", paris + york)
    ends = [fit["end"] for fit in fitted(ticks, tmp_path / "alone").values()]
    assert ends[0] < "2015-01-05T15" < ends[1]
    fits = fitted(ticks, tmp_path / "pooled", "--pool")
    assert [fit["end"] for fit in fits.values()] == [ends[1]] * 2


def test_a_users_model_sees_a_bounded_share_of_each_stock(ticks, tmp_path, monkeypatch):
    monkeypatch.setattr("tickratio.engine.models.pool.POOL_ORDERS", 400)
    fits = fitted(ticks, tmp_path, "--pool", "--plugin", PLUGIN, "--models", "tallying,marked-boosted")
    for stock, symbol in enumerate(("BIG", "SMALL", "THIN")):
        fit = fits[symbol, "2015-01-05"]
        shares = [min(orders, 100) for orders in fit["pool"]["stocks"].values()]
        seen = fit["models"]["tallying"]["parameters"]["seen"]
        assert seen == {"own": fit["orders"], "stock": stock, "pool": shares}
        assert fit["published"]["marked-boosted"]["parameters"]["stock"] == stock


def test_pooling_needs_a_model_that_can(ticks, tmp_path):
    refused = tickratio("fit", ticks, "--params", tmp_path, "--pool", "--models", "paper", status=2)
    assert "can be pooled" in " ".join(refused.err.split())


@pytest.fixture(scope="module")
def sessions():
    return [[session_data(order_batches([random_market(seed, 2500, start=NOON)]))] for seed in range(2)]


def test_the_mirrored_market_has_the_mirrored_fit(sessions):
    design, (places, signs) = Sample(sessions[0]).at_order(), mirrored(EXTENDED)
    x = design.columns(EXTENDED)

    def scores(x, classes):
        ratios = fit_symmetric(x, EXTENDED, classes).ratios
        return [
            x[:, [*map(EXTENDED.index, ratios[r]["covariates"])]] @ ratios[r]["coefficients"] for r in RATIOS
        ]

    side, sell, buy = scores(x, design.classes)
    np.testing.assert_allclose(
        scores(x[:, places] * signs, design.classes ^ 2), [-side, buy, sell], atol=1e-3
    )


def test_half_of_a_pair_of_covariates_can_be_added(sessions):
    settings = Settings(("marked-extended+Z5",))
    pool = Pool(settings, 2)
    for symbol, data in zip("XY", sessions, strict=True):
        pool.add(symbol, data)
    for fit in (fit_sessions("X", sessions[0], settings, "session"), pool.fit("X", sessions[0], None)):
        ratios = fit["models"]["marked-extended+Z5"]
        assert all(ratios[r]["covariates"][-1] == "Z5" and ratios[r]["coefficients"][-1] for r in RATIOS)


def test_morning_to_afternoon_on_lobster(market_data, tmp_path):
    files, models = (market_data / "lobster", "--params", tmp_path / "fits"), "marked-extended,marked-boosted"
    tickratio("fit", *files, "--hours", "09:30-12:45", "--pool", "--models", models)
    tickratio("replay", *files, "--hours", "12:45-16:00", "--out", tmp_path / "run")
    stocks = read_json(tmp_path / "run" / "accuracy.json")["stocks"]
    for symbol, least in (("AAPL", 0.668), ("AMZN", 0.672)):
        linear, boosted = (stocks[symbol]["cumulative"][name] for name in models.split(","))
        assert least <= boosted["global"] < 0.71
        assert 0.72 < boosted["log_loss"] < 0.985 * linear["log_loss"] < 0.79
