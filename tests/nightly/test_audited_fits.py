"""Fits that can be traced, from the command and from Python."""

import copy
import json
import logging
import shutil
from datetime import UTC, datetime

import pandas as pd
import polars as pl
import pytest
from command_line import assert_same_results, read_json, tickratio
from feeds import day_of, forecasts_of, save_lines

from tickratio import Forecaster, InputError, Run, features, fit, load_fit
from tickratio.dashboard.history import history_of
from tickratio.engine.models.fit import Fit
from tickratio.flows import replay_frames
from tickratio.store.fit_store import FitStore, StockFits
from tickratio.store.run_folder import RunFolder


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("days")
    return [save_lines(folder / f"{day}.jsonl", day_of("A", day)) for day in range(3)]


def test_later_commands_keep_the_stored_settings(days, tmp_path):
    store, models = tmp_path / "fits", ["marked-extended", "ratio-146"]
    tickratio(
        "fit", days[0], "--params", store, "--latency", "5ms", "--models", ",".join(models), "--throttle", 1
    )
    assert "Warning" not in tickratio("fit", days[1], "--params", store).err
    newest = load_fit(store, symbol="A").document
    assert (newest["sessions"], newest["fitted_for_latency_ms"], [*newest["models"]]) == (
        ["2015-01-06"],
        5,
        models,
    )
    tickratio("replay", days[2], "--params", store, "--out", tmp_path / "command")
    assert replay_frames(days[2], tmp_path / "python", params=store)["latency_ms"] == 5
    assert_same_results(tmp_path / "command", tmp_path / "python")
    assert read_json(tmp_path / "python" / "run.json")["settings"]["throttle"] == 10**6
    assert "1 of the 2 sessions" in tickratio("fit", days[2], "--params", store, "--window", 2).err


def test_a_corrected_day_gets_another_id_and_the_old_fit_is_kept_but_not_used(days, tmp_path, caplog):
    store, lines, ids = tmp_path / "fits", days[0].read_bytes().splitlines(), []
    tickratio(
        "fit", days[0], "--params", store, "--hours", "12:00-12:01", "--models", "ratio-1", "--min-orders", 20
    )
    morning, live = load_fit(store, "A"), StockFits("A", store, lenient=True)
    caplog.set_level(logging.INFO, "tickratio")
    # The same ticks twice; some corrected; and fewer, so that the new fit ends before the old one.
    for ticks in (lines, lines, lines[:300] + lines[330:], lines[:-60]):
        tickratio("fit", save_lines(tmp_path / "day.jsonl", ticks), "--params", store)
        ids.append(live.between(2**62, 2**62)[0].id)
    assert ids[:3] == [ids[0], ids[0], f"{ids[0]}-r2"]
    assert {read_json(path)["id"] for path in store.glob("A/*.json")} == {morning.id, ids[3]}
    assert {read_json(path)["id"] for path in store.glob("A/replaced/*")} == {ids[0], ids[2]}
    assert StockFits("A", store).by_id(ids[2]).id == ids[2]

    max(store.glob("A/*.json")).unlink()
    assert live.between(2**62, 2**62)[0].id == morning.id
    told = [tuple(record.getMessage().replace(",", "").split()[3:6:2]) for record in caplog.records]
    first, _, second, third = ids
    assert told == [
        *((first, "added"), (first, "replaced"), (second, "added")),
        *((second, "removed"), (third, "added"), (third, "removed")),
    ]


@pytest.mark.filterwarnings("ignore:.*(no earlier fit|Hawkes|horizon)")
def test_a_notebook_needs_no_files(days, tmp_path, monkeypatch):
    lines = [line for day in days[:2] for line in day.read_bytes().splitlines()]
    rows = [
        tick
        if tick["type"] == "trade"
        else {
            **{key: tick[key] for key in ("symbol", "time")},
            "type": "quote",
            **dict(
                zip(("bid", "bid_size", "ask", "ask_size"), (*tick["bids"][0], *tick["asks"][0]), strict=True)
            ),
        }
        for tick in map(json.loads, lines)
        if tick["type"] == "trade" or (tick["bids"] and tick["asks"])
    ]
    file = save_lines(tmp_path / "ticks.jsonl", [json.dumps(row).encode() for row in rows])
    tickratio("fit", file, "--params", store := tmp_path / "fits", "--latency", "2ms")
    frame = pd.DataFrame(rows)
    fits = fit(pl.from_pandas(frame).lazy(), latency="2ms")
    assert [each.document for each in fits] == [read_json(path) for path in sorted(store.glob("A/*.json"))]
    assert forecasts_of(Forecaster(fits[0]), days[1].read_bytes().splitlines())[-1]
    assert features(frame, params=fits).equals(features(file, params=store))
    assert replay_frames(frame, tmp_path / "a", params=fits) == replay_frames(
        file, tmp_path / "b", params=store
    )

    end = datetime.fromtimestamp(fits[1].end // 10**9, UTC)
    for at, expected in (
        (None, 1),
        (fits[1].end, 1),
        (fits[1].end - 1, 0),
        (end, 0),
        ("2015-01-07T00:00Z", 1),
    ):
        assert load_fit(store, symbol="A", at=at).id == fits[expected].id
    for wrong in ({"symbol": "B"}, {"at": fits[0].end - 1}, {"at": "2015-01-07"}, {"at": 1.5}, {"symbol": 1}):
        with pytest.raises(InputError):
            load_fit(store, **{"symbol": "A"} | wrong)


@pytest.mark.parametrize(
    "call",
    [
        lambda day: fit(),
        lambda day: fit(day, latancy=1),
        lambda day: fit(day, window="2"),
        lambda day: fit(day, workers=None),
        lambda day: fit(day, hours=9),
        lambda day: fit([day, pd.DataFrame()]),
        lambda day: features(day, params=3),
        lambda day: replay_frames(day, None),
        lambda day: replay_frames(day, "run", horizon={}),
        lambda day: load_fit(None),
        lambda day: Run(),
    ],
)
def test_a_wrong_argument_is_an_input_error_and_still_a_type_error(call, days):
    with pytest.raises(InputError) as raised:
        call(days[0])
    assert isinstance(raised.value, TypeError)


def damaged(document):
    """Every key dropped, retyped and resized, in place. Of a list, only the first item is looked into."""
    for key in list(document)[:40] if isinstance(document, dict) else range(len(document))[:1]:
        value = document[key]
        resized = [value[:-1], value + value[-1:], []] if isinstance(value, list) else []
        for other in (None, "x", -1, [1], *resized):
            document[key] = other
            yield key
        del document[key]
        yield key
        document.insert(key, value) if isinstance(document, list) else document.update({key: value})
        if isinstance(value, dict | list) and key not in (
            "coefficients",
            "baselines",
            "published",
            "Z5",
            "Z6",
            "Z7",
            "Z8",
            "Z9",
        ):
            yield from damaged(value)


def test_a_damaged_fit_is_refused_with_its_file_or_else_works(days, tmp_path):
    (sound,) = fit(days[0], models="marked-1-1-1,ratio-1,hawkes", horizon="100ms")
    assert sound.horizons
    document, lines, refused = copy.deepcopy(sound.document), days[1].read_bytes().splitlines()[:12], 0
    path, run = FitStore(tmp_path / "fits").save(document), RunFolder(tmp_path)
    for key in damaged(document):
        path.write_text(json.dumps(document))
        try:
            loaded = load_fit(path)
        except InputError as error:
            assert str(path) in str(error), key  # noqa: PT017
            refused += 1
            continue
        Fit(loaded.document, tuple(loaded.document["models"]))
        forecasts_of(forecaster := Forecaster(loaded), lines)
        if loaded.horizons:
            forecaster.within(loaded.horizons.horizons[0])
        history_of(run, "A", (*loaded.document["models"], "last-order"))
    assert refused > 500
    path.write_text("{")
    tickratio("fit", days[0], "--params", shutil.copytree(tmp_path / "fits", tmp_path / "again"))
