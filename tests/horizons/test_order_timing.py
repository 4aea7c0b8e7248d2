"""Timing an order, against an oracle that follows each order by itself."""

import numpy as np
import pytest
from made_up_sessions import (
    CENT,
    LATENCY,
    OPEN,
    SCALES,
    earlier_document,
    earlier_fit,
    session,
    top_at,
    tops_of,
)

from tickratio.engine.horizons.covariates import NAMES, OWN_NAMES
from tickratio.engine.horizons.instants import CLOCK_STEP, INSTANT, Sampling, Walk
from tickratio.engine.horizons.looks import PLACEBO_DELAY, Block
from tickratio.engine.horizons.model import HorizonFit
from tickratio.engine.horizons.outcomes import QUOTES, TRADE
from tickratio.engine.horizons.thresholds import Thresholds
from tickratio.engine.horizons.timing import Timing, rule_of
from tickratio.engine.horizons.waiting import limit_savings
from tickratio.engine.market import SECOND

DEADLINE = 10 * SECOND


def timed(ticks, fit, size=50_000, deadline=DEADLINE):
    timing = Timing(deadline)
    timing.start(fit)
    for batch in ticks.batches(size):
        timing.add(batch, ticks.spans)
    return timing.describe()


def test_rules_match_orders_followed_one_by_one():
    ticks, fit, walk = session(1, seconds=400, pause=(150, 250)), earlier_fit(), Walk()
    tops, plan = tops_of(ticks), rule_of(fit, DEADLINE)
    for batch in ticks.batches():
        walk.add(batch)
    looks = walk.instants(batch.clock, ticks.spans, fit.scales, Sampling(CLOCK_STEP, 1, last_of_time=True))
    times, x = map(np.concatenate, zip(*((i["time"].copy(), x.copy()) for i, x in looks), strict=True))
    (ask_move, bid_move), imbalance = (
        fit.models[plan.horizon]["weights"][0, :, 5:].T @ x[:, : len(OWN_NAMES)].T,
        x[:, NAMES.index("imbalance")],
    )
    urgent = ask_move > plan.threshold_bp, -bid_move > plan.threshold_bp
    rules = {
        "forecast": (times, *urgent),
        "imbalance": (times, imbalance > plan.imbalance_threshold, -imbalance > plan.imbalance_threshold),
        "placebo": (times + PLACEBO_DELAY, *urgent),
    }
    starts = [
        start for first, last in ticks.spans for start in range(first, last - DEADLINE - LATENCY, SECOND)
    ]
    books = {start: top for start in starts if (top := top_at(tops, start))["state"] == 0}
    result = timed(ticks, fit, 23)
    for rule, (seen, buy, sell) in rules.items():
        saved = []
        for start, top in books.items():
            for quote, sign, wanted in (("ask", 1, buy), ("bid", -1, sell)):
                crosses = seen[wanted & (seen >= start)].min(initial=start + DEADLINE)
                lower_by = top_at(tops, start + LATENCY)[quote] - top_at(tops, crosses + LATENCY)[quote]
                saved.append(sign * lower_by * 2e4 / (top["bid"] + top["ask"]))
        own = result["rules"][rule]
        assert [own["saved_bp"], own["deviation_bp"]] == pytest.approx([np.mean(saved), np.std(saved)])
    assert result["orders"] == 2 * len(books)
    half_spreads = [1e4 * (top["ask"] - top["bid"]) / (top["ask"] + top["bid"]) for top in books.values()]
    assert result["half_spread_bp"] == pytest.approx(np.mean(half_spreads))
    assert result == timed(ticks, fit)


def test_the_forecast_saves_and_the_placebo_does_not():
    result = timed(session(1), earlier_fit())
    forecast, placebo = result["rules"]["forecast"], result["rules"]["placebo"]
    assert 0 < forecast["low"] < forecast["saved_bp"] < forecast["high"]
    assert abs(placebo["saved_bp"]) < forecast["saved_bp"] / 5
    lead = result["forecast_lead"]["placebo"]
    assert lead["saved_bp"] == pytest.approx(forecast["saved_bp"] - placebo["saved_bp"])
    assert lead["low"] > 0
    assert timed(session(2, 300), earlier_fit(), deadline=300 * SECOND) is None


def test_a_fit_holds_what_its_threshold_saved_on_its_own_data():
    document = earlier_document()
    for kept in document["horizons"]:
        fit = HorizonFit(document | {"horizons": [kept]}, SCALES)
        rules = timed(session(0), fit)["rules"]
        for signal in ("forecast", "imbalance"):
            stored = fit.thresholds[kept["horizon_ns"]].best(signal, DEADLINE)
            assert stored.saved_bp == pytest.approx(rules[signal]["saved_bp"], abs=1e-5)


@pytest.mark.parametrize(("seconds", "threshold"), [(0.1, 1), (1, 1), (10, 2), (100, 3), (5000, 3)])
def test_a_threshold_is_chosen_for_any_deadline(seconds, threshold):
    levels = np.arange(5.0)
    saved = -((levels - [[1], [3]]) ** 2)
    thresholds = Thresholds(np.array([SECOND, 100 * SECOND]), np.array([levels] * 2), np.array([saved] * 2))
    assert thresholds.best("forecast", seconds * SECOND).threshold == threshold


# A buy joins 5 at 99, with the ask at 101. Quotes are (second, bid, size, ask),
# and sells (second, price, size).
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(
    ("quotes", "sells", "paid"),
    [
        ([(3, 99, 5, 103)], [], 103),  # nothing trades, so it crosses at the deadline
        ([], [(1, 99, 3), (2, 99, 2)], 101),  # only the queue ahead trades
        ([], [(1, 99, 3), (2, 99, 3)], 99),
        ([], [(0, 99, 9), (11, 99, 9)], 101),  # before it joins, and after it leaves
        ([(1, 99, 1, 101), (2, 99, 9, 101)], [(3, 99, 2)], 99),  # the queue ahead is at most what was shown
        ([(1, 98, 9, 101)], [], 101),  # the others cancel,
        ([(1, 98, 9, 101)], [(2, 98, 1)], 99),  # and then any sell meets it first
        ([(1, 98, 9, 99)], [], 99),  # a seller offers its price
        ([(1, 100, 2, 101), (2, 99, 5, 101)], [(2, 100, 2)], 101),  # a better bid takes the sell
        ([(1, 100, 2, 101), (2, 98, 5, 101)], [(2, 100, 9)], 99),  # a sell sweeps through both
    ],
)
def test_a_limit_order_is_filled_only_by_what_would_reach_it(quotes, sells, paid, side):
    def price(cents):  # a sell is the same market, turned over
        return CENT * (cents if side else 200 - cents)

    def quoted(second, own, size, other):
        order = 1 if side else -1
        return OPEN + second * SECOND, *(price(own), price(other))[::order], *(size, 7)[::order]

    book = np.array([quoted(*row) for row in [(0, 99, 5, 101), *quotes]], QUOTES)
    trades = [
        (OPEN + second * SECOND, price(cents), size, 2 if cents == 100 else 5, 1 - side, False)
        for second, cents, size in sells
    ]
    starts = np.array([(*book[0].item(), True)], INSTANT)
    block = Block(starts, None, None, None, book, np.array(trades, TRADE))
    assert limit_savings(block, DEADLINE, LATENCY)[side, 0] == pytest.approx(100 * (101 - paid))
