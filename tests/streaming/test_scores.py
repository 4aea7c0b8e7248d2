from dataclasses import replace

import numpy as np
import pytest
from made_up import CENT, EVERY_MODEL, NOON, cut, earlier_fit, order_batches, predicted, random_market
from scipy import stats

from tickratio.engine.scoring import tally
from tickratio.engine.scoring.labelled import NEXT_ORDER
from tickratio.engine.scoring.predictor import Predictor
from tickratio.engine.scoring.scores import Scores
from tickratio.engine.scoring.worth import describe_worth
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import BOOK


def four_classes(rows, model):
    buy, if_buy, if_sell = rows[:, 2 + 3 * model : 5 + 3 * model].T
    return np.column_stack([(1 - buy) * (1 - if_sell), (1 - buy) * if_sell, buy * (1 - if_buy), buy * if_buy])


def shares(guess, actual):
    return [np.mean(guess // 2 == actual // 2), np.mean(guess % 2 == actual % 2), np.mean(guess == actual)]


@pytest.mark.parametrize(("model", "latency"), [(0, 0), (3, 10**9)])
def test_scores_equal_their_definitions(model, latency):
    ticks, chosen = random_market(2, 3000), Settings(EVERY_MODEL, rolling=250, latency=latency)
    outcome = predicted(order_batches(cut(ticks, range(0, len(ticks), 333)), chosen), chosen, [earlier_fit()])
    whole, latest = (
        tally.describe(tallies, EVERY_MODEL)[EVERY_MODEL[model]]
        for tallies in (outcome.scores.cumulative, outcome.scores.rolling)
    )
    classes = 2 * outcome.orders["side"] + outcome.orders["aggressive"]
    changes = np.append(False, np.diff(classes // 2) != 0)
    for table, scores, rolling in (
        (outcome.at_order, whole, latest),
        (outcome.as_published, whole["as_published"], latest["as_published"]),
    ):
        met = table[:, 1] > 0
        actual, p, changed = classes[met], four_classes(table[met], model), changes[met]
        guess = p.argmax(axis=1)
        assert [scores[m] for m in tally.MEASURES] == pytest.approx(shares(guess, actual))
        assert [rolling[m] for m in tally.MEASURES] == pytest.approx(shares(guess[-250:], actual[-250:]))
        assert scores["log_loss"] == pytest.approx(-np.log(p[np.arange(len(p)), actual]).mean())
        assert scores["brier"] == pytest.approx(((p - np.eye(4)[actual]) ** 2).sum(axis=1).mean())
        gaps = np.bincount((10 * p.max(axis=1)).astype(int), (guess == actual) - p.max(axis=1))
        assert scores["calibration_error"] == pytest.approx(np.abs(gaps).sum() / len(p))
        assert scores["side_changes"] == {
            "orders": changed.sum(),
            "side": shares(guess[changed], actual[changed])[0],
        }
        own, baseline = (
            np.where(met, four_classes(table, k).argmax(axis=1) == classes, np.nan)
            for k in (model, len(EVERY_MODEL) - 1)
        )
        assert scores["lead"]["global"] == pytest.approx(np.nanmean(own - baseline))
        for key, hits in (("interval", own), ("lead_interval", own - baseline)):
            blocks = hits[: len(hits) // 100 * 100].reshape(-1, 100).mean(axis=1)
            blocks, mean = blocks[~np.isnan(blocks)], np.nanmean(hits)
            margin = stats.t.ppf(0.975, len(blocks) - 1) * blocks.std(ddof=1) * np.sqrt(100 / met.sum())
            assert scores[key]["global"] == pytest.approx([mean - margin, mean + margin], abs=2e-4)
    assert not latency or not met.all()


def test_a_sessions_published_scores_do_not_depend_on_the_forecasts_of_the_session_before():
    chosen = Settings(EVERY_MODEL)
    (batch, *_) = (b for b in order_batches([random_market(2, 3000)], chosen) if len(b.orders) > 500)
    made, outcomes = Predictor().predict(batch, [earlier_fit()], chosen), batch.outcomes[NEXT_ORDER]
    late = replace(made, forecasts=made.forecasts._replace(fit=np.full_like(made.forecasts.fit, -1)))
    calm, delayed = (
        Scores.none(chosen).with_orders(first, outcomes).in_session("next").with_orders(made, outcomes)
        for first in (made, late)
    )
    assert len(batch.orders) % 100
    np.testing.assert_array_equal(calm.session, delayed.session)
    assert tally.describe(delayed.cumulative, EVERY_MODEL)["last-order"]["as_published"]["interval"]["global"]
    assert calm.cumulative["published_blocks"][0, 0, 0, 0] == calm.scored // 100


def test_the_curve_passes_through_the_published_score_and_covers_those_at_other_latencies():
    def scores_at(latency_ms):
        chosen = Settings(EVERY_MODEL, latency=latency_ms * 10**6)
        outcome = predicted(order_batches([random_market(2, 3000)], chosen), chosen, [earlier_fit()])
        return tally.describe(outcome.scores.cumulative, EVERY_MODEL)

    runs = {latency: scores_at(latency) for latency in (0, 100, 1000)}
    for model in EVERY_MODEL:
        curve = {point["latency_ms"]: point for point in runs[100][model]["latency_curve"]}
        published = runs[100][model]["as_published"]
        assert [curve[100][m] for m in tally.MEASURES] == [published[m] for m in tally.MEASURES]
        assert curve[100]["interval"] == pytest.approx(published["interval"]["global"])
        for latency in (0, 1000):
            low, high = curve[latency]["interval"]
            assert low < runs[latency][model]["as_published"]["global"] < high < low + 0.2


def auc(values, moves):
    rises, falls = values[moves > 0], values[moves < 0]
    return np.mean((rises[:, None] > falls) + 0.5 * (rises[:, None] == falls))


@pytest.mark.parametrize("latency", [0, 30_000_000])
def test_the_worth_of_forecasts_equals_a_direct_computation(latency):
    ticks, chosen = random_market(4, 12_000), Settings(EVERY_MODEL, latency=latency)
    outcome = predicted(order_batches(cut(ticks, range(0, len(ticks), 777)), chosen), chosen, [earlier_fit()])
    books, sampled = ticks[ticks.kind == BOOK], outcome.forecasts[::16]
    sampled = sampled[sampled[:, 0] + latency + 10**10 < ticks.time[-1] - NOON]
    four, issued = four_classes(sampled, 0), sampled[:, 0].astype(np.int64) + NOON
    signal = four[:, 3] - four[:, 1]

    def standing(instants):
        return books.time.searchsorted(instants, "right") - 1

    (bid, ask), (bid_size, ask_size) = books.book_price[:, :, 0].T, books.book_size[standing(issued), :, 0].T
    for horizon in describe_worth(outcome.scores.sums["worth"], "")["horizons"]:
        now, then = standing(issued + latency), standing(issued + latency + horizon["horizon_ms"] * 10**6)
        moves = ((bid + ask)[then] - (bid + ask)[now]) / 2 / (ask - bid)[now]
        assert (horizon["forecasts"], horizon["moved"]) == (len(moves), np.count_nonzero(moves))
        assert horizon["auc"] == pytest.approx(auc(signal, moves), abs=0.003)
        assert horizon["imbalance_auc"] == pytest.approx(
            auc((bid_size - ask_size) / (bid_size + ask_size), moves), abs=0.003
        )
        by_decile = [part.mean() for part in np.array_split(moves[signal.argsort()], 10)]
        assert [decile["move"] for decile in horizon["deciles"]] == pytest.approx(
            by_decile, abs=0.25 * moves.std()
        )


def test_a_forecast_is_worth_nothing_on_a_random_walk():
    ticks, random = random_market(4, 60_000), np.random.default_rng(0)
    # Each tick of the book takes the prices to a place of their own, whatever the orders have done.
    walk = np.cumsum(random.choice([-1, 1], len(ticks)) * (ticks.kind == BOOK)) * CENT
    last_book = np.maximum.accumulate(np.arange(len(ticks)) * (ticks.kind == BOOK))
    shift = walk + 5000 * CENT - ticks.book_price[last_book, :, 0].sum(axis=1) // 2
    ticks.book_price[:] += shift[:, None, None]
    ticks.price[:] += shift
    chosen = Settings(EVERY_MODEL)
    worth = predicted(order_batches([ticks], chosen), chosen, [earlier_fit()]).scores.sums["worth"]
    for horizon in describe_worth(worth, "")["horizons"][:2]:
        assert horizon["moved"] > 1500
        assert [horizon["auc"], horizon["imbalance_auc"]] == pytest.approx([0.5, 0.5], abs=0.035)
