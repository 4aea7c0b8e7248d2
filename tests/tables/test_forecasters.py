"""`tickratio.Forecasters`, against a `Forecaster` for each stock."""

import pickle
import shutil

import pytest
from loops import give, with_every_fit
from made_up import DAY, NOON

from tickratio import Forecaster, Forecasters, InputError, Run, fit, load_fit, read_ticks
from tickratio.engine.market import SECOND
from tickratio.store.fit_store import FitStore

T = NOON + DAY
QUOTE = 10.0, 3, 10.02, 4


def fits_of(store, symbol):
    return sorted(store.glob(f"{symbol}/*.json"))


def both_stocks(market):
    return sorted([*market.ticks["A"], *market.ticks["B"]], key=lambda tick: tick["time"])


def by_method(forecasters, tick):
    return getattr(forecasters, tick["type"])(**{key: tick[key] for key in tick.keys() - {"type"}})


@pytest.mark.parametrize("how", [by_method, Forecasters.take])
def test_each_stock_has_the_fit_in_force(market, how):
    forecasters, single = (
        Forecasters(market.fits),
        {symbol: with_every_fit(market.fits, symbol) for symbol in "AB"},
    )
    used = set()
    for tick in both_stocks(market):
        own = single[tick["symbol"]]
        assert how(forecasters, tick) == give(own, tick)
        assert forecasters[tick["symbol"]].within("1s") == own.within("1s")
        used.add(own.within("1s") and own.status.fit)
    assert len(used - {None}) == 6
    assert (len(forecasters), sorted(forecasters), "C" in forecasters) == (2, ["A", "B"], False)
    assert repr(forecasters).endswith("stocks 2, ready 2, no fit 0>")


def test_rows_of_read_ticks_give_what_their_messages_give(market):
    table = read_ticks(market.file).read_all()[:9000]
    forms = both_stocks(market)[:9000], table.to_pylist(), table.to_pandas().to_dict("records")
    by_messages, *by_rows = ([*map(Forecasters(market.fits).take, ticks)] for ticks in forms)
    assert by_rows == [by_messages] * 2
    assert by_messages[-1]


def test_a_stock_with_no_fit_says_so_and_is_ready_as_soon_as_it_has_one(market, tmp_path):
    shutil.copytree(market.fits / "B", tmp_path / "B")
    forecasters, ticks = Forecasters(tmp_path), market.ticks["A"]
    assert f"no fit of A in {tmp_path}" in forecasters["A"].status.reason
    single = Forecaster(load_fit(fits_of(market.fits, "A")[1]))  # which ends at 12:03 of the second day
    for tick in (tick for tick in ticks if tick["time"] < T + 170 * SECOND):
        assert forecasters.take(tick) is None is give(single, tick)
    own = forecasters["A"]
    assert (own.within("1s"), own.model, own.status.ready) == (None, None, False)
    assert "run `tickratio fit`" in repr(own)

    (tmp_path / "A").mkdir()
    shutil.copy(fits_of(market.fits, "A")[1], tmp_path / "A")
    for tick in (tick for tick in ticks if T + 170 * SECOND <= tick["time"] < T + 185 * SECOND):
        assert forecasters.take(tick) == give(single, tick)
    assert own.within("1s") == single.within("1s") is not None


def test_a_first_fit_with_other_hours_and_units_keeps_the_book_and_warms_up_anew(market, saved, tmp_path):
    forecasters = Forecasters(tmp_path)
    for at, (side, price) in enumerate([("bid", 9.99), ("bid", 10.0), ("ask", 10.02), ("ask", 10.03)]):
        assert forecasters.level("A", T + at * 100 * SECOND, side, price, 4) is None
    options = {"timezone": "Europe/Paris", "multiply_prices": 10, "quote_size_unit": 1}
    [made] = fit(saved(market.ticks["A"][:2000]), **options)
    FitStore(tmp_path).save(made.document)
    single = Forecaster(made)
    single.book(T + 300 * SECOND, [(10.0, 4), (9.99, 4)], [(10.02, 4), (10.03, 4)])
    removal = T + 302 * SECOND, "ask", 10.02, 0
    assert forecasters.level("A", *removal) == single.level(*removal) is not None
    assert not forecasters["A"].status.ready


def test_the_store_is_looked_at_each_second_by_the_wall_clock_too(market, tmp_path, monkeypatch):
    now = [0.0]
    for module in ("forecasters", "followed_stock"):
        monkeypatch.setattr(f"tickratio.{module}.monotonic", lambda: now[0])
    forecasters = Forecasters(tmp_path)
    assert forecasters.quote("A", T, *QUOTE) is None
    shutil.copytree(market.fits / "A", tmp_path / "A")
    assert forecasters.quote("A", T + 1, 10.0, 5, 10.02, 4) is None
    now[0] += 1.01
    assert forecasters.quote("A", T + 2, *QUOTE)
    shutil.rmtree(tmp_path / "A")
    (tmp_path / "B").mkdir()
    now[0] += 1.01
    assert forecasters.quote("A", T + 3, *QUOTE) is None


def test_a_damaged_fit_is_passed_over_and_named(market, tmp_path, caplog):
    shutil.copytree(market.fits, tmp_path, dirs_exist_ok=True)
    for path in (*fits_of(tmp_path, "A")[1:], *fits_of(tmp_path, "B")):
        path.write_text("{")
    forecasters = Forecasters(tmp_path)
    assert forecasters.quote("A", T + DAY, *QUOTE)
    assert forecasters["A"].status.fit == load_fit(fits_of(tmp_path, "A")[0]).id
    assert str(fits_of(tmp_path, "A")[1]) in caplog.text
    assert forecasters.quote("B", T, *QUOTE) is None
    assert str(tmp_path / "B") in forecasters["B"].status.reason


def test_one_tick_far_ahead_neither_brings_a_later_fit_nor_loses_the_present_one(market):
    forecasters, single = Forecasters(market.fits), with_every_fit(market.fits, "A")
    ticks = [tick for tick in market.ticks["A"] if T <= tick["time"] < T + 150 * SECOND]
    ticks.insert(500, ticks[500] | {"time": T + 30 * DAY})
    assert [*map(forecasters.take, ticks)] == [give(single, tick) for tick in ticks]
    assert forecasters["A"].status.fit == load_fit(market.fits, "A", T).id


@pytest.mark.parametrize("cut", [0, 1, 3, 7000])
def test_it_goes_on_from_a_saved_or_a_pickled_state(market, cut):
    ticks = both_stocks(market)[-cut - 5000 :]
    first = Forecasters(market.fits, hours="11:00-13:00")
    first["base64"], first["../x"]
    for tick in ticks[:cut]:
        first.take(tick)
    restored = Forecasters(market.fits, hours="11:00-13:00")
    restored.quote("C", T, *QUOTE)
    restored.restore(first.save())
    copies = restored, pickle.loads(pickle.dumps(first))

    def standing(each):
        return [
            (symbol, each[symbol].latest, each[symbol].within("1s"), each[symbol].status) for symbol in each
        ]

    assert [standing(each) for each in copies] == [standing(first)] * 2
    for tick in ticks[cut:]:
        assert [each.take(tick) for each in copies] == [first.take(tick)] * 2
    assert first["A"].latest


def test_the_fits_may_be_a_runs_or_in_memory(replayed):
    now = NOON + DAY
    given = [Forecasters(each).quote("SIMA.PA", now, *QUOTE) for each in (replayed, Run(replayed).fits)]
    assert given == [Forecaster(load_fit(replayed, "SIMA.PA", now)).quote(now, *QUOTE)] * 2
    assert given[0] not in (None, Forecasters(replayed, "last-order").quote("SIMA.PA", now, *QUOTE))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda each: Forecasters("absent"), "there is no folder"),
        (lambda each: Forecasters(None), "give a folder of fits"),
        (lambda each: Forecasters(".", "best"), "unknown model"),
        (lambda each: each.quote(T, T, *QUOTE), "give the stock's symbol first"),
        (lambda each: each.quote(["A"], T, *QUOTE), "give the stock's symbol first"),
        (lambda each: each.quote("A", T // SECOND, *QUOTE), "integer nanoseconds"),
        (lambda each: each.quote("A", None, *QUOTE), "integer nanoseconds"),
        (lambda each: each.trade("A", T, float("nan"), 1), "a price is nan"),
        (lambda each: each.take(("A", T)), "give a dictionary"),
        (lambda each: each.take({"symbol": "A", "time": T, "type": "fill"}), "use trade, quote"),
        (lambda each: each.take({"symbol": "A", "time": T, "type": "trade", "left_out": "odd"}), "use None"),
        (lambda each: each.restore(each.save()[:-9]), "cannot restore"),
        (lambda each: each.restore(each["A"].save()), "cannot restore"),
        (lambda each: each["A"].restore(each.save()), "cannot restore"),
    ],
)
def test_a_mistake_changes_nothing(market, mistake, message):
    forecasters = Forecasters(market.fits)
    forecasters.quote("A", T, *QUOTE)
    before = forecasters.save()
    with pytest.raises(InputError, match=message):
        mistake(forecasters)
    assert forecasters.save() == before
