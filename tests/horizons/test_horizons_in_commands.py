"""Forecasts within a horizon, as `fit`, `replay`, `live` and the `Forecaster` give them."""

import json
import pickle
import shutil
import signal

import numpy as np
import pandas as pd
import pytest
from command_line import read_json, tickratio
from feeds import day_of, forecasts_of, has_taken, save_lines
from made_up import DAY, NOON, cut, jostled, new_core, random_market, table_rows

from tickratio import Forecaster, HorizonForecast, InputError, Run, load_fit
from tickratio.engine.market import MILLISECOND, SECOND
from tickratio.engine.settings import Settings

OPTIONS = "--latency", "10ms", "--horizon", "1s,500ms"
FIELDS = list(HorizonForecast._fields)
FIRST, SECOND_DAY = day_of("A", 0, 4000), day_of("A", 1, 1500)
READY = NOON + DAY + 90 * SECOND


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two days replayed with their own fits; the first day's fit; and the second replayed with that."""
    folder = tmp_path_factory.mktemp("horizons")
    first, second = save_lines(folder / "first.jsonl", FIRST), save_lines(folder / "second.jsonl", SECOND_DAY)
    tickratio("replay", first, second, "--out", folder / "both", "--warmup", 400, *OPTIONS)
    tickratio("fit", first, "--params", folder / "fits", *OPTIONS)
    tickratio("replay", second, "--params", folder / "fits", "--out", folder / "second")
    return folder


def first_fit(folder):
    return load_fit(min((folder / "fits" / "A").iterdir()))


def table_of(run):
    return Run(run).horizons.to_pandas().assign(time=lambda rows: rows.time.astype("int64"))


def test_warm_up_fits_refits_and_a_fit_of_the_run_all_cover_it(folder, tmp_path):
    table, fits = table_of(folder / "both"), {fit.id: fit for fit in Run(folder / "both").fits}
    assert table.time.is_monotonic_increasing
    assert [name.endswith("warmup") for name in table.fit.unique()] == [True, True, True, False]
    assert all(rows.time.min() >= fits[name].serves_from for name, rows in table.groupby("fit"))
    pd.testing.assert_frame_equal(
        table[table.time >= NOON + DAY].reset_index(drop=True), table_of(folder / "second")
    )
    tickratio("fit", folder / "both", "--params", tmp_path)
    assert read_json(min((tmp_path / "A").iterdir())) == first_fit(folder).document


def test_the_outcomes_and_scores_follow_from_the_orders_and_ticks(folder):
    run, table = Run(folder / "second"), table_of(folder / "second").query("horizon == '1s'")
    orders, start = run.orders.to_pandas(), table.time.to_numpy() + 10 * MILLISECOND
    books = [tick for tick in map(json.loads, SECOND_DAY) if tick["type"] == "book"]
    times, asks = np.array([b["time"] for b in books]), np.array([b["asks"][0][0] for b in books])
    assert set(np.diff(table.time)) == {250 * MILLISECOND}
    assert times[-1] - 250 * MILLISECOND < start[-1] + SECOND <= times[-1]
    for side in ("buy", "sell"):
        for kind, rows in (
            ("any", orders.side == side),
            ("aggressive", (orders.side == side) & orders.aggressive),
        ):
            at = orders.time[rows].astype("int64").to_numpy()
            came = at.searchsorted(start + SECOND, "right") > at.searchsorted(start, "right")
            np.testing.assert_array_equal(table[f"{kind}_{side}"], came)
    then, before, after = (
        asks[times.searchsorted(t, "right") - 1] for t in (table.time, start, start + SECOND)
    )
    np.testing.assert_array_equal(table.ask, then)
    np.testing.assert_allclose(
        table.actual_ask_move_bp, 2e4 * (after - before) / (table.bid + table.ask), atol=1e-4
    )

    came, chance = (table[[f"{p}any_buy", f"{p}any_sell"]].to_numpy().ravel() for p in ("", "p_"))
    loss, constant = (-np.log(np.where(came, p, 1 - p)).mean() for p in (chance, came.mean()))
    assert run.accuracy["horizons"] == run.accuracy["stocks"]["A"]["horizons"]
    assert run.accuracy["horizons"]["1s"]["any"]["skill"] == pytest.approx(1 - loss / constant, abs=1e-5)
    assert run.accuracy["latency_ms"] == 10


def test_the_forecaster_agrees_with_the_replay_and_asking_changes_nothing(folder):
    forecaster, lines = Forecaster(first_fit(folder)), list(SECOND_DAY)
    assert forecaster.within("1s") is None
    for number, row in enumerate(table_of(folder / "second").itertuples()):
        while json.loads(lines[0])["time"] <= row.time:
            forecasts_of(forecaster, [lines.pop(0)])
        if not forecaster.status.ready:
            assert row.time < READY + 3 * SECOND
            assert forecaster.within(row.horizon, row.time) is None
            continue
        if number % 300 == 0:
            forecaster = pickle.loads(pickle.dumps(forecaster))
            saved = forecaster.save()
            assert (
                forecaster.within(SECOND)
                == forecaster.within("1s")
                != forecaster.within("1s", row.time + SECOND)
            )
            assert forecaster.save() == saved
        assert forecaster.within(row.horizon, row.time) == pytest.approx(
            [getattr(row, f) for f in FIELDS], rel=1e-6
        )


def test_the_forecaster_follows_the_hours_and_the_fit_through_a_silence(folder):
    fit = first_fit(folder)
    forecaster = Forecaster(fit, hours="12:00-13:00")
    forecasts_of(forecaster, FIRST[:-20])
    forecaster.quote(fit.end - 2, 10.0, 3, 10.02, 4)
    assert forecaster.within("1s") is forecaster.within("1s", fit.end) is None
    forecaster.quote(fit.end, 10.0, 4, 10.02, 4)
    assert 0 < forecaster.within("1s", fit.end).p_aggressive_buy < forecaster.within("1s", fit.end).p_any_buy
    assert forecaster.within("1s", NOON + 3600 * SECOND) is forecaster.within("1s", NOON + DAY) is None
    forecaster.quote(fit.end, 10.03, 3, 10.02, 4)
    assert forecaster.within("1s") is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("5s",), "no horizon of 5s, only 500ms, 1s.*--horizon 5s"),
        (("1s", NOON + DAY - 1), "before the latest tick"),
        (("1s", 1.4e18), "integer nanoseconds"),
        (("1s", 1 << 70), "integer nanoseconds"),
        ((1.0,), "the horizon is 1.0"),
        (("soon",), "cannot read the horizon"),
    ],
)
def test_a_wrong_question_is_refused(folder, arguments, message):
    forecaster = Forecaster(first_fit(folder))
    forecasts_of(forecaster, SECOND_DAY)
    assert forecaster.within("1s")
    with pytest.raises(InputError, match=message):
        forecaster.within(*arguments)


@pytest.mark.parametrize("seed", range(3))
def test_neither_batches_nor_later_ticks_change_a_forecast(folder, seed):
    fit, ticks = first_fit(folder), jostled(random_market(seed, 600, "match", NOON + DAY), seed)
    settings = Settings(fit.names, latency=10 * MILLISECOND, horizons=(SECOND,))

    def scored(pieces):
        rows = table_rows(new_core(settings, [fit]), pieces)["horizons"]["row"]
        return rows[["time", "forecast"]], rows[["any_buy", "any_sell", "mid_move", "actual_ask_move_bp"]]

    whole, in_pieces, early = (
        scored([ticks]),
        scored(cut(ticks, range(0, len(ticks), 7))),
        scored([ticks[:500]]),
    )
    assert all(map(np.array_equal, whole, in_pieces))
    assert 100 < len(early[0]) < len(whole[0])
    assert np.array_equal(early[0], whole[0][: len(early[0])])


def test_a_horizon_that_cannot_be_had_is_named_and_the_remedy_works(folder, tmp_path):
    second, run, params = folder / "second.jsonl", tmp_path / "run", ("--params", folder / "fits")
    told = tickratio("replay", second, *params, "--out", run, "--horizon", "1s,5s", "--latency", "10ms").err
    assert "has no horizon of 5s" in told
    assert set(table_of(run).horizon) == {"1s"}
    assert (
        "scored at 3ms"
        in tickratio("replay", second, *params, "--out", run, "--overwrite", "--latency", "3ms").err
    )
    tickratio("replay", second, *params, "--out", run, "--overwrite", "--horizon", "none")
    assert not {"horizons", "quotes"} & {
        *read_json(run / "accuracy.json"),
        *(path.name for path in run.iterdir()),
    }
    told = tickratio("fit", run, "--params", tmp_path / "fits", "--horizon", "1s", status=2).err
    assert "fit the tick files" in told
    told = tickratio("fit", second, "--params", tmp_path / "fits", "--horizon", "1s,1min").err
    assert "the horizon 60s is not fitted" in told
    assert load_fit(min((tmp_path / "fits" / "A").iterdir())).horizons.horizons == (SECOND,)


def test_live_agrees_across_a_kill_and_renews_in_a_silence(folder, kafka, start, tmp_path):
    topic, out, run = kafka.topic(), kafka.topic(), tmp_path / "run"
    source = "live", "--brokers", kafka.address, "--topic", topic, "--no-refit", "--idle", "1h"
    source += "--params", shutil.copytree(folder / "fits", tmp_path / "fits"), "--renew-every", "250ms"
    options = *source, "--out", run, "--out-topic", out, "--snapshot-every", "100ms"

    def sent(topic=out):
        return [document for document in kafka.documents(topic) if document["type"] == "horizon"]

    kafka.send(topic, SECOND_DAY[:1000])
    live, last = start(*options), json.loads(SECOND_DAY[999])["time"]
    live.until(lambda: sum(document["time"] > last for document in sent()) >= 4)
    live.kill()
    forecaster = Forecaster(first_fit(folder))
    forecasts_of(forecaster, SECOND_DAY[:1000])
    for document in (document for document in sent() if document["time"] >= last):
        assert (document["time"] - last) % (250 * MILLISECOND) == 0
        for name in ("500ms", "1s"):
            assert document["horizons"][name] == forecaster.within(name, document["time"])._asdict()

    kafka.send(topic, SECOND_DAY[1000:])
    live = start(*options)
    live.until(lambda: sent()[-1]["time"] >= json.loads(SECOND_DAY[-1])["time"])
    live.end(by=signal.SIGTERM)
    tickratio(*options, "--until-end")
    assert has_taken(run, "A", len(SECOND_DAY))
    pd.testing.assert_frame_equal(table := table_of(run), table_of(folder / "second"), check_exact=True)
    assert read_json(run / "accuracy.json") == read_json(folder / "second" / "accuracy.json")

    tickratio(*source, "--out", tmp_path / "backlog", "--out-topic", backlog := kafka.topic(), "--until-end")
    by_time = {document["time"]: document["horizons"] for document in sent(backlog)}
    assert READY <= min(by_time) < READY + 3 * SECOND
    table = table[table.time >= min(by_time)]
    np.testing.assert_allclose(
        [list(by_time[r.time][r.horizon].values()) for r in table.itertuples()], table[FIELDS], rtol=1e-6
    )
