"""Sides that are fair coin tosses cannot be predicted, however the feed reports them."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pytest
from made_up import DAY, NOON, order_batches, outcome_of, predicted, session_data, ticks_of

from tickratio.engine.market import MILLISECOND, SECOND, Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitting import fit_sessions
from tickratio.engine.scoring import tally
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import TRADE, UNSIGNED
from tickratio.store.session_summary import session_summary

ORDERS, MODELS = 1000, ("marked-extended", "last-order")
LAGS = (-200, -20, -0.001, 0, 0.001, 1, 20, 200, "jittered")  # ms by which trades follow the book
FILLS = ("single", "several", "one update", "sweep", "merged with a cancellation")
BOOKS = ("quotes", "depth", "levels")
PRICES = ((1000, 999, 998), (1001, 1002, 1003))


@lru_cache(2 * len(FILLS))
def coin_tosses(seed, fills, book, lag, two_clocks, start):
    """Between orders the book is refilled, and then sees a cancellation that has nothing to do with them."""
    random, rows, now, traded_at = np.random.default_rng(seed), [], 0, -1000
    sizes = [[0] * 3, [0] * 3]

    def show(*changes):
        for side, level, size in changes:
            sizes[side][level] = size
        sides = [[(p, s) for p, s in zip(PRICES[k], sizes[k], strict=True) if s] for k in range(2)]
        if book == "levels":
            rows.extend((now, "level", side, PRICES[side][level], size) for side, level, size in changes)
        else:
            rows.append((now, "book", *(levels[: 1 if book == "quotes" else 3] for levels in sides)))

    for _ in range(ORDERS):
        now += int(random.integers(50, 500))
        show(*((side, level, 10) for side in range(2) for level in range(3) if sizes[side][level] != 10))
        now += int(random.integers(50, 500))
        show((int(random.integers(2)), 0, 9.5))
        now += int(random.integers(1, 300))
        side = int(random.integers(2))
        taken = [
            (0, int(size))
            for size in random.integers(1, 3, 1 if fills == "single" else random.integers(1, 4))
        ]
        if fills == "sweep" and random.random() < 0.5:
            taken = [(0, sizes[side][0]), (1, 3)]
        cancelled = 0.25 if fills == "merged with a cancellation" and random.random() < 0.5 else 0
        if fills in ("single", "several"):
            for level, size in taken:
                show((side, level, sizes[side][level] - size))
        else:
            left = {level: sizes[side][level] - sum(s for k, s in taken if k == level) for level, _ in taken}
            show(*((side, level, size - cancelled) for level, size in left.items()))
        traded_at = max(now + (random.uniform(-40, 40) if lag == "jittered" else lag), traded_at + 1)
        rows += [(traded_at, "trade", side, PRICES[side][level], size) for level, size in taken]
    ticks = ticks_of(*sorted(rows, key=lambda row: row[0]), start=start)
    if not two_clocks:
        return ticks
    # The receiver's clock is over a second out, and either channel can be the slower.
    slower = (ticks.kind == TRADE) == bool(seed % 4 < 2)
    received = ticks.time + (-1200 if seed % 3 else 1200) * MILLISECOND + slower * 30 * MILLISECOND
    return replace(ticks, received=received)[np.argsort(received, kind="stable")]


def side_accuracies(seed, signing, fills, book, lag, two_clocks):
    """At the order and as published, in standard errors from one half; and the session's warnings."""
    settings = Settings(MODELS, Market(signing=None if signing == "unstated" else signing))
    days = [
        coin_tosses(seed + 1000 * 12 * day, fills, book, lag, two_clocks, NOON + day * DAY)
        for day in range(2)
    ]
    if signing != "feed":
        days = [replace(ticks, side=np.where(ticks.kind == TRADE, UNSIGNED, ticks.side)) for ticks in days]
    fit = Fit(
        fit_sessions("X", [session_data(order_batches(days[:1], settings))], settings, "session"), MODELS
    )
    tested = order_batches(days[1:], settings, [fit])
    scores = tally.describe(outcome_of(tested).scores.cumulative, MODELS)[MODELS[0]]
    assert scores["as_published"]["orders"] > 0.4 * ORDERS
    errors = [(s["side"] - 0.5) * 2 * np.sqrt(s["orders"]) for s in (scores, scores["as_published"])]
    return errors, session_summary(tested[-1].progress, settings)["warnings"]


@pytest.mark.parametrize("signing", ["feed", "match", "quote", "unstated"])
@pytest.mark.parametrize("lag", LAGS)
def test_coin_tosses_cannot_be_predicted(signing, lag):
    """Each kind of fill meets each kind of book, and one or two clocks, somewhere among the lags."""
    found, turn = [], LAGS.index(lag)
    for k, fills in enumerate(FILLS):
        feed = fills, BOOKS[(k + turn) % 3], lag, bool((k + turn // 3) % 2)
        errors, warnings = side_accuracies(turn * len(FILLS) + k, signing, *feed)
        if signing == "quote" and lag in (0.001, 1, 20, 200, "jittered"):
            assert any("cannot be trusted" in warning for warning in warnings), feed
        else:
            assert np.abs(errors).max() < 4, feed
            found.append(errors)
    assert np.abs(np.sum(found, axis=0)).max() <= 3.5 * np.sqrt(len(found))


def test_the_placebo_would_show_a_leak():
    """Under the quote rule the score at the order sees footprints, which is why it warns."""
    (at_the_order, as_published), _ = side_accuracies(0, "quote", "several", "quotes", 20, False)
    assert at_the_order > 15
    assert abs(as_published) < 4


@pytest.mark.parametrize("offset", [-5 * SECOND, 5 * SECOND])
def test_an_offset_of_the_receivers_clock_changes_no_score(offset):
    settings, days = Settings(MODELS, latency=MILLISECOND), (NOON, NOON + DAY)
    first, second = (coin_tosses(day % 7, "sweep", "depth", 1, False, day) for day in days)
    fits = [
        Fit(fit_sessions("X", [session_data(order_batches([first], settings))], settings, "session"), MODELS)
    ]
    one, two = (
        predicted([ticks], settings, fits)
        for ticks in (second, replace(second, received=second.time + offset))
    )
    assert one.scores.cumulative.tobytes() == two.scores.cumulative.tobytes()
    np.testing.assert_array_equal(one.forecasts[:, 0] + offset, two.forecasts[:, 0])


def test_a_forecast_knows_only_what_was_received():
    rows = (0, "book", [(100, 5)], [(101, 5)]), (10, "book", [(100, 7)], [(101, 5)]), (20, "trade", 1, 101, 1)
    ticks = ticks_of(*rows)
    met = {}
    for delay, order in ((5, [0, 1, 2]), (15, [0, 2, 1])):
        late = replace(ticks, received=ticks.time + np.array([0, delay, 0]) * MILLISECOND)[np.array(order)]
        data = session_data(order_batches([late]))
        met[delay] = data.book_features["bid_size"][0], data.standing["bid_size"][0]
    assert met == {5: (7, 7), 15: (7, 5)}


def consolidated_tosses(seed, lag, rest_shown, start, orders=4000):
    """Round lots beside several venues' quotes. A quarter of the trades are shown first.

    Cancellations of the same size, on either side, have nothing to do with the orders.
    """
    random, rows, now = np.random.default_rng(seed), [], 0
    for _ in range(orders):
        now += 1000
        sizes, side = [50, 50], int(random.integers(2))
        decreases = [(now - int(random.integers(1, 400)), int(random.integers(2)))]
        if is_shown_first := random.random() < 0.25:
            decreases.append((now - (int(random.integers(1, 60)) if lag == "jittered" else lag), side))
        for time, queue in [(now - 600, None), *sorted(decreases)]:
            sizes = [size - (queue == k) for k, size in enumerate(sizes)]
            rows.append((time, "book", [(1000, sizes[0])], [(1001, sizes[1])]))
        rows.append((now, "trade", UNSIGNED, 1000 + side, 1))
        if rest_shown and not is_shown_first:
            sizes[side] -= 1
            rows.append((now + int(random.integers(3)), "book", [(1000, sizes[0])], [(1001, sizes[1])]))
    return replace(ticks_of(*rows, start=start), market=Market(signing="quote"))


@pytest.mark.parametrize("rest_shown", [False, True])
@pytest.mark.parametrize(("lag", "latency"), [(1, 0), (30, 10), ("jittered", 0), ("jittered", 10)])
def test_consolidated_quotes_that_show_trades_first_give_no_published_forecast_away(lag, latency, rest_shown):
    settings = Settings(MODELS, latency=latency * MILLISECOND)
    first, *tested = (consolidated_tosses(k, lag, rest_shown, NOON + k * DAY) for k in (0, 1))
    fitted = order_batches([first], settings)
    fit = Fit(fit_sessions("X", [session_data(fitted)], settings, "session"), MODELS)
    scores = tally.describe(predicted(tested, settings, [fit]).scores.cumulative, MODELS)[MODELS[0]]
    assert scores["side"] > 0.55, "at the order's own instant the leak is there to be found"
    assert scores["as_published"]["side"] == pytest.approx(0.5, abs=0.025)
