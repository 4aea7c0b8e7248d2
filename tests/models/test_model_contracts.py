"""What every model must do. A new kind joins by a line in MODELS."""

import gc
import pickle
import re
import tracemalloc
from functools import cache

import numpy as np
import pytest
import user_models  # noqa: F401
from made_up import DAY, NOON, cut, order_batches, predicted, session_data, ticks_of

from tickratio import Forecaster, load_fit
from tickratio.engine.core.fits import GivenFits
from tickratio.engine.core.offline import settled
from tickratio.engine.market import Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitting import fit_sessions
from tickratio.engine.models.kinds import KINDS
from tickratio.engine.models.pool import Pool
from tickratio.engine.settings import Settings
from tickratio.store.fit_store import FitStore

MODELS = (
    *("marked-extended", "marked-14689-146-146", "marked-auto", "ratio-14689", "hawkes", "last-order"),
    *("marked-extended+deep_imbalance", "marked-boosted", "tallying"),
)
POOLED = ("marked-extended", "marked-boosted", "tallying")
CASES = [(name, False) for name in MODELS] + [(name, True) for name in POOLED]

pytestmark = pytest.mark.filterwarnings("error")


@cache
def rows_of(seed, orders, placebo=False, turn_at=None):
    """Each order is a book, a trade, and the book without it. In a placebo each side is a coin toss.

    Otherwise sides come in runs, and a thin queue empties. `turn_at` reverses the sides from that order on.
    """
    random, rows, now, side = np.random.default_rng(seed), [], 0, 0
    for order in range(orders):
        gap = int(random.choice([4, 30, 900]))
        repeats = 0.5 if placebo else 0.95 if gap < 100 else 0.5
        now, side = now + gap, side if random.random() < repeats else 1 - side
        hit = 1 - side if turn_at is not None and order >= turn_at else side
        queues, size = random.integers(1, 6, 2).astype(float), float(random.integers(1, 4))
        book = [[(1000, queues[0]), (999, 5)], [(1002, queues[1]), (1003, 5)]]
        (price, queue), second = book[hit]
        rows += [(now - 2, "book", *book), (now, "trade", hit, price, min(size, queue))]
        book[hit] = [(price, queue - size), second] if size < queue else [second]
        rows.append((now, "book", *book))
    return rows


@cache
def yesterday(seed, placebo):
    return [session_data(order_batches([ticks_of(*rows_of(seed, 1200, placebo), start=NOON - DAY)]))]


@cache
def fit_of(name, pooled, placebo=False):
    settings = Settings((name,))
    if not pooled:
        return Fit(fit_sessions("X", yesterday(1, placebo), settings, "session"), settings.models)
    pool = Pool(settings, 2)
    for symbol, seed in (("Y", 2), ("X", 1)):
        pool.add(symbol, yesterday(seed, placebo))
    return Fit(pool.fit("X", yesterday(1, placebo), None), settings.models)


@cache
def today(*market, cuts=()):
    return cut(ticks_of(*rows_of(*market)), cuts)


def outcome(fit, batches):
    return predicted(batches, Settings(fit.names), [fit])


def side_accuracies(made):
    bought = made.orders["side"] == 1
    return [((table[:, 2] > 0.5) == bought).mean() for table in (made.at_order, made.as_published)]


def feed(forecaster, rows):
    """The forecast after each tick."""
    for milliseconds, kind, *rest in rows:
        time = NOON + milliseconds * 10**6
        if kind == "book":
            yield forecaster.book(time, *([(cents / 100, size) for cents, size in side] for side in rest))
        else:
            yield forecaster.trade(time, rest[1] / 100, rest[2], ("sell", "buy")[rest[0]])


@pytest.fixture(params=CASES, ids=lambda case: case[0] + "-pooled" * case[1])
def case(request):
    return request.param


def test_every_built_in_kind_is_here():
    assert all(any(re.fullmatch(re.sub("[A-Z]", r"\\d+", kind), name) for name in MODELS) for kind in KINDS)


def test_coin_tosses_cannot_be_predicted(case):
    made = outcome(fit_of(*case, placebo=True), today(3, 2500, True))
    assert len(made.orders) == 2500
    assert side_accuracies(made) == pytest.approx([0.5, 0.5], abs=3.5 * 0.5 / 2500**0.5)


def test_but_runs_of_one_side_can(case):
    made = outcome(fit_of(*case), today(3, 400))
    assert min(side_accuracies(made)) > 0.65
    assert ((made.at_order[:, 2:] >= 0) & (made.at_order[:, 2:] <= 1)).all()


@pytest.mark.parametrize("order", [1, 250])
def test_no_prediction_uses_its_own_order_or_a_later_one(case, order):
    plain, turned = (outcome(fit_of(*case), today(3, 400, False, at)) for at in (None, order))
    assert plain.orders["side"][order] != turned.orders["side"][order]
    for one, other in ((plain.at_order, turned.at_order), (plain.as_published, turned.as_published)):
        np.testing.assert_array_equal(one[: order + 1], other[: order + 1])
        assert (one[order + 1 :] != other[order + 1 :]).any()


@pytest.mark.parametrize("cuts", [(1, 2, 601, 602, 1199), tuple(range(0, 1200, 7))], ids=["few", "many"])
def test_where_batches_are_cut_changes_nothing(case, cuts):
    whole, pieces = (outcome(fit_of(*case), today(3, 400, cuts=points)) for points in ((), cuts))
    for table in ("at_order", "as_published", "forecasts"):
        np.testing.assert_array_equal(getattr(whole, table), getattr(pieces, table))


def test_a_stored_fit_and_a_saved_forecaster_go_on_as_before(case, tmp_path):
    fit, rows = fit_of(*case), rows_of(3, 400)[:300]
    stored, expected = load_fit(FitStore(tmp_path).save(fit.document, False)), outcome(fit, today(3, 400))
    for again in (Fit(stored.document, fit.names), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(outcome(again, today(3, 400)).at_order, expected.at_order)

    first, second = Forecaster(stored, case[0]), Forecaster(stored, case[0])
    forecasts = list(feed(first, rows[:152]))
    second.restore(first.save())
    forecasts += feed(second, rows[152:])
    np.testing.assert_allclose(forecasts[::3], expected.as_published[:100, 2:], atol=1e-9)


def test_fitting_again_gives_the_same_fit(case):
    assert fit_of.__wrapped__(*case).document == fit_of(*case).document


def test_memory_does_not_grow_with_the_orders(case):
    fit, held = fit_of(*case), []
    batches = today(3, 4000, cuts=tuple(range(0, 12_000, 600)))
    tracemalloc.start()
    try:
        for index, _ in enumerate(settled("X", Market(), batches, Settings(fit.names), GivenFits([fit]))):
            if index in (8, len(batches) - 3):
                gc.collect(0)
                held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < 20_000  # over 2,000 orders, with their 6,000 sets of probabilities
