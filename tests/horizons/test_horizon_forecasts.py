"""Forecasts are the same one by one as in batches, alike for both sides, and blind to the future."""

import numpy as np
import pytest
from made_up_sessions import (
    OPEN,
    earlier_fit,
    mirrored,
    replayed,
    session,
    top_at,
    tops_of,
    until,
)

from tickratio.engine.compiled import plain_kernel
from tickratio.engine.covariates.book_memory import no_book_memory, remember_top
from tickratio.engine.covariates.order_memory import no_order_memory, remember_order
from tickratio.engine.covariates.related import CONSOLIDATED
from tickratio.engine.covariates.scales import NO_SCALES
from tickratio.engine.horizons.covariates import MIRROR, NAMES, SIGNS, fill_covariates
from tickratio.engine.horizons.instants import CLOCK_STEP, ON_THE_CLOCK, Sampling, Walk
from tickratio.engine.horizons.memory import no_horizon_memory, remember_horizon_order, remember_horizon_top
from tickratio.engine.horizons.model import HORIZON_WORK, forecast_of
from tickratio.engine.market import MILLISECOND, SECOND

SHORT = {"seconds": 400, "pause": (150, 250)}


def covariates(ticks, sampling=ON_THE_CLOCK, size=50_000):
    walk, times, rows = Walk(), [], []
    for batch in ticks.batches(size):
        walk.add(batch)
        for instants, x in walk.instants(batch.clock, ticks.spans, earlier_fit().scales, sampling):
            times.append(instants["time"].copy())
            rows.append(x.copy())
    return np.concatenate(times), np.concatenate(rows)


@plain_kernel
def step(book, orders, memory, tops, events, scales, top, related, model, time, work):
    for event in events:
        remember_order(orders[0], event, scales[0])
        remember_horizon_order(memory[0], event)
    for each in tops:
        remember_top(book[0], each)
        remember_horizon_top(memory[0], each)
    fill_covariates(book[0], orders[0], memory[0], top[0], related[0], model[0].scales, time, work[0].named)
    return forecast_of(model[0], work[0].values)


def test_the_clock_has_every_step_of_trading_with_a_sound_book():
    ticks = session(1, **SHORT)
    tops, steps = tops_of(ticks), [t for span in ticks.spans for t in range(*span, CLOCK_STEP)]
    expected = [time for time in steps if top_at(tops, time)["state"] == 0]
    assert 0.9 * len(steps) < len(expected) < len(steps)
    assert covariates(ticks, size=7)[0].tolist() == expected


def test_one_instant_at_a_time_gives_the_bits_of_a_batch_and_changes_nothing():
    ticks, model = session(1, **SHORT), earlier_fit().models[SECOND]
    tops, events, forecasts = tops_of(ticks), ticks.provisional, replayed(ticks, earlier_fit())[0]
    state, work = (
        (no_book_memory(tops[:1]), no_order_memory(), no_horizon_memory(tops[:1])),
        np.zeros(1, HORIZON_WORK),
    )
    top = event = 0
    for row in forecasts:
        new_tops = tops[top : (top := tops["time"].searchsorted(row["time"], "right"))]
        new_events = events[event : (event := events["known_at"].searchsorted(row["time"], "right"))]
        rest = NO_SCALES, tops[top - 1 : top], np.zeros(1, CONSOLIDATED), model
        assert step(*state, new_tops, new_events, *rest, row["time"], work) == tuple(row["forecasts"][0])
    before = [memory.tobytes() for memory in state]
    later = [
        step(*state, tops[:0], events[:0], *rest, row["time"] + s * SECOND, work) for s in (1, 60, 10**6)
    ]
    assert [memory.tobytes() for memory in state] == before
    assert later[0] != later[1] == later[2]
    assert all(0.001 < chance < 0.999 for chance in later[2][:5])


@pytest.mark.parametrize("sampling", [Sampling(SECOND, 3), Sampling(CLOCK_STEP, 1, last_of_time=True)])
def test_covariates_do_not_depend_on_batches(sampling):
    whole, cut = (covariates(session(1, **SHORT), sampling, size) for size in (50_000, 1))
    assert (whole[0] % CLOCK_STEP).any()
    assert np.array_equal(whole[0], cut[0])
    assert np.array_equal(whole[1], cut[1])


@pytest.mark.parametrize("milliseconds", [30_000, 77_777, 260_010])
def test_cutting_the_stream_leaves_earlier_forecasts_unchanged(milliseconds):
    ticks, time = session(1, **SHORT), OPEN + milliseconds * MILLISECOND
    whole, cut = (replayed(each, earlier_fit())[0] for each in (ticks, until(ticks, time)))
    assert len(cut) > 100
    assert np.array_equal(cut, whole[whole["time"] <= time])


def test_settled_orders_have_no_part_in_a_forecast():
    ticks = session(1, **SHORT)
    with_them, without = (
        replayed(each, earlier_fit()) for each in (ticks, ticks._replace(orders=ticks.orders[:0]))
    )
    assert np.array_equal(with_them[0], without[0])
    assert with_them[1]["any_buy"].any()


def with_related_book(ticks):
    """It shows the book's own quotes of 5 s before, and is not in use for the first minute."""
    tops = tops_of(ticks)
    tops = tops[(tops["state"] == 0) & (tops["time"] > OPEN + 60 * SECOND)]
    related = np.zeros(len(tops), CONSOLIDATED)
    for name in ("bid", "ask", "bid_size", "ask_size"):
        related[name] = tops[name]
    related["time"] = tops["time"] + 5 * SECOND
    related["returns"][1:] = np.diff(tops["bid"] + tops["ask"])[:, None]
    related["volatility"] = np.abs(related["returns"])
    return ticks._replace(related=related)


def test_a_mirrored_market_gives_mirrored_forecasts():
    ticks = session(1, **SHORT)
    both = map(with_related_book, (ticks, mirrored(ticks)))
    x, turned = (covariates(each, Sampling(CLOCK_STEP, 1))[1] for each in both)
    assert (x[:, 1:].std(axis=0) > 0.005).all()
    assert turned == pytest.approx(x[:, MIRROR] * SIGNS, abs=1e-9)
    own, other = (replayed(each, earlier_fit())[0]["forecasts"] for each in (ticks, mirrored(ticks)))
    assert other[..., :4] == pytest.approx(own[..., [1, 0, 3, 2]])
    assert other[..., 4] == pytest.approx(1 - own[..., 4])
    assert other[..., 5:] == pytest.approx(-own[..., [6, 5]])
    assert (own[..., 2:4] <= own[..., :2]).all()


def test_covariates_are_free_of_units():
    ticks, usual = session(1, **SHORT), earlier_fit().scales
    tops, provisional, scales = tops_of(ticks), ticks.provisional.copy(), usual.copy()
    for rows, names in (
        (tops, ("bid", "ask", "gaps")),
        (provisional, ("price",)),
        (scales, ("median_spread",)),
    ):
        for name in names:
            rows[name] *= 8
    for rows, name in ((tops, "bid_size"), (tops, "ask_size"), (provisional, "size"), (scales, "lot")):
        rows[name] *= 0.001
    scales["log_lot"], walk = np.log(scales["lot"]), Walk()
    for batch in ticks._replace(tops=lambda: [tops], provisional=provisional).batches():
        walk.add(batch)
    x = np.concatenate([x.copy() for _, x in walk.instants(batch.clock, ticks.spans, scales)])
    assert x == pytest.approx(covariates(ticks)[1], abs=1e-9)


def test_rates_and_sums_match_their_definitions():
    ticks, usual = session(2, 300), earlier_fit().scales[0]
    (times, x), tops, orders = covariates(ticks), tops_of(ticks)[1:], ticks.orders
    buys = orders["time"][orders["side"] == 1]
    for time, row in list(zip(times, x, strict=True))[100::97]:
        named, watched = (
            dict(zip(NAMES, row, strict=True)),
            64 * -np.expm1((orders["time"][0] - time) / SECOND / 64),
        )

        def decayed(times, values, seconds, time=time):
            return (values * np.exp(np.minimum(times - time, 0) / SECOND / seconds))[times <= time].sum()

        count, active = (
            decayed(orders["time"], 1, 64),
            decayed(buys, np.diff(buys, prepend=0).clip(max=SECOND) / SECOND, 64),
        )
        volume = np.sqrt(orders["size"])
        signed = decayed(orders["time"], volume * (2 * orders["side"] - 1), 16)
        widening = decayed(tops["time"][1:], np.diff(np.log(tops["ask"] - tops["bid"])), 64)
        expected = {
            "order_rate_64s": np.log((count + 2) / (watched * usual["order_rate"] + 2)),
            "buy_active_64s": np.log((active + 2) / (watched * usual["active_rate"] + 2)),
            "buy_orders_4s": np.log1p(decayed(buys, 1, 4)),
            "signed_volume_16s": signed / (decayed(orders["time"], volume, 16) + 1),
            "widening_64s": widening / (1 + abs(widening) / 4),
        }
        assert {name: named[name] for name in expected} == pytest.approx(expected, abs=1e-8)


def test_rates_are_usual_in_the_first_seconds_and_after_a_break():
    times, x = covariates(session(3, 1500, pause=(300, 1200)))
    for first in (0, 1200):
        rows = (times >= OPEN + first * SECOND) & (times < OPEN + (first + 20) * SECOND)
        for name in ("order_rate_64s", "buy_active_1024s", "sell_active_1024s"):
            assert abs(x[rows, NAMES.index(name)]).max() < 1.3
