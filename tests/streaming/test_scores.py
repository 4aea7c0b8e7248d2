import numpy as np
import pytest
from made_up import DAY, EVERY_MODEL, NOON, cut, earlier_fit, predicted, random_market
from scipy import stats

from tickratio.engine.models.fit import Fit
from tickratio.engine.scoring import tally
from tickratio.engine.settings import Settings


def four_classes(rows, model):
    buy, if_buy, if_sell = rows[:, 2 + 3 * model : 5 + 3 * model].T
    return np.column_stack([(1 - buy) * (1 - if_sell), (1 - buy) * if_sell, buy * (1 - if_buy), buy * if_buy])


def shares(guess, actual):
    return [np.mean(guess // 2 == actual // 2), np.mean(guess % 2 == actual % 2), np.mean(guess == actual)]


@pytest.mark.parametrize(("model", "latency"), [(0, 0), (3, 10**9)])
def test_scores_equal_their_definitions(model, latency):
    ticks, chosen = random_market(2, 3000), Settings(EVERY_MODEL, rolling=250, latency=latency)
    outcome = predicted(cut(ticks, range(0, len(ticks), 333)), chosen, [earlier_fit()])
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
    days = [random_market(2, 3000), random_market(2, 3000, start=NOON + DAY)]
    late = Fit(earlier_fit().document | {"serves_from_ns": NOON + DAY // 2}, EVERY_MODEL)
    calm, delayed = (predicted(days, chosen, [fit]).scores for fit in (earlier_fit(), late))
    assert calm.earlier["confusion"][0].sum() % 100
    assert not delayed.earlier["published"].any()
    np.testing.assert_array_equal(calm.session, delayed.session)
    assert tally.describe(delayed.cumulative, EVERY_MODEL)["last-order"]["as_published"]["interval"]["global"]
    assert calm.cumulative["published_blocks"][0, 0, 0, 0] == calm.scored // 100


def test_the_curve_passes_through_the_published_score_and_covers_those_at_other_latencies():
    def scores_at(latency_ms):
        chosen = Settings(EVERY_MODEL, latency=latency_ms * 10**6)
        outcome = predicted([random_market(2, 3000)], chosen, [earlier_fit()])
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
