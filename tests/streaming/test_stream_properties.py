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
    order_batches,
    predicted,
    random_market,
    ticks_of,
)

from tickratio.engine.covariates.paper import EXCITATIONS
from tickratio.engine.covariates.register import SYMMETRY
from tickratio.engine.forecast.step import Workspace
from tickratio.engine.forecast.stepper import LoggingStepper, StockState
from tickratio.engine.market import MILLISECOND, SECOND, Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.orders.stream import OrderStream, Unsettled
from tickratio.engine.packed import packed
from tickratio.engine.scoring.labeller import Journals, Labeller
from tickratio.engine.scoring.predictor import Predictor
from tickratio.engine.settings import Settings
from tickratio.engine.state import from_plain, to_plain
from tickratio.engine.ticks import TRADE, Ticks

RULES = pytest.mark.parametrize("rule", ["feed", "match", "quote", None])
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
    assert first.trade_outcomes == second.trade_outcomes


def test_these_tests_cover_every_covariate():
    ratios = [
        m[ratio] for m in earlier_fit().document["models"].values() for ratio in ("side", "buy") if ratio in m
    ]
    built_in = set(SYMMETRY) - set(EXCITATIONS)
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


def restored(state):
    return from_plain(type(state), pickle.loads(pickle.dumps(to_plain(state))))


def pushed(states, ticks, chosen):
    """The batches that these ticks settle, or with None the last ones. It changes the `states`."""
    stepper, stream, labeller = (
        LoggingStepper(states[0], chosen),
        OrderStream(states[1], chosen),
        Labeller(states[2], chosen, True),
    )
    ticks = ticks and stepper.follow(ticks)
    for log in stepper.take_logs():
        labeller.add(restored(log))
    return list(map(labeller.label, stream.push(ticks)[0] if ticks else stream.finish()))


def new_states():
    return StockState(Market()), Unsettled("X", Market()), Journals()


@RULES
def test_one_tick_at_a_time_through_saved_state(rule):
    ticks, chosen = random_market(3, 300, rule), settings_for(rule)
    states, batches = new_states(), []
    for tick in [*cut(ticks, range(len(ticks))), None]:
        batches += map(restored, pushed(states, tick, chosen))
        states = list(map(restored, states))
    fits = [taking_over(int(ticks.time[100]), 2 * SECOND)]
    whole = run([ticks], chosen, fits)
    np.testing.assert_array_equal(whole.at_order[:, 1], whole.orders["time"] >= ticks.time[100])
    assert_same(whole, predicted(batches, chosen, fits))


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


@RULES
@pytest.mark.parametrize(("latency", "throttle"), [(0, 0), (10, 0), (1, 30)])
def test_the_published_score_uses_forecasts_that_the_live_step_really_emits(rule, latency, throttle):
    ticks = jostled(random_market(7, 3000, rule), 1)
    chosen = settings_for(rule, latency=latency * MILLISECOND, throttle=throttle * MILLISECOND)
    fits = [earlier_fit(), taking_over(int(ticks.time[2500]), SECOND)]
    stepper, rows, emitted = LoggingStepper(StockState(Market()), chosen), Workspace(len(EVERY_MODEL), 7), {}
    stepper.offer(fits)
    for piece in cut(ticks, range(0, len(ticks), 23)):
        for _, issues, probabilities in stepper.forecast(packed(piece).words, rows):
            emitted |= {i[0] - NOON: np.ravel(p) for i, p in zip(issues, probabilities, strict=True)}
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
    stepper, room = (
        LoggingStepper(StockState(Market()), chosen, publishes=True),
        Workspace(len(EVERY_MODEL), 7),
    )
    stream, labeller = OrderStream(Unsettled("X", Market()), chosen), Labeller(Journals(), chosen, True)
    predictor, sent, scored = Predictor(), {}, {}
    for number, piece in enumerate([*cut(ticks, range(0, len(ticks), 30)), None]):
        if number in (first_seen, first_seen + lag):
            stepper.offer(fits[: 1 + (number > first_seen)])
        for fit, issues, rows in stepper.forecast(packed(piece).words, room) if piece else ():
            sent |= {issue[0]: (fit.id, row) for issue, row in zip(issues, rows, strict=True)}
        for log in stepper.take_logs():
            labeller.add(log)
        for batch in map(labeller.label, stream.push(piece)[0] if piece else stream.finish()):
            made = predictor.predict(batch, fits, chosen, {fit.id: fit for fit in fits}.get)
            for row in batch.fresh[made.forecasts.fit[batch.fresh] >= 0]:
                fit = made.fits[made.forecasts.fit[row]]
                scored[batch.forecasts.entries["issued"][row]] = fit.id, made.forecasts.probabilities[row]
    assert {fit for fit, _ in sent.values()} == {fit.id for fit in fits}
    assert {time: fit for time, (fit, _) in scored.items()} == {time: fit for time, (fit, _) in sent.items()}
    np.testing.assert_allclose([p for _, p in scored.values()], [p for _, p in sent.values()], atol=1e-4)


def test_a_throttle_sends_the_last_update_when_its_interval_ends():
    ticks = ticks_of(
        *((at, "book", [(100, size)], [(101, 5)]) for at, size in ((0, 1), (10, 2), (20, 3), (500, 4)))
    )
    batches = order_batches([ticks], settings_for("feed", throttle=100 * MILLISECOND))
    sent = [
        (b.forecasts.entries["issued"][row] - NOON, b.forecasts.book_features["bid_size"][row])
        for b in batches
        for row in b.fresh
    ]
    assert sent == [(0, 1), (100 * MILLISECOND, 3), (500 * MILLISECOND, 4)]


@pytest.mark.parametrize("broken", [(10, "quote", 0, 101, 1), (10, "quote", 0, 0, 0)])
def test_a_crossed_or_one_sided_book_gives_no_fresh_forecast(broken):
    rows = (0, "book", [(100, 5)], [(101, 5)]), broken, (20, "trade", 1, 101, 1), (30, "quote", 0, 100, 2)
    assert run([ticks_of(*rows)], settings_for("feed")).forecasts[:, 0].tolist() == [0, 30 * MILLISECOND]


@RULES
def test_state_is_bounded(rule):
    chosen = settings_for(rule, market=Market(hours="12:00-12:30", signing=rule))
    states, predictor, sizes = new_states(), Predictor(), []
    ticks = random_market(1, 20_000, rule)
    assert ticks.time[-1] > NOON + 2400 * SECOND
    for piece in cut(ticks, range(0, len(ticks), 1000)):
        for batch in pushed(states, piece, chosen):
            predictor.predict(batch, [earlier_fit()], chosen)
        sizes.append(len(pickle.dumps(list(map(to_plain, (*states, predictor))))))
    assert max(sizes) < 1.5 * sizes[5]
