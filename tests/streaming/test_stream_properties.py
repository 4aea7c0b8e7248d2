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
    jostled,
    new_core,
    order_batches,
    outcome_of,
    predicted,
    random_market,
    ticks_of,
)

from tickratio.engine.core.fits import GivenFits, key_of
from tickratio.engine.core.offline import settle_and_score
from tickratio.engine.covariates.paper import EXCITATIONS
from tickratio.engine.covariates.register import SYMMETRY
from tickratio.engine.covariates.related import RELATED_NAMES
from tickratio.engine.market import MILLISECOND, SECOND, Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.settings import Settings
from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import TRADE, Ticks

RULES = pytest.mark.parametrize("rule", ["feed", "match", "quote", None])
seeds = st.integers(0, 10_000)
cuts = st.lists(st.integers(0, 10_000), max_size=40)


def settings_for(rule, **others):
    return Settings(**{"models": EVERY_MODEL, "market": Market(signing=rule), "warmup": 0} | others)


def run(pieces, chosen, fits=None):
    return predicted(pieces, chosen, [earlier_fit()] if fits is None else fits)


def assert_same(first, second):
    assert first.orders.tolist() == second.orders.tolist()
    for table in ("at_order", "as_published", "forecasts"):
        np.testing.assert_array_equal(getattr(first, table), getattr(second, table))
    for span in ("cumulative", "rolling"):
        assert getattr(first.scores, span).tobytes() == getattr(second.scores, span).tobytes()
    assert first.trade_outcomes == second.trade_outcomes


def test_these_tests_cover_every_covariate():
    ratios = [
        m[ratio] for m in earlier_fit().document["models"].values() for ratio in ("side", "buy") if ratio in m
    ]
    built_in = set(SYMMETRY) - set(EXCITATIONS) - set(RELATED_NAMES)  # tests/related has those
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


def taking_over(instant, wait=0):
    """A second fit, with slower decays, that ends in mid-session."""
    document = earlier_fit().document
    hawkes = {name: h | {"beta": 0.05, "alpha": 0.02} for name, h in document["hawkes"].items()}
    changes = {"id": "second", "end_ns": instant, "serves_from_ns": instant + wait, "hawkes": hawkes}
    return Fit(document | changes, EVERY_MODEL)


def pushed(core, ticks):
    """Return what these ticks settle, or with None the last orders."""
    core.forecast(TickBatch.of(ticks)) if ticks else core.finish(core.stocks[0])
    return list(settle_and_score(core))


@RULES
def test_one_tick_at_a_time_through_saved_state(rule):
    ticks, chosen = random_market(3, 100, rule), settings_for(rule)
    fits = [taking_over(int(ticks.time[100]), 2 * SECOND)]
    core, batches = new_core(chosen, fits, lists_forecasts=True), []
    for tick in cut(ticks, range(len(ticks))):
        batches += pushed(core, tick)
        state, core = pickle.dumps(core.saved()), new_core(chosen, fits, lists_forecasts=True)
        core.restore(pickle.loads(state))
        core.stocks[0].look_for_fits()
    batches += pushed(core, None)
    whole = run([ticks], chosen, fits)
    np.testing.assert_array_equal(whole.at_order[:, 1], whole.orders["time"] >= ticks.time[100])
    assert_same(whole, outcome_of(batches))


@settings(max_examples=5)
@given(seeds, cuts)
def test_long_sessions_carry_their_memory_exactly(seed, points):
    ticks, chosen = random_market(seed, 6000), settings_for("feed")
    fits = [earlier_fit(), taking_over(int(ticks.time[5000]), 2 * SECOND)]
    assert_same(run([ticks], chosen, fits), run(cut(ticks, points), chosen, fits))


@RULES
@given(seeds, st.integers(200, 500), st.booleans())
def test_later_ticks_change_no_prediction(rule, seed, row, remove):
    ticks, chosen = random_market(seed, 400, rule), settings_for(rule)
    instant = int(ticks.time[row])
    reach = 0 if rule == "quote" else 425 * MILLISECOND  # within which an order's footprint is settled
    changed = ticks[ticks.time <= instant + reach]
    if not remove:
        changed = Ticks.join([changed, random_market(seed + 1, 200, rule, instant + reach + 1)])
    first, second = run([ticks], chosen), run([changed], chosen)
    count = int(first.orders["time"].searchsorted(instant, "right"))
    assert first.at_order[count - 1, 1]
    np.testing.assert_array_equal(first.at_order[:count], second.at_order[:count])
    np.testing.assert_array_equal(first.as_published[:count], second.as_published[:count])
    # A forecast has no such reach.
    issued = int(first.forecasts[:, 0].searchsorted(instant + reach - NOON, "right"))
    np.testing.assert_array_equal(first.forecasts[:issued], second.forecasts[:issued])


@given(seeds, st.integers(20, 100))
def test_an_order_does_not_inform_its_own_prediction(seed, number):
    ticks, chosen = random_market(seed, 400), settings_for("feed")
    first = run([ticks], chosen)
    orders = first.orders
    alone = (np.diff(orders["time"], prepend=0) > 0) & (orders["begin"] == orders["time"])
    first_rows = ticks.time.searchsorted(orders["time"])
    number += int(
        np.argmax((alone & (ticks.kind[first_rows] == TRADE) & (ticks.size[first_rows] < 77))[number:])
    )
    # An order of the other side in its place, with a footprint of its own.
    row = int(first_rows[number])
    other = ticks[np.r_[: row + 1, np.flatnonzero(ticks.kind[:row] != TRADE)[-1]]]
    side = other.side[-2] = 1 - other.side[-2]
    other.time[-1], other.price[-2], other.size[-2] = other.time[-2], other.book_price[-1, side, 0], 0.5
    other.book_size[-1, side, 0] -= 0.5
    second = run([other], chosen)
    assert second.orders["side"][number] != orders["side"][number]
    np.testing.assert_array_equal(first.as_published[number], second.as_published[number])
    np.testing.assert_array_equal(first.at_order[number], second.at_order[number])


@RULES
@given(seeds)
def test_slightly_late_ticks_give_the_same_predictions(rule, seed):
    ticks, chosen = random_market(seed, 400, rule), settings_for(rule)
    np.testing.assert_array_equal(run([ticks], chosen).at_order, run([jostled(ticks, seed)], chosen).at_order)


def issued_by(core, ticks):
    rows, chances = core.forecast(TickBatch.of(ticks))
    return zip(rows, np.reshape(chances, (-1, 3 * len(EVERY_MODEL))), strict=True)


@RULES
@pytest.mark.parametrize(("latency", "throttle"), [(0, 0), (10, 0), (1, 30)])
def test_the_published_score_uses_forecasts_that_the_live_step_really_emits(rule, latency, throttle):
    ticks = jostled(random_market(7, 3000, rule), 1)
    chosen = settings_for(rule, latency=latency * MILLISECOND, throttle=throttle * MILLISECOND)
    fits = [earlier_fit(), taking_over(int(ticks.time[2500]), SECOND)]
    core, emitted = new_core(chosen, fits, is_live=True, publishes=True), {}
    for piece in cut(ticks, range(0, len(ticks), 23)):
        emitted |= {row[3] - NOON: chances for row, chances in issued_by(core, piece)}

    replayed, times = run([ticks], chosen, fits), np.array(list(emitted))
    assert np.diff(times).min() >= max(chosen.throttle, 1)
    np.testing.assert_array_equal(replayed.forecasts[:, 0], times)
    np.testing.assert_allclose(replayed.forecasts[:, 2:], list(emitted.values()), atol=1e-6)
    orders = replayed.orders
    ahead = np.maximum(orders["began_ahead"] + chosen.latency, orders["shown_ahead"])
    standing = times.searchsorted(orders["begin"] - ahead - NOON) - 1
    np.testing.assert_array_equal(
        replayed.as_published, replayed.forecasts[standing] * (standing >= 0)[:, None]
    )


@given(seeds, st.integers(1, 30), st.integers(1, 30))
def test_a_forecast_that_outran_its_fit_is_scored_with_the_fit_that_it_had(seed, first_seen, lag):
    ticks, chosen = random_market(seed, 1500), settings_for("feed")
    fits = [earlier_fit(), taking_over(int(ticks.time[300]))]
    store, sent, scored = GivenFits(), {}, {}
    core = new_core(chosen, store, is_live=True, publishes=True, lists_forecasts=True)
    for number, piece in enumerate([*cut(ticks, range(0, len(ticks), 30)), None]):
        if number in (first_seen, first_seen + lag):
            store.fits = fits[: 1 + (number > first_seen)]
            core.stocks[0].look_for_fits()
        sent |= {row[3]: (row[2], chances) for row, chances in issued_by(core, piece)} if piece else {}
        for batch in settle_and_score(core) if piece else pushed(core, None):
            for asked, chances in zip(batch.forecasts, batch.chances[len(batch.orders) :], strict=True):
                if asked["is_for_table"] and asked["fit"]:
                    scored[asked["issued"]] = asked["fit"], chances.ravel()
    assert {fit for fit, _ in sent.values()} == {key_of(fit.id) for fit in fits}
    assert {time: fit for time, (fit, _) in scored.items()} == {time: fit for time, (fit, _) in sent.items()}
    np.testing.assert_allclose([p for _, p in scored.values()], [p for _, p in sent.values()], atol=1e-4)


def test_a_throttle_sends_the_last_update_when_its_interval_ends():
    ticks = ticks_of(
        *((at, "book", [(100, size)], [(101, 5)]) for at, size in ((0, 1), (10, 2), (20, 3), (500, 4)))
    )
    batches = order_batches([ticks], settings_for("feed", throttle=100 * MILLISECOND))
    sent = [
        (asked["issued"] - NOON, book["bid_size"])
        for batch in batches
        for asked, book in zip(batch.forecasts, batch.forecast_books, strict=True)
        if asked["is_for_table"]
    ]
    assert sent == [(0, 1), (100 * MILLISECOND, 3), (500 * MILLISECOND, 4)]


@pytest.mark.parametrize("broken", [(10, "quote", 0, 101, 1), (10, "quote", 0, 0, 0)])
def test_a_crossed_or_one_sided_book_gives_no_fresh_forecast(broken):
    rows = (0, "book", [(100, 5)], [(101, 5)]), broken, (20, "trade", 1, 101, 1), (30, "quote", 0, 100, 2)
    assert run([ticks_of(*rows)], settings_for("feed")).forecasts[:, 0].tolist() == [0, 30 * MILLISECOND]


@RULES
def test_state_is_bounded(rule):
    chosen = settings_for(rule, market=Market(hours="12:00-12:30", signing=rule))
    core, sizes = new_core(chosen, [earlier_fit()]), []
    ticks = random_market(1, 20_000, rule)
    assert ticks.time[-1] > NOON + 2400 * SECOND
    for piece in cut(ticks, range(0, len(ticks), 1000)):
        pushed(core, piece)
        sizes.append(len(pickle.dumps(core.saved())))
    assert max(sizes) < 1.25 * sizes[5]
