import numpy as np
import pytest
from made_up import CENT, EVERY_MODEL, NOON, cut, earlier_fit, order_batches, predicted, random_market
from scipy import stats

from tickratio.engine.scoring import tally
from tickratio.engine.scoring.worth import describe_worth
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import BOOK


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
