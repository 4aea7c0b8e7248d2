import numpy as np
import pytest
from made_up import EVERY_MODEL, cut, earlier_fit, order_batches, predicted, random_market
from scipy import stats

from tickratio.engine.scoring import tally
from tickratio.engine.settings import Settings


def four_classes(rows, model):
    buy, if_buy, if_sell = rows[:, 2 + 3 * model : 5 + 3 * model].T
    return np.column_stack([(1 - buy) * (1 - if_sell), (1 - buy) * if_sell, buy * (1 - if_buy), buy * if_buy])


def shares(guess, actual):
    return [np.mean(guess // 2 == actual // 2), np.mean(guess % 2 == actual % 2), np.mean(guess == actual)]


@pytest.mark.parametrize("model", [0, 3])
def test_scores_equal_their_definitions(model):
    ticks, chosen = random_market(2, 3000), Settings(EVERY_MODEL, rolling=250)
    outcome = predicted(order_batches(cut(ticks, range(0, len(ticks), 333)), chosen), chosen, [earlier_fit()])
    scores = tally.describe(outcome.scores.cumulative, EVERY_MODEL)[EVERY_MODEL[model]]
    actual, p = (
        2 * outcome.orders["side"] + outcome.orders["aggressive"],
        four_classes(outcome.at_order, model),
    )
    guess, rows = p.argmax(axis=1), np.arange(len(p))

    assert [scores[m] for m in tally.MEASURES] == pytest.approx(shares(guess, actual))
    assert scores["log_loss"] == pytest.approx(-np.log(p[rows, actual]).mean())
    assert scores["brier"] == pytest.approx(((p - np.eye(4)[actual]) ** 2).sum(axis=1).mean())
    gaps = np.bincount((10 * p.max(axis=1)).astype(int), (guess == actual) - p.max(axis=1))
    assert scores["calibration_error"] == pytest.approx(np.abs(gaps).sum() / len(p))
    changed = np.flatnonzero(np.diff(actual // 2)) + 1
    assert scores["side_changes"] == {
        "orders": len(changed),
        "side": shares(guess[changed], actual[changed])[0],
    }

    met, published = outcome.as_published[:, 1] > 0, four_classes(outcome.as_published, model).argmax(axis=1)
    assert [scores["as_published"][m] for m in tally.MEASURES] == pytest.approx(
        shares(published[met], actual[met])
    )
    sampled = met & (rows % 5 == 0)
    assert scores["latency_curve"][0]["global"] == pytest.approx(
        shares(published[sampled], actual[sampled])[2]
    )

    rolling = tally.describe(outcome.scores.rolling, EVERY_MODEL)[EVERY_MODEL[model]]
    assert [rolling[m] for m in tally.MEASURES] == pytest.approx(shares(guess[-250:], actual[-250:]))

    ahead = (guess == actual) * 1.0 - (
        four_classes(outcome.at_order, len(EVERY_MODEL) - 1).argmax(axis=1) == actual
    )
    for key, hits in (("interval", guess == actual), ("lead_interval", ahead)):
        blocks = hits[: len(hits) // 100 * 100].reshape(-1, 100).mean(axis=1)
        margin = stats.t.ppf(0.975, len(blocks) - 1) * blocks.std(ddof=1) * np.sqrt(100 / len(hits))
        assert scores[key]["global"] == pytest.approx([hits.mean() - margin, hits.mean() + margin], abs=2e-4)
