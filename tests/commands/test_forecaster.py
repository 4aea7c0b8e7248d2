"""The embedded forecaster, against `replay --forecasts` and `live`."""

import json
import math
import pickle

import numpy as np
import pytest
from background import Background
from command_line import tickratio
from feeds import day_of, health, save_lines
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import DAY, NOON, jostled, random_market

from tickratio import Forecaster, InputError, Run, load_fit
from tickratio.replay.messages.codec import encode_ticks

MODEL, COLUMNS = "marked-extended", ["p_buy", "p_aggressive_if_buy", "p_aggressive_if_sell"]
T = NOON + DAY


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """One of the day before, and one that ends in the midst of the day that is forecast."""
    folder = tmp_path_factory.mktemp("fits")
    ticks = save_lines(folder / "ticks.jsonl", day_of("X", events=1500) + day_of("X", 1, events=400, seed=7))
    tickratio("fit", ticks, "--params", folder / "fits", "--models", f"{MODEL},hawkes")
    return folder / "fits"


@pytest.fixture
def forecaster(fits):
    forecaster = Forecaster(load_fit(min(fits.glob("X/*"))))
    assert forecaster.quote(T, 10.0, 3, 10.02, 4)
    return forecaster


def feed(forecaster, message):
    time, kind, received = message["time"], message["type"], message.get("received", 0)
    if kind == "trade":
        return forecaster.trade(time, message["price"], message["size"], message.get("side"), received)
    return forecaster.book(time, message["bids"], message["asks"], received)


def table_of(run, model=MODEL):
    rows = Run(run).forecasts.to_pandas().query("model == @model")
    return dict(zip(rows.time.astype("int64"), rows[COLUMNS].to_numpy().tolist(), strict=True))


def assert_close(first, second):
    assert list(first) == list(second)
    np.testing.assert_allclose(list(first.values()), list(second.values()), atol=1e-5)


@settings(max_examples=3)
@given(
    seed=st.integers(0, 1000),
    rule=st.sampled_from(["feed", "match"]),
    model=st.sampled_from([MODEL, "hawkes"]),
    restarts=st.sets(st.integers(0, 1200), max_size=5),
)
def test_forecaster_live_and_replay_agree(kafka, fits, tmp_path_factory, seed, rule, model, restarts):
    folder, stored = tmp_path_factory.mktemp("agree"), [load_fit(path) for path in sorted(fits.glob("X/*"))]
    days = (jostled(random_market(seed + day, 900 // day**2, rule, NOON + day * DAY), seed) for day in (1, 2))
    lines = [line for ticks in days for line in encode_ticks(ticks)]

    def started():
        forecaster = Forecaster(stored[0], model)
        forecaster.use(stored[1])
        return forecaster

    forecaster, embedded, clock, last = started(), {}, 0, None
    for number, message in enumerate(map(json.loads, lines)):
        if number in restarts:
            saved, forecaster = forecaster.save(), started()
            forecaster.restore(saved)
        forecast, clock = feed(forecaster, message), max(clock, message["time"])
        if forecast and forecast != last:
            embedded[clock] = last = forecast

    options = "--params", fits, "--warmup", 0
    tickratio(
        "replay",
        save_lines(folder / "ticks.jsonl", lines),
        "--out",
        folder / "replay",
        "--forecasts",
        *options,
    )
    replayed = table_of(folder / "replay", model)
    assert len(replayed) > 500
    # A forecast that equals the last in every digit cannot be told from it.
    assert len(embedded) > 0.95 * len(replayed) or model == "hawkes"
    assert_close(embedded, {time: replayed[time] for time in embedded})

    # A running flow, whose batches fall as they may. It is killed once, and publishes at once.
    topic, run = kafka.topic(), folder / "live"
    source = "--brokers", kafka.address, "--topic", topic, "--idle", "1h", "--snapshot-every", "50ms"
    published, sent = {}, 0
    for part, stop in enumerate((max(restarts, default=500) + 1, len(lines))):
        live = Background(
            ("live", *source, "--out", run, "--no-refit", "--stdout", *options), folder / f"log-{part}"
        )
        try:
            live.until(lambda live=live: health(run)["pid"] == live.process.pid)
            for first in range(sent, stop, 97):
                kafka.send(topic, lines[first : min(first + 97, stop)])
            clock, sent = max(json.loads(line)["time"] for line in lines[:stop]), stop
            wanted = max((time for time in replayed if time < clock + (stop == len(lines))), default=None)
            live.until(lambda live=live, wanted=wanted: not wanted or f"/forecast/{wanted}" in live.out)
        finally:
            live.kill()
        documents = (json.loads(line) for line in live.out.splitlines() if line.endswith("}}}"))
        published |= {
            d["time"]: list(d["models"][model].values()) for d in documents if d["type"] == "forecast"
        }
    assert_close(dict(sorted(published.items())), replayed)


def test_quotes_levels_and_books_are_one_book(fits):
    fit = load_fit(min(fits.glob("X/*")))
    by_quote, by_side, by_level, by_book = (Forecaster(fit) for _ in range(4))
    assert by_side.quote(T, 10.0, 3, None, None) is None
    assert by_level.level(T, "bid", 10.0, 3) is None
    expected = by_book.book(T, [(10.0, 3)], [(10.02, 4)])
    assert by_quote.quote(T, 10.0, 3, 10.02, 4) == by_side.quote(T, None, None, 10.02, 4) == expected
    assert by_level.level(np.int64(T), "ask", np.float64(10.02), 4) == expected
    assert by_level.level(T + 5, "ask", 10.05, 4) == expected  # a deeper level leaves the forecast standing


def test_there_is_no_forecast_from_a_fits_own_data_or_from_a_broken_book(fits, forecaster):
    assert Forecaster(load_fit(max(fits.glob("X/*")))).quote(T, 10.0, 3, 10.02, 4) is None
    assert forecaster.quote(T + 1, 10.03, 3, 10.02, 4) is None
    assert forecaster.trade(T + 2, 10.02, 1, "buy") is None
    assert forecaster.quote(T + 3, 10.0, 0, 10.02, 4) is None
    assert 0 < forecaster.quote(T + 4, 10.0, 3, 10.02, 4).p_buy < 1
    closed = Forecaster(load_fit(min(fits.glob("X/*"))), hours="13:00-14:00")
    assert closed.quote(T, 10.0, 3, 10.02, 4) is None
    assert closed.quote(T + 3600 * 10**9, 10.0, 3, 10.02, 5)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("quote", (T + DAY, math.nan, 3, 10.02, 4), "a price is nan"),
        ("quote", (T + DAY, 10.0, -3, 10.02, 4), "a size is -3"),
        ("quote", (T + DAY, "10.0", 3, 10.02, 4), "a price is '10.0'"),
        ("quote", (T + DAY, 10.0, None, 10.02, 4), "a size is None"),
        ("quote", (T / 1e9, 10.0, 3, 10.02, 4), "integer nanoseconds"),
        ("quote", (T // 1000, 10.0, 3, 10.02, 4), "integer nanoseconds"),
        ("quote", (T * 1000, 10.0, 3, 10.02, 4), "integer nanoseconds"),
        ("trade", (T + DAY, 10.02, 0, "buy"), "above 0 for a trade"),
        ("trade", (T + DAY, 10.02, math.inf, "buy"), "a size is inf"),
        ("trade", (T + DAY, 10.02, 1, "B"), "use 'buy' or 'sell'"),
        ("level", (T + DAY, "buy", 10.02, 1), "use 'bid' or 'ask'"),
        ("book", (T + DAY, [(10.0, 1), (10.01, 1)], []), "best price first"),
        ("book", (T + DAY, [(10.0, 1)], [(math.nan, 1)]), "finite price"),
        ("book", (T + DAY, [10.0, 1], []), "pairs"),
        ("use", ("fit.json",), "load_fit"),
        ("restore", (b"{}",), "cannot restore"),
        ("restore", (b"\x80",), "cannot restore"),
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(forecaster, method, arguments, message):
    before, twin = forecaster.save(), pickle.loads(pickle.dumps(forecaster))
    with pytest.raises(InputError, match=message):
        getattr(forecaster, method)(*arguments)
    assert forecaster.save() == before
    assert forecaster.trade(T + 9, 10.02, 1, "buy") == twin.trade(T + 9, 10.02, 1, "buy")


@settings(max_examples=15)
@given(
    place=st.integers(0, 300),
    ahead=st.sampled_from([120, 7200, 86400, 10**9]),
    clock=st.sampled_from(["time", "received"]),
    restart=st.integers(-1, 3),
)
def test_a_wrong_time_costs_one_tick(fits, place, ahead, clock, restart):
    fit = load_fit(min(fits.glob("X/*")))
    good = [m | {"received": m["time"] + 500} for m in map(json.loads, day_of("X", 1, events=300))]
    clean, spoilt = Forecaster(fit), Forecaster(fit)
    for number, message in enumerate(good):
        if number == place:
            feed(spoilt, message | {clock: message[clock] + ahead * 10**9})
        if number == place + restart:
            spoilt = pickle.loads(pickle.dumps(spoilt))
        assert feed(spoilt, message) == feed(clean, message)
    assert spoilt.status == clean.status._replace(ignored=1)


def test_a_true_jump_costs_no_forecast_and_a_stray_is_named(forecaster, caplog):
    times = [T + gap * 10**9 for gap in (100, 200, 300, 400, 86400, 86500)]
    forecasts = [forecaster.quote(time, 10.0, 4 + size, 10.02, 4) for size, time in enumerate(times)]
    assert all(forecasts)
    assert len(set(forecasts)) == len(times)
    assert (forecaster.status.time, forecaster.status.ignored, caplog.text) == (times[-1], 0, "")
    for time in (times[-1] + DAY, times[-1] + 1, times[-1] + 2):
        forecaster.quote(time, 10.0, 3, 10.02, 4)
    assert "stamped 2015-01-08T12:01:40Z, among ticks of 2015-01-07T12:01:40Z" in caplog.text


def test_the_status_says_why_there_is_no_forecast(fits, forecaster, caplog):
    fit = load_fit(min(fits.glob("X/*")))
    assert Forecaster(fit).status == (None, None, False, "no tick has come yet", 0, ())
    assert forecaster.status == (T, fit.id, False, None, 0, ())
    assert forecaster.quote(T + 600 * 10**9, 10.0, 3, 10.02, 5)
    assert forecaster.status.ready
    for reason, other, tick in (
        ("the fit's data end at", Forecaster(fit), (T - DAY, 10.0, 3, 10.02, 4)),
        ("outside the stock's hours", Forecaster(fit, hours="13:00-14:00"), (T, 10.0, 3, 10.02, 4)),
        ("lacks a bid or an ask", Forecaster(fit), (T, 10.0, 3, None, None)),
        ("crossed", Forecaster(fit), (T, 10.02, 3, 10.0, 4)),
    ):
        assert other.quote(*tick) is None
        assert reason in other.status.reason
        assert not other.status.ready

    # So many wrong times in a row that they are believed: the true ticks are then all late.
    for step in range(10):
        forecaster.quote(T + 7200 * 10**9 + step, 10.0, 3 + step, 10.02, 4)
    forecasts = [forecaster.quote(T + (601 + step) * 10**9, 10.0, 3, 10.02, 4) for step in range(300)]
    assert not any(forecasts[5:])
    assert forecaster.status.ignored == 300
    assert "come too late" in forecaster.status.reason
    assert caplog.text.count("come too late") == 1


def test_a_feed_that_repeats_itself_gets_no_stale_forecast(forecaster):
    forecasts = [forecaster.quote(T + step * 10**9, 10.0, 3, 10.02, 4) for step in range(1100)]
    assert forecasts[500]
    assert forecasts[-1] is None
    assert "neither change the best quotes" in forecaster.status.reason
    assert forecaster.quote(T + 1100 * 10**9, 10.0, 3, 10.02, 5)


def test_a_state_with_one_changed_byte_is_refused(forecaster):
    saved, random = forecaster.save(), np.random.default_rng(0)
    for place in (*range(40), *random.integers(len(saved), size=200)):
        with pytest.raises(InputError, match="cannot restore"):
            forecaster.restore(saved[:place] + bytes([saved[place] ^ 1]) + saved[place + 1 :])


def test_another_stocks_fit_or_state_gets_a_warning(fits, forecaster, tmp_path):
    (path := tmp_path / "fit.json").write_text(min(fits.glob("X/*")).read_text().replace('"X', '"Y'))
    with pytest.warns(UserWarning, match="the state is of X, but this forecaster began with Y"):
        Forecaster(load_fit(path)).restore(forecaster.save())
    with pytest.warns(UserWarning, match="the fit Y@.* is of Y"):
        forecaster.use(load_fit(path))


def test_mistaken_fits_and_models(fits, tmp_path):
    with pytest.raises(InputError, match="one fit's JSON file"):
        load_fit(fits)
    with pytest.raises(InputError, match="has no model ratio-1, only marked-extended, hawkes"):
        Forecaster(load_fit(min(fits.glob("X/*"))), "ratio-1")
    with pytest.raises(InputError, match="not a run folder"):
        Run(tmp_path)


@pytest.mark.parametrize("model", ["marked-12-1-1+far", "marked-boosted"])
def test_plugins_and_trees_run_in_the_forecaster(tmp_path, model):
    (plugin := tmp_path / "mine.py").write_text(
        "from tickratio.engine import covariate\n@covariate\ndef far(context):\n"
        "    return context.bid_sizes[1] * context.last_sign\n"
    )
    ticks = save_lines(tmp_path / "ticks.jsonl", day_of("X", events=1200) + day_of("X", 1))
    options = "--plugin", plugin, "--models", model, "--forecasts", "--warmup", 0
    tickratio("replay", ticks, "--out", tmp_path / "run", *options)
    forecaster = Forecaster(Run(tmp_path / "run").fits[0])
    embedded = {message["time"]: feed(forecaster, message) for message in map(json.loads, day_of("X", 1))}
    replayed = table_of(tmp_path / "run", model)
    assert_close({time: embedded[time] for time in replayed}, replayed)
