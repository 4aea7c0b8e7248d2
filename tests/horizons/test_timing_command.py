"""`tickratio timing`: its options, its verdicts, its file of orders, and its figures on real stocks."""

import re

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from command_line import read_json, tickratio
from feeds import day_of, save_lines

from tickratio.cli.timing_display import verdict
from tickratio.engine.horizons.fees import Fee, fee_of
from tickratio.engine.horizons.rules import TIMED
from tickratio.engine.horizons.savings import lead_counts
from tickratio.engine.market import SECOND

FEES = "--taker-fee", "0.003", "--maker-fee", "-0.002"
DESK = "--latency", "10ms", "--horizon", "1s,500ms"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two days, and the first day's fit."""
    folder = tmp_path_factory.mktemp("timing")
    save_lines(folder / "second.jsonl", day_of("A", 1, 1500))
    tickratio(
        "fit", save_lines(folder / "first.jsonl", day_of("A", 0, 4000)), "--params", folder / "fits", *DESK
    )
    return folder


@pytest.fixture
def timing(folder, tmp_path):
    def run(*options, paths=(folder / "second.jsonl",), params=folder / "fits", status=0):
        outputs = "--out", tmp_path / "t.json", "--orders", tmp_path / "t.parquet", "--overwrite"
        said = tickratio(
            "timing", *paths, "--params", params, "--deadline", "3s", *outputs, *options, status=status
        )
        if not status:
            said.document, said.orders = (
                read_json(tmp_path / "t.json"),
                pd.read_parquet(tmp_path / "t.parquet"),
            )
            said.figures = said.document["stocks"]["A"]
        return said

    return run


def thresholds(figures):
    keys = "horizon_ns", "threshold_bp", "imbalance_threshold"
    return {rule: [own.get(key) for key in keys] for rule, own in figures["rules"].items()}


def test_thresholds_come_from_the_fit_and_only_later_orders_are_timed(timing, folder, tmp_path):
    said, first, second = timing(*FEES), folder / "first.jsonl", folder / "second.jsonl"
    assert tuple(said.figures["rules"]) == TIMED
    assert said.figures["threshold_bp"] == said.figures["rules"]["forecast"]["threshold_bp"]
    assert "too short to say what the forecast adds" in said.out
    assert all(sentence in said.out for sentence in said.figures["verdict"])
    both = timing(*FEES, paths=(first, second))
    assert "2015-01-05 is left out" in both.err
    assert both.figures == said.figures
    other = timing(*FEES, paths=[save_lines(tmp_path / "other.jsonl", day_of("A", 2, 900))])
    assert thresholds(other.figures) == thresholds(said.figures)
    assert "again with --horizon 5s" in timing("--horizon", "5s", status=2).err


def test_later_ticks_change_no_order_that_has_ended(timing, tmp_path):
    whole = timing(*FEES).orders
    early = timing(*FEES, paths=[save_lines(tmp_path / "early.jsonl", day_of("A", 1, 1500)[:900])]).orders
    assert 500 < len(early) < len(whole)
    pd.testing.assert_frame_equal(early, whole[: len(early)])


def test_the_file_of_orders_gives_the_figures(timing, tmp_path):
    said = timing("--taker-fee", "0.5bp", "--maker-fee", "-0.002")
    orders, figures = said.orders, said.figures
    assert len(orders.drop_duplicates(["rule", "side", "start"])) == len(orders) == 7 * figures["orders"]
    assert orders.start.is_monotonic_increasing
    assert {*orders.symbol, *orders.fit} == {"A", *figures["fits"]}
    assert (orders.end - orders.start).between(pd.Timedelta("10ms"), pd.Timedelta("3010ms")).all()
    np.testing.assert_allclose(orders.fee, np.where(orders.passive, -0.002, 0.5e-4 * orders.price))
    lower_by = (orders.price_at_once - orders.price) * np.where(orders.side == "buy", 1, -1)
    saved = 2e4 * (lower_by + 0.5e-4 * orders.price_at_once - orders.fee) / (orders.bid + orders.ask)
    np.testing.assert_allclose(orders.saved_bp, saved, atol=1e-9)
    for rule, rows in orders.groupby("rule"):
        own = figures["rules"][rule]
        assert [rows.saved_bp.mean(), rows.passive.mean()] == pytest.approx(
            [own["saved_bp"], own["passive_share"]]
        )
    assert orders.passive.any()
    assert pq.read_metadata(tmp_path / "t.parquet").metadata[b"simulated"] == b"false"


def test_the_output_says_whether_it_is_after_fees(timing):
    before, after, free = timing(), timing(*FEES), timing("--taker-fee", "0")
    assert "BEFORE fees" in before.out
    assert "before fees" in before.document["leaves_out"]
    assert before.document["fees"] is None
    assert "before fees" not in (after.out + free.out).lower()
    assert "0.003 a share to take, and -0.002 a share for a passive fill" in after.out
    assert free.figures == before.figures
    limit, forecast = (
        [said.figures["rules"][r] for said in (before, after)] for r in ("limit-order", "forecast")
    )
    gain = 0.005 / 0.003 * after.figures["taker_fee_bp"] * limit[0]["passive_share"]
    assert limit[1]["saved_bp"] - limit[0]["saved_bp"] == pytest.approx(gain, rel=0.02)
    assert forecast[0] == forecast[1]


def test_a_fee_is_in_the_feeds_own_currency_under_multiply_prices(timing, folder, tmp_path):
    factor = "--multiply-prices", 100
    tickratio("fit", folder / "first.jsonl", "--params", tmp_path / "fits", *DESK, *factor)
    multiplied, plain = timing(*FEES, *factor, params=tmp_path / "fits"), timing(*FEES)
    for rule in ("pegged-limit", "rest-and-cross"):
        assert multiplied.figures["rules"][rule] == pytest.approx(plain.figures["rules"][rule], abs=1e-3)


@pytest.mark.parametrize(
    ("text", "fee"),
    [("0.003", Fee(0.003)), ("-2e-3", Fee(-0.002)), ("0.3bp", Fee(bp=0.3)), (" -.2 BPS", Fee(bp=-0.2))],
)
def test_a_fee_is_read(text, fee):
    assert fee_of("--maker-fee", text) == fee


@pytest.mark.parametrize("text", ["", "0.3%", "30c", "0,003", "nan", "1e999", "bp"])
def test_an_unreadable_fee_is_refused(timing, text):
    assert "cannot read --maker-fee" in timing("--maker-fee", text, status=2).err


def test_fees_can_come_from_the_config_file(timing, tmp_path):
    (config := tmp_path / "desk.toml").write_text("taker-fee = 0.003\nmaker_fee = -0.002\n")
    assert timing("--config", config).document == timing(*FEES).document


def test_no_latency_is_assumed(timing, folder, tmp_path):
    tickratio("fit", folder / "first.jsonl", "--params", (fits := tmp_path / "fits"), "--horizon", "1s")
    assert "give --latency" in timing(params=fits, status=2).err
    said = timing("--latency", 0, params=fits)
    assert (said.document["latency_ms"], said.err) == (0, "")
    said = timing("--latency", "3ms", params=fits)
    assert said.document["latency_ms"] == 3
    options = re.search(r"chose its thresholds for a latency of 0s.*with (.*)", said.err)[1].split()
    tickratio("fit", folder / "first.jsonl", *options)
    said = timing(params=fits)
    assert (said.document["latency_ms"], said.err) == (3, "")


def test_a_failure_leaves_earlier_files_as_they_were(timing, folder, tmp_path):
    timing()
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "no order could be timed" in timing(paths=[folder / "first.jsonl"], status=2).err
    command = (
        "timing",
        folder / "second.jsonl",
        "--params",
        folder / "fits",
        "--orders",
        tmp_path / "t.parquet",
    )
    assert "use another --orders" in tickratio(*command, status=2).err
    assert "a file of its own" in tickratio(*command, "--out", command[-1], "--overwrite", status=2).err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files


def mean(saved, margin):
    return {"saved_bp": saved, "low": saved - margin, "high": saved + margin}


@pytest.mark.parametrize(
    ("lead", "saved", "placebo", "expected"),
    [
        (mean(0.2, 0.1), 0.5, 0, ["forecast helps: rest-and-cross leads pegged", "ask_move_bp > 0.7 "]),
        (mean(0.03, 0.01), 0.5, 0, ["adds nothing that counts", "(0.02 to 0.04)", "Use pegged-limit"]),
        (mean(0.01, 0.02), 0.5, 0, ["adds nothing: ", "Use pegged-limit"]),
        (mean(0.2, 0.3), 0.5, 0, ["is not shown to add anything", "Use pegged-limit"]),
        (mean(-0.2, 0.1), 0.5, 0, ["adds nothing: pegged-limit", "by 0.20 bp (0.10 to 0.30)"]),
        (mean(0, 0.01), -0.5, 0, ["pegged-limit is not shown to beat crossing at once"]),
        (mean(0.2, 0.1), 0.5, 0.02, ["The placebo should save nothing, yet saved 0.020"]),
        (mean(0.2, 0.1), 0.5, -0.02, ["The placebo should save nothing, yet saved -0.020"]),
    ],
)
def test_the_verdict_claims_no_more_than_the_figures_show(lead, saved, placebo, expected):
    rules = dict.fromkeys(TIMED, mean(saved, 0.1)) | {"placebo": mean(placebo, 0.01)}
    rules["rest-and-cross"] = mean(saved + lead["saved_bp"], 0.1) | {
        "horizon_ns": SECOND,
        "threshold_bp": 0.7,
    }
    figures = {"rules": rules, "lead": lead, "forecast_helps": lead_counts(lead, 2.5), "half_spread_bp": 2.5}
    figures |= {"best_with_forecast": "rest-and-cross", "best_without_forecast": "pegged-limit"}
    said = " ".join(verdict(figures | {"best": "pegged-limit", "taker_fee_bp": 0}))
    assert [words for words in expected if words not in said] == []
    assert ("placebo" in said) == bool(placebo)


AS_IN_THE_TRIAL = "--latency", "10ms", "--horizon", "1s,5s", "--models", "marked-1-1-1"
# An independent trial's savings after fees: limit-order, pegged-limit and rest-and-cross.
TRIAL = {
    "AAPL": (0.31, 0.40, 0.51),
    "AMZN": (0.41, 0.51, 0.73),
    "AIG": (0.52, 0.72, 0.67),
    "BAC": (0.53, 0.58, 0.78),
}


def timed_as_in_the_trial(folder, *arguments):
    tickratio("timing", *arguments, *FEES, "--out", folder / "t.json")
    stocks = read_json(folder / "t.json")["stocks"]
    for symbol, figures in stocks.items():
        rules = "limit-order", "pegged-limit", "rest-and-cross"
        assert [figures["rules"][rule]["saved_bp"] for rule in rules] == pytest.approx(
            TRIAL[symbol], abs=0.05
        )
    return {symbol: " ".join(figures["verdict"]) for symbol, figures in stocks.items()}


def test_where_the_spread_is_wide_the_forecast_helps_a_resting_order(market_data, tmp_path):
    source = market_data / "lobster", "--params", tmp_path / "fits"
    tickratio("fit", *source, "--hours", "09:30-12:45", *AS_IN_THE_TRIAL)
    verdicts = timed_as_in_the_trial(tmp_path, *source, "--hours", "12:45-16:00")
    for symbol in ("AAPL", "AMZN"):
        assert "The forecast helps: rest-and-cross leads pegged-limit" in verdicts[symbol]
        assert "placebo" not in verdicts[symbol]


def test_where_it_is_one_tick_the_forecast_adds_nothing_and_high_chances_come_true(market_data, tmp_path):
    ticks, run = market_data / "lean", tmp_path / "run"
    tickratio("replay", ticks, *AS_IN_THE_TRIAL, "--warmup", 0, "--out", run)
    verdicts = timed_as_in_the_trial(tmp_path, ticks, "--params", run / "fits")
    assert all("The forecast adds nothing" in verdicts[symbol] for symbol in ("AIG", "BAC"))
    assert "The placebo should save nothing" in verdicts["BAC"]
    for _, rows in pd.read_parquet(run / "horizons", filters=[("horizon", "=", "1s")]).groupby("symbol"):
        chances, came = (
            rows[[f"{p}aggressive_buy", f"{p}aggressive_sell"]].to_numpy().ravel() for p in ("p_", "")
        )
        highest = chances.argsort()[-500:]
        assert chances[highest].mean() == pytest.approx(came[highest].mean(), abs=0.04)
