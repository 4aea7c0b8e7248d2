"""What must hold for every model and covariate, whatever the ticks."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import (
    DAY,
    EVERY_MODEL,
    NOON,
    cut,
    earlier_fit,
    order_batches,
    predicted,
    random_market,
    rows_of,
)

from tickratio.engine.covariates import FAMILIES
from tickratio.engine.market import MILLISECOND, SECOND, Market
from tickratio.engine.order_stream import OrderStream
from tickratio.engine.predictor import Predictor, predict
from tickratio.engine.settings import DEFAULT_MODELS, Settings
from tickratio.engine.ticks import TRADE, Ticks

RULES = pytest.mark.parametrize("rule", ["feed", "match", "quote"])
seeds = st.integers(0, 10_000)
cuts = st.lists(st.integers(0, 10_000), max_size=40)


def settings_for(rule, **others):
    return Settings(**{"models": EVERY_MODEL, "market": Market(signing=rule), "warmup": 0} | others)


def run(pieces, chosen, fits=None):
    return predicted(order_batches(pieces, chosen), chosen, [earlier_fit()] if fits is None else fits)


def assert_same(first, second):
    assert first.orders.tolist() == second.orders.tolist()
    for table in ("at_order", "as_published", "forecasts"):
        np.testing.assert_array_equal(getattr(first, table), getattr(second, table))
    for span in ("cumulative", "rolling"):
        assert getattr(first.scores, span).tobytes() == getattr(second.scores, span).tobytes()
    assert first.fates == second.fates


def jostled(ticks, seed):
    """The same ticks, each timestamp arriving up to 150 ms late."""
    stamps, index = np.unique(ticks.time, return_inverse=True)
    delay = np.random.default_rng(seed).integers(0, 150 * MILLISECOND, len(stamps))
    return ticks[np.argsort(ticks.time + delay[index], kind="stable")]


def test_these_tests_cover_every_covariate():
    ratios = [
        m[ratio] for m in earlier_fit().document["models"].values() for ratio in ("side", "buy") if ratio in m
    ]
    built_in = {name for name, family in FAMILIES.items() if family.symmetry != "free"}
    assert built_in | {"thin_book"} == {name for ratio in ratios for name in ratio["covariates"]}


@RULES
@given(seeds, cuts, st.booleans(), st.sampled_from([0, 5]), st.sampled_from([0, 40]))
def test_output_does_not_depend_on_the_batches(rule, seed, points, late, latency, throttle):
    days = [random_market(seed, 400, rule), random_market(seed + 1, 200, rule, NOON + DAY)]
    ticks = jostled(Ticks.join(days), seed) if late else Ticks.join(days)
    chosen = settings_for(rule, latency=latency * MILLISECOND, throttle=throttle * MILLISECOND, rolling=130)
    whole = run([ticks], chosen)
    assert len(whole.orders) > 100
    assert whole.at_order[:, 1].all()
    assert_same(whole, run(cut(ticks, points), chosen))


@RULES
def test_one_tick_at_a_time_with_a_warm_up_and_pickled_state(rule):
    ticks, chosen = random_market(3, 500, rule), settings_for(rule, warmup=80, fit_as_published=True)
    stream, batches = OrderStream("X", chosen, Market(), every_forecast=True), []
    for tick in cut(ticks, range(len(ticks))):
        batches += stream.push(tick)[0]
        stream.preview()
        stream = pickle.loads(pickle.dumps(stream))
    whole = run([ticks], chosen, [])
    assert not whole.at_order[:80, 1].any()
    assert whole.at_order[85:, 1].all()
    assert_same(whole, predicted(batches + stream.finish(), chosen, []))


@settings(max_examples=5)
@given(seeds, cuts)
def test_long_sessions_carry_their_memory_exactly(seed, points):
    ticks, chosen = (
        random_market(seed, 6000),
        settings_for("feed", warmup=1500, models=("hawkes", *DEFAULT_MODELS)),
    )
    assert_same(run([ticks], chosen, []), run(cut(ticks, points), chosen, []))


@RULES
@given(seeds, st.integers(200, 500), st.booleans(), st.booleans())
def test_later_ticks_change_no_prediction(rule, seed, row, remove, warm_up):
    ticks = random_market(seed, 400, rule)
    instant = int(ticks.time[row])
    reach = 225 * MILLISECOND if rule == "match" else 0  # the matching window, and one step of the matcher
    changed = ticks[ticks.time <= instant + reach]
    if not remove:
        changed = Ticks.join([changed, random_market(seed + 1, 200, rule, instant + reach + 1)])
    chosen = settings_for(rule, warmup=30, models=DEFAULT_MODELS) if warm_up else settings_for(rule)
    first, second = (run([some], chosen, [] if warm_up else None) for some in (ticks, changed))
    count = int(first.orders["time"].searchsorted(instant, "right"))
    assert first.at_order[count - 1, 1]
    np.testing.assert_array_equal(first.at_order[:count], second.at_order[:count])
    np.testing.assert_array_equal(first.as_published[:count], second.as_published[:count])


@given(seeds, st.integers(20, 100))
def test_an_order_does_not_inform_its_own_prediction(seed, number):
    ticks, chosen = random_market(seed, 400), settings_for("feed")
    first = run([ticks], chosen)
    number = int(first.orders["time"].searchsorted(first.orders["time"][number]))
    row = int(ticks.time.searchsorted(first.orders["time"][number]))
    other = ticks[np.r_[:row, row + np.argmax(ticks.kind[row:] == TRADE)]]
    other.side[-1], other.size[-1] = 1 - other.side[-1], 1000
    second = run([other], chosen)
    assert second.orders["side"][number] != first.orders["side"][number]
    np.testing.assert_array_equal(first.as_published[number], second.as_published[number])
    if ticks.kind[row] == TRADE and ticks.time[row - 1] < ticks.time[row] - 10 * MILLISECOND:
        np.testing.assert_array_equal(first.at_order[number], second.at_order[number])


@RULES
@given(seeds)
def test_slightly_late_ticks_give_the_same_predictions(rule, seed):
    ticks, chosen = random_market(seed, 400, rule), settings_for(rule)
    np.testing.assert_array_equal(run([ticks], chosen).at_order, run([jostled(ticks, seed)], chosen).at_order)


@RULES
@pytest.mark.parametrize(("latency", "throttle"), [(0, 0), (10, 0), (1, 30)])
def test_the_published_score_uses_forecasts_that_a_live_run_really_emitted(rule, latency, throttle):
    ticks = random_market(7, 400, rule)
    chosen = settings_for(rule, latency=latency * MILLISECOND, throttle=throttle * MILLISECOND)
    stream, predictor, emitted = OrderStream("X", chosen, Market(), True), Predictor("X", chosen), {}
    for row in range(len(ticks)):
        silence = int(ticks.time[row] - ticks.time[max(row - 1, 0)])
        batches = stream.idle(silence) if silence > chosen.settle_after else []
        for batch in (*batches, *stream.push(ticks[row : row + 1])[0], *stream.preview()):
            made = predict(predictor.covariates(batch, lambda *_: [earlier_fit()]), len(EVERY_MODEL))
            for forecast in rows_of(made, batch.forecasts):
                # Only what went out before the next timestamp counts.
                if batch in batches or forecast[0] - 1 == ticks.time[row] - NOON:
                    emitted[forecast[0] - 1] = forecast
    replayed, times = run([ticks], chosen), np.array(sorted(emitted))
    assert np.diff(times).min() >= chosen.throttle
    for order, scored in zip(replayed.orders, replayed.as_published, strict=True):
        before = times[times < order["time"] - NOON - chosen.latency]
        np.testing.assert_array_equal(scored, emitted[before[-1]] if len(before) else 0)


@RULES
def test_state_is_bounded(rule):
    chosen = settings_for(rule, market=Market(hours="12:00-12:30", signing=rule))
    stream, predictor, sizes = OrderStream("X", chosen, Market()), Predictor("X", chosen), []
    ticks = random_market(1, 20_000, rule)
    assert ticks.time[-1] > NOON + 2400 * SECOND
    for piece in cut(ticks, range(0, len(ticks), 1000)):
        for batch in stream.push(piece)[0]:
            predictor.covariates(batch, lambda *_: [earlier_fit()])
        sizes.append(len(pickle.dumps((stream, predictor))))
    assert max(sizes) < 1.5 * sizes[5]
