"""The recursions against slow, direct sums."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import (
    CENT,
    EVERY_MODEL,
    cut,
    earlier_fit,
    order_batches,
    predicted,
    random_market,
    session_data,
    ticks_of,
)

from tickratio.engine import covariate
from tickratio.engine.covariates.order_memory import events_of, no_order_memory
from tickratio.engine.covariates.table import Table
from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitting import fit_sessions
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import BOOK, TRADE

STREAMS = {4: [(0, 1)], 5: [(0, 0)], 6: [(1, 1)], 7: [(1, 0)], 8: [(0, 0), (0, 1)], 9: [(1, 0), (1, 1)]}


def table_of(data, fit):
    return Table.of(data.book_features, events_of(data.orders), 0, no_order_memory(), fit.scales, fit.packed)


def excitation(orders, instant, kinds, beta):
    times = {
        int(o["begin"]) for o in orders if (o["side"], o["aggressive"]) in kinds and o["begin"] < instant
    }
    return sum(math.exp(-beta * (instant - time) / SECOND) for time in times)


def paper_covariates(data, i, document):
    view, sign = data.book_features[i], 2.0 * data.orders[i - 1]["side"] - 1 if i else 0.0
    wide = (view["ask"] - view["bid"]) // CENT > round(100 * document["median_spread"], 6)
    z = {"Z0": 1, "Z2": sign, "Z3": sign if wide else -sign}
    z["Z1"] = (view["bid_size"] - view["ask_size"]) / (view["bid_size"] + view["ask_size"])
    for digit, kinds in STREAMS.items():
        h = document["hawkes"][f"Z{digit}"]
        z[f"Z{digit}"] = math.log(
            h["mu"] + h["alpha"] * excitation(data.orders[:i], view["time"], kinds, h["beta"])
        )
    return z


def expected_probabilities(model, z, data, i):
    def score(ratio):
        return np.array([z[name] for name in ratio["covariates"]]) @ ratio["coefficients"]

    if model["kind"] == "marked":
        return [1 / (1 + math.exp(-score(model[ratio]))) for ratio in ("side", "buy", "sell")]
    if model["kind"] == "ratio":
        w = np.exp([0, *score(model["classes"])])
    else:
        w = np.array(model["mu"])
        for to, source in itertools.product(range(4), repeat=2):
            left = excitation(
                data.orders[:i], data.orders[i]["begin"], [divmod(source, 2)], model["beta"][to][source]
            )
            w[to] += model["alpha"][to][source] * left
    return [w[2:].sum() / w.sum(), w[3] / w[2:].sum(), w[1] / w[:2].sum()]


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_streamed_probabilities_equal_the_formulas(seed):
    ticks, chosen, document = random_market(seed, 4000), Settings(EVERY_MODEL), earlier_fit().document
    batches = order_batches(cut(ticks, range(0, len(ticks), 700)), chosen)
    data, streamed = (
        session_data(batches),
        predicted(cut(ticks, range(0, len(ticks), 700)), chosen, [earlier_fit()]).at_order[:, 2:],
    )
    for i in (0, 1, 2, 50, 51, 52, 1200, len(data.orders) - 1):
        z, by_model = paper_covariates(data, i, document), streamed[i].reshape(-1, 3)
        for name, probabilities in zip(EVERY_MODEL[1:-1], by_model[1:-1], strict=True):
            assert probabilities == pytest.approx(
                expected_probabilities(document["models"][name], z, data, i), abs=1e-9
            )
        last = data.orders[i - 1]
        assert by_model[-1].tolist() == (
            [last["side"], last["aggressive"], last["aggressive"]] if i else [0.5] * 3
        )


def test_decayed_counts_equal_direct_sums():
    ticks = random_market(5, 500)
    data, books = session_data(order_batches(cut(ticks, range(0, 700, 37)))), ticks[ticks.kind == BOOK]
    table = table_of(data, earlier_fit())
    moved, added = np.diff(books.book_price[:, :, 0], axis=0), np.diff(books.book_size[:, :, 0], axis=0)
    events = {
        "bid_additions": (moved[:, 0] == 0) & (added[:, 0] > 0),
        "ask_removals": (moved[:, 1] == 0) & (added[:, 1] < 0),
        "ask_advances": moved[:, 1] < 0,
        "bid_retreats": moved[:, 0] < 0,
    }
    first_fills = ticks.time[1:][(ticks.kind[1:] == TRADE) & (np.diff(ticks.time) > 10**7)]
    rows = np.unique(data.orders["time"].searchsorted(first_fills))
    rows = rows[data.orders["begin"][rows] == data.orders["time"][rows]]
    assert len(rows) > 50
    for scale, decay in (("4s", 0.25), ("250ms", 4), ("16ms", 64), ("1ms", 1024)):
        times = {name: books.time[1:][happened] for name, happened in events.items()}
        times["buy_aggressive"] = data.orders["begin"][(data.orders["side"] == 1) & data.orders["aggressive"]]
        for name, when in times.items():
            direct = [np.exp(-decay * (t - when[when < t]) / SECOND).sum() for t in data.orders["time"][rows]]
            assert table.columns([f"{name}_{scale}"])[rows, 0] == pytest.approx(np.sqrt(direct), abs=2e-4)


def test_the_further_covariates_on_a_small_book():
    deep = [(100, 10), (98, 30), (97, 60)], [(102, 5), (103, 7)]
    rows = [
        (0, "book", *deep),
        *((1000, "trade", 1, 102, 2), (1000, "level", 1, 102, 3)),
        *((2000, "trade", 0, 100, 2), (2000, "level", 0, 100, 8)),
        *((2500, "level", 1, 102, 0), (2900, "trade", -1, 102, 1)),  # a cancellation, and a hidden execution
        *((3000, "trade", 0, 100, 1), (3000, "level", 0, 100, 7)),
    ]
    fit, table = earlier_fit(), table_of(session_data(order_batches([ticks_of(*rows)])), earlier_fit())
    spread, lot, move = fit.scales.median_spread / CENT, fit.scales.lot, 0.5 * math.exp(-0.25 * 0.5)
    expected = {
        "bid_log_gap": math.log1p(2 / spread),
        "bid_log_second_queue": math.log1p(30 / lot),
        "bid_log_depth": math.log1p(90 / lot),
        "ask_log_depth": 0,
        "ask_log_age": math.log(0.5001),
        "mid_return_4s": move / (spread + move),
        "signed_hidden_lately": 1 / 1.1,
        "second_last_sign": 1,
        "last_repeated_size": 1,
        "last_repeated_side": 0,
    }
    assert table.columns(list(expected))[-1] == pytest.approx(list(expected.values()), abs=1e-5)
    assert table.context.bid_prices[:3, -1] == pytest.approx([1, 0.98, 0.97])
    assert table.context.bid_sizes[:, -1].tolist() == [8, 30, 60, 0, 0]


def test_clearing_odds_are_the_share_of_orders_that_would_empty_the_queue():
    data = session_data(order_batches([random_market(5, 2000)]))
    fit = Fit(fit_sessions("X", [data], Settings(("last-order",)), "session"), ("last-order",))
    odds = table_of(data, fit).columns(["ask_clearing_odds"])[:, 0]
    shares = [(data.orders["size"] >= queue).mean() for queue in data.book_features["ask_size"]]
    assert 1 / (1 + np.exp(-odds)) == pytest.approx(shares, abs=1e-3)


def test_the_extended_model_treats_buyers_and_sellers_alike():
    ticks, models = random_market(11, 800), ("marked-extended", "last-order")
    mirrored = replace(ticks[np.arange(len(ticks))], book_size=ticks.book_size[:, ::-1].copy())
    mirrored.book_price[:], mirrored.price[:] = (
        2002 * CENT - ticks.book_price[:, ::-1],
        2002 * CENT - ticks.price,
    )
    mirrored.side[:] = 1 - ticks.side
    data = session_data(order_batches([random_market(1, 3000)]))
    document = fit_sessions("X", [data], Settings(models), "session") | {"end_ns": 0, "serves_from_ns": 0}
    document["hawkes"] = dict.fromkeys(document["hawkes"], document["hawkes"]["Z8"])
    document["models"]["marked-extended"]["side"]["coefficients"][0] = 0
    side = document["models"]["marked-extended"]["side"]
    fits, chosen = [Fit(document, models)], Settings(models)
    plain, other = (predicted([t], chosen, fits).at_order[:, 2:5] for t in (ticks, mirrored))
    assert np.count_nonzero(side["coefficients"]) > 60
    assert other[:, 0] == pytest.approx(1 - plain[:, 0], abs=1e-6)
    assert other[1:, 1] == pytest.approx(plain[1:, 2], abs=1e-6)


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        (lambda context: np.roll(context.last_sign, -1), "look-ahead"),
        (lambda context: context.bid_size - context.bid_size.mean(), "look-ahead"),
        (lambda context: np.full(len(context), np.nan), "finite"),
        (lambda context: 1.0, "one finite number for each"),
    ],
)
def test_a_faulty_covariate_is_refused(definition, message):
    definition.__name__ = "faulty"
    covariate(definition)
    data = session_data(order_batches([random_market(5, 500)]))
    with pytest.raises(InputError, match=message):
        fit_sessions("X", [data], Settings(("marked-1-1-1+faulty", "last-order")), "session")


@pytest.mark.parametrize("damage", ["one order", "two orders", "only buys", "separated", "constant"])
def test_degenerate_days_give_finite_parameters_and_a_warning(damage):
    ticks = random_market(5, 600)
    data = session_data(order_batches([ticks]))
    count = {"one order": 1, "two orders": 2}.get(damage)
    data = replace(
        data,
        orders=data.orders[:count],
        book_features=data.book_features[:count],
        standing=data.standing[:count],
    )
    if damage == "only buys":
        data.orders["side"] = data.orders["aggressive"] = 1
    elif damage == "separated":
        data.orders["side"] = data.book_features["bid_size"] > data.book_features["ask_size"]
    elif damage == "constant":
        data.book_features["bid_size"] = data.book_features["ask_size"] = data.orders["size"] = 1
    chosen = Settings(EVERY_MODEL)
    document = fit_sessions("X", [data], chosen, "session")
    probabilities = predicted(
        [ticks], chosen, [Fit(document | {"end_ns": 0, "serves_from_ns": 0}, EVERY_MODEL)]
    ).at_order[:, 2:]
    assert document["warnings"]
    assert ((probabilities >= 0) & (probabilities <= 1)).all()
