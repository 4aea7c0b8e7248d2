"""Values and times at which a `Forecaster` could give a plausible wrong forecast."""

import json
import math
from decimal import Decimal

import numpy as np
import pytest
from command_line import tickratio
from feeds import day_of, forecasts_of, save_lines
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import DAY, NOON

from tickratio import Forecaster, InputError, load_fit
from tickratio.engine.forecast.single import decimal_level
from tickratio.engine.market import SECOND

LINES, T = day_of("X", 1, 1500), NOON + DAY


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guards")
    ticks = save_lines(folder / "ticks.jsonl", day_of("X", 0, 4000))
    tickratio("fit", ticks, "--params", folder / "fits", "--horizon", "1s")
    return folder / "fits"


@pytest.fixture
def fit(store):
    return load_fit(min(store.glob("X/*")))


def forecasts(fit, number, as_quotes=False):
    forecaster, found = Forecaster(fit), []
    for tick in map(json.loads, LINES):
        if tick["type"] == "trade":
            forecaster.trade(tick["time"], number(tick["price"]), number(tick["size"]), tick["side"])
            continue
        bids, asks = ([list(map(number, level)) for level in tick[side]] for side in ("bids", "asks"))
        if as_quotes:
            found.append(forecaster.quote(tick["time"], *bids[0], *asks[0]))
        else:
            found.append(forecaster.book(tick["time"], bids, asks))
    return found


@pytest.mark.parametrize("as_quotes", [False, True])
@pytest.mark.parametrize(
    "single", [np.float32, lambda value: float(np.float32(value))], ids=["as", "widened"]
)
def test_float32_gives_the_forecasts_of_its_decimals(fit, single, as_quotes):
    assert forecasts(fit, single, as_quotes) == forecasts(fit, float, as_quotes)


@settings(max_examples=300)
@given(digits=st.integers(1, 999_999), places=st.integers(0, 8))
def test_every_decimal_of_six_digits_comes_back_from_float32(digits, places):
    price = float(Decimal(digits).scaleb(-places))
    assert (
        decimal_level()(float(np.float32(price)), 1.0) == decimal_level()(price, 1.0) == (price, 1.0, False)
    )


def test_a_price_that_float32_cannot_hold_is_refused(fit):
    with pytest.raises(InputError, match=r"float32.*float64"):
        Forecaster(fit).quote(T, np.float32(17_000.127), 1, np.float32(17_000.131), 1)
    assert Forecaster(fit).quote(T, 110 + 5 / 128, 1, 110 + 7 / 128, 1), "a Treasury's prices are exact"


@pytest.mark.parametrize(
    "wrong", [10**30, -(10**400), 10**5000, math.nan, math.inf, np.float64("nan")], ids=type
)
def test_huge_numbers_and_nan_are_refused_wherever_they_stand(fit, wrong):
    forecaster = Forecaster(fit)
    forecasts_of(forecaster, LINES[:1200])
    now, saved = forecaster.status.time, forecaster.save()
    calls = [
        (forecaster.quote, [now, 10.0, 3, 10.02, 4, now], (0, 1, 3, 5)),
        (forecaster.trade, [now, 10.0, 3, "buy", now], (0, 1, 3, 4)),
        (forecaster.level, [now, "bid", 10.0, 3, now], (0, 1, 2, 4)),
        (forecaster.book, [now, [(10.0, 3)], [(10.02, 4)], now], (0, 1, 2, 3)),
        (forecaster.within, ["1s", now], (0, 1)),
    ]
    for call, arguments, places in calls:
        for place in places:
            with pytest.raises(InputError):
                call(*arguments[:place], wrong, *arguments[place + 1 :])
    with pytest.raises(InputError):
        forecaster.book(now, [(wrong, 3)], [])
    if wrong != 10**30:
        with pytest.raises(InputError, match="size"):
            forecaster.trade(now, 10.0, wrong)
    assert forecaster.save() == saved


def test_within_waits_until_ready_on_every_day(fit):
    forecaster = Forecaster(fit)
    for day in (1, 2):
        ready_at = []
        for line in day_of("X", day, 900):
            forecasts_of(forecaster, [line])
            assert (forecaster.within("1s") is not None) == forecaster.status.ready
            ready_at += [forecaster.status.time - NOON - day * DAY] * forecaster.status.ready
        assert 90 * SECOND <= ready_at[0] < 93 * SECOND


def test_within_stops_where_a_silence_would_be_a_gap(fit, store, tmp_path):
    forecaster = Forecaster(fit)
    forecasts_of(forecaster, LINES)
    last = forecaster.status.time
    alive = next(s for s in range(3600) if forecaster.within("1s", last + (s + 1) * SECOND) is None)
    for silence in (alive, alive + 1):
        again = json.loads(LINES[-1]) | {"time": last + silence * SECOND}
        ticks = save_lines(tmp_path / f"{silence}.jsonl", [*LINES, json.dumps(again).encode()])
        said = tickratio("replay", ticks, "--params", store, "--out", tmp_path / str(silence)).err
        assert ("gap with no tick" in said) == (silence > alive)


def test_the_fits_price_multiplier_applies_to_the_prices_given(fit, tmp_path):
    def in_hundreds(line):
        tick = json.loads(line)
        if tick["type"] == "trade":
            return json.dumps(tick | {"price": round(tick["price"] / 100, 4)}).encode()
        levels = {side: [[round(p / 100, 4), size] for p, size in tick[side]] for side in ("bids", "asks")}
        return json.dumps(tick | levels).encode()

    ticks = save_lines(tmp_path / "ticks.jsonl", list(map(in_hundreds, day_of("X", 0, 4000))))
    tickratio("fit", ticks, "--params", tmp_path / "fits", "--multiply-prices", 100)
    multiplied = Forecaster(load_fit(min(tmp_path.glob("fits/X/*"))))
    expected = forecasts_of(Forecaster(fit), LINES)
    np.testing.assert_allclose(forecasts_of(multiplied, map(in_hundreds, LINES)), expected, atol=1e-6)
    with pytest.raises(InputError, match="--multiply-prices"):
        multiplied.use(fit)


@pytest.mark.parametrize(("days", "is_old"), [(31, False), (100, True)])
def test_a_fit_of_months_ago_gets_a_warning(fit, store, days, is_old, tmp_path, caplog):
    lines, forecaster = day_of("X", days, 1500), Forecaster(fit)
    forecasts_of(forecaster, lines)
    ticks = save_lines(tmp_path / "ticks.jsonl", lines)
    texts = (
        caplog.text,
        " ".join(forecaster.status.warnings),
        tickratio("replay", ticks, "--params", store, "--out", tmp_path / "run").err,
        tickratio("timing", ticks, "--params", store, "--latency", 0).err,
    )
    assert ["days older than the ticks" in " ".join(text.split()) for text in texts] == [is_old] * 4
