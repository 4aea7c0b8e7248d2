"""Timing an order, against an oracle that follows each order by itself."""

from collections import defaultdict

import numpy as np
import pytest
from made_up_sessions import (
    LATENCY,
    SCALES,
    earlier_document,
    earlier_fit,
    session,
    top_at,
    tops_of,
)
from scipy.stats import t

from tickratio.engine.horizons.covariates import NAMES, OWN_NAMES
from tickratio.engine.horizons.fees import Fee, Fees
from tickratio.engine.horizons.instants import CLOCK_STEP, Sampling, Walk
from tickratio.engine.horizons.intervals import BLOCK
from tickratio.engine.horizons.model import HorizonFit
from tickratio.engine.horizons.rules import PLACEBO_DELAY, WITH_THRESHOLD
from tickratio.engine.horizons.savings import Savings
from tickratio.engine.horizons.thresholds import Thresholds, Trials
from tickratio.engine.horizons.timing import Terms, Timing, triggers_of
from tickratio.engine.market import SECOND
from tickratio.engine.ticks import BUY, PRICE_SCALE, SELL

DEADLINE = 10 * SECOND
TAKER, MAKER = 0.003, -0.002
TERMS = Terms(DEADLINE, LATENCY, Fees(Fee(per_share=TAKER), Fee(per_share=MAKER)))


def blocks_of(ticks, fit, size=50_000, terms=TERMS):
    timing = Timing(fit, terms)
    return [block for batch in ticks.batches(size) for block in timing.blocks(batch, ticks.spans)]


def timed(ticks, fit, size=50_000, terms=TERMS):
    savings = Savings(terms)
    for block in blocks_of(ticks, fit, size, terms):
        savings.add(block)
    return savings.describe()


def as_a_buyer_sees(ticks, side):
    """Return the quotes and the other side's orders by timestamp. For a seller, prices are negated."""
    own, other, sign = ("bid", "ask", 1) if side == BUY else ("ask", "bid", -1)
    quotes, orders = defaultdict(list), defaultdict(list)
    for top in tops_of(ticks):
        quotes[int(top["time"])].append((sign * top[own], top[f"{own}_size"], sign * top[other]))
    for order in ticks.orders[ticks.orders["side"] != side]:
        orders[int(order["time"])].append((sign * order[own], order["size"], order[f"{own}_size"]))
    return quotes, orders


def passive_price(market, quote, joins, leaves, pegged):
    """Step through time, on which all the made-up ticks are multiples of the latency. None if unfilled."""
    (quotes, orders), (limit, ahead, _), moves_at = market, quote, None
    for now in range(joins + LATENCY, leaves + 1, LATENCY):
        swept = False
        for price, size, shown in orders.get(now, ()):
            swept |= price > limit and size > shown
            ahead -= size * (price == limit)
            if price < limit or ahead < 0:
                return limit
        for quote in quotes.get(now, ()):
            bid, shown, ask = quote
            if ask <= limit or (swept and bid < limit):
                return limit
            ahead = ahead if bid > limit else min(ahead, shown * (bid == limit))
            moves_at = moves_at or (now + LATENCY if pegged and bid > limit else None)
        if now == moves_at:
            moves_at = None
            limit, ahead = quote[:2] if quote[0] > limit else (limit, ahead)
    return None


def test_rules_match_orders_followed_one_by_one():
    ticks, fit, walk = session(1, seconds=400, pause=(150, 250)), earlier_fit(), Walk()
    tops, triggers = tops_of(ticks), triggers_of(fit, TERMS)
    for batch in ticks.batches():
        walk.add(batch)
    looks = walk.instants(batch.clock, ticks.spans, fit.scales, Sampling(CLOCK_STEP, 1, last_of_time=True))
    times, x = map(np.concatenate, zip(*((i["time"].copy(), x.copy()) for i, x in looks), strict=True))

    def urgent_at(rule, side):
        horizon, threshold = triggers[rule]
        signal = x[:, NAMES.index("imbalance")]
        if horizon:
            signal = x[:, : len(OWN_NAMES)] @ fit.models[horizon]["weights"][0, :, 5 if side == BUY else 6]
        return times[(signal if side == BUY else -signal) > threshold]

    starts = [
        start for first, last in ticks.spans for start in range(first, last - DEADLINE - LATENCY, SECOND)
    ]
    books = {start: top for start in starts if (top := top_at(tops, start))["state"] == 0}
    saved, passive = defaultdict(list), defaultdict(list)
    for side, own, other, sign in ((BUY, "bid", "ask", 1), (SELL, "ask", "bid", -1)):
        market, urgent = as_a_buyer_sees(ticks, side), {rule: urgent_at(rule, side) for rule in triggers}
        urgent |= dict.fromkeys(("limit-order", "pegged-limit"), times[:0])
        urgent["placebo"] = urgent["forecast"] + PLACEBO_DELAY
        for start, top in books.items():
            first = top_at(tops, start + LATENCY)
            joined, at_once = (sign * first[own], first[f"{own}_size"], None), sign * first[other]
            for rule, seen in urgent.items():
                leaves, price = int(seen[seen >= start].min(initial=start + DEADLINE)) + LATENCY, None
                if "limit" in rule or "rest" in rule:
                    price = passive_price(market, joined, start + LATENCY, leaves, "pegged" in rule)
                fee = TAKER if price is None else MAKER
                paid = sign * top_at(tops, leaves)[other] if price is None else price
                lower_by = at_once - paid + (TAKER - fee) * PRICE_SCALE
                saved[rule].append(lower_by * 2e4 / (top["bid"] + top["ask"]))
                passive[rule].append(price is not None)

    result = timed(ticks, fit, 23)
    assert {*result["rules"]} == {*saved}
    for rule, own in result["rules"].items():
        assert [own["saved_bp"], own["deviation_bp"], own["passive_share"]] == pytest.approx(
            [np.mean(saved[rule]), np.std(saved[rule]), np.mean(passive[rule])]
        )
    assert 0.05 < np.mean(passive["rest-and-cross"]) < np.mean(passive["limit-order"])
    assert np.mean(passive["limit-order"]) < np.mean(passive["pegged-limit"])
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
    assert timed(session(2, 300), earlier_fit(), terms=TERMS._replace(deadline=300 * SECOND)) is None


def test_the_lead_has_the_interval_of_the_blocks_differences():
    result, blocks = timed(session(1), earlier_fit()), blocks_of(session(1), earlier_fit())
    assert [len(set(block.waiting.starts // BLOCK)) for block in blocks] == [1] * 6
    means = {rule: own["saved_bp"] for rule, own in result["rules"].items() if rule != "placebo"}
    with_it = max(("forecast", "rest-and-cross"), key=means.get)
    without = max({*means} - {"forecast", "rest-and-cross"}, key=means.get)
    assert [result[f"best{kind}"] for kind in ("", "_with_forecast", "_without_forecast")] == [
        max(means, key=means.get),
        with_it,
        without,
    ]
    gains = [block.saved_bp[with_it] - block.saved_bp[without] for block in blocks]
    lead = means[with_it] - means[without]
    error = np.std([(gain - lead).sum() for gain in gains], ddof=1) * 6**0.5 / result["orders"]
    margin = t.ppf(0.975, 5) * error
    assert result["lead"]["saved_bp"] == pytest.approx(lead)
    assert [lead - result["lead"]["low"], result["lead"]["high"] - lead] == pytest.approx([margin] * 2, 0.005)


@pytest.mark.parametrize("fees", [Fees(), TERMS.fees, Fees(Fee(bp=2), Fee(bp=4))])
def test_a_fit_holds_what_each_threshold_saved_on_its_own_data_after_any_fees(fees):
    document = earlier_document()
    for kept in document["horizons"]:
        fit = HorizonFit(document | {"horizons": [kept]}, SCALES)
        rules = timed(session(0), fit, terms=TERMS._replace(fees=fees))["rules"]
        for rule in WITH_THRESHOLD:
            stored = fit.thresholds[kept["horizon_ns"]].best(rule, DEADLINE, fees)
            # The fit turns fees into basis points at its mean price, and `timing` at each order's own.
            assert stored.saved_bp == pytest.approx(
                rules[rule]["saved_bp"], abs=0.01 if any(fees.taker) else 1e-5
            )


def test_a_dearer_crossing_raises_only_the_resting_rules_thresholds():
    cheap, dear = (
        triggers_of(earlier_fit(), TERMS._replace(fees=Fees(Fee(bp=bp))), [SECOND]) for bp in (-20, 20)
    )
    assert [dear[rule].threshold > cheap[rule].threshold for rule in WITH_THRESHOLD] == [0, 0, 1, 1]
    assert [dear[rule] == cheap[rule] for rule in ("forecast", "imbalance")] == [True, True]


@pytest.mark.parametrize(("seconds", "threshold"), [(0.1, 1), (1, 1), (10, 2), (100, 3), (5000, 3)])
def test_a_threshold_is_chosen_for_any_deadline(seconds, threshold):
    levels = np.arange(5.0)
    saved = -((levels - [[1], [3]]) ** 2)
    thresholds = Thresholds(
        np.array([SECOND, 100 * SECOND]), {"forecast": Trials(levels, saved, 0 * saved)}, 1
    )
    assert thresholds.best("forecast", seconds * SECOND, Fees()).threshold == threshold
