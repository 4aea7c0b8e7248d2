"""A replay, `live` and the `Forecaster` give a group the same forecasts, however the ticks are cut."""

import json
import pickle
import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from command_line import read_json, tickratio
from confluent_kafka import Consumer, TopicPartition
from feeds import health
from hypothesis import given, settings
from hypothesis import strategies as st
from shard_bench import bench_for
from two_venues import GROUP, MODEL, as_received, forecasts_in, give, lines, receipt, saved, venues

from tickratio import Forecaster, InputError, Run, load_fit
from tickratio.engine.market import SECOND
from tickratio.flows.live.arrivals import Notice
from tickratio.flows.runtime.plan import RUN_TABLES, Mode, Plan
from tickratio.flows.runtime.stage import Finish, Idle
from tickratio.replay.messages.codec import decode_messages
from tickratio.replay.streams.discover import find_streams
from tickratio.replay.streams.together import together
from tickratio.store.run_folder import RunFolder

SYMBOLS = "MAIN", "SIDE"


def assert_close(first, second):
    assert list(first) == list(second)
    np.testing.assert_allclose(list(first.values()), list(second.values()), atol=1e-5)


def assert_same_tables(first, second):
    for name in ("orders", "predictions", "forecasts", "horizons", "related"):
        pd.testing.assert_frame_equal(*(pd.read_parquet(run / name) for run in (first, second)), obj=name)


def sent_forecasts(documents, symbol):
    own = (each for each in documents if each["type"] == "forecast" and each["symbol"] == symbol)
    by_time = {each["time"]: list(each["models"][MODEL].values())[:3] for each in own}
    return dict(sorted(by_time.items()))


@pytest.mark.parametrize("symbol", SYMBOLS)
def test_the_forecaster_gives_a_replays_forecasts_across_restarts(group_fits, group_run, symbol):
    fit = load_fit(group_fits, symbol=symbol)
    forecaster, embedded = Forecaster(fit), {}
    for number, tick in enumerate(as_received(*venues(1))):
        if number < 30 or number % 97 == 0:
            state, forecaster = forecaster.save(), Forecaster(fit)
            forecaster.restore(state)
        if number % 211 == 0:
            forecaster = pickle.loads(pickle.dumps(forecaster))
        if forecast := give(forecaster, symbol, tick):
            embedded[receipt(tick)] = forecast
    replayed = forecasts_in(group_run, symbol)
    assert_close({time: embedded[time] for time in replayed}, replayed)


def test_the_forecaster_gives_a_replays_horizons(group_fits, group_run):
    table = Run(group_run).horizons.to_pandas().query("symbol == 'SIDE'")
    forecaster, ticks, compared = Forecaster(load_fit(group_fits, symbol="SIDE")), as_received(*venues(1)), 0
    for row in table.itertuples():
        while receipt(ticks[0]) <= row.time.value:
            give(forecaster, "SIDE", ticks.pop(0))
        if within := forecaster.within("1s", row.time.value):
            assert within == pytest.approx([getattr(row, name) for name in within._fields], abs=1e-4)
            compared += 1
    assert compared > 300


def test_the_forecaster_takes_related_quotes_first_and_one_side_at_a_time(group_fits):
    now = venues(1)[0][0]["time"]
    whole, halves, alone = (Forecaster(load_fit(group_fits, symbol="SIDE")) for _ in range(3))
    assert whole.related("MAIN", now, 10.01, 5, 10.03, 1) is None
    halves.related("MAIN", now, 10.01, 5, None, None)
    halves.related("MAIN", now, None, None, 10.03, 1)
    forecasts = [each.quote(now + 1, 10.0, 3, 10.02, 3) for each in (whole, halves, alone)]
    assert forecasts[0] == forecasts[1] != forecasts[2]
    assert whole.related("MAIN", now + 2, 10.01, 5, 10.03, 1) == forecasts[0]
    assert whole.related("MAIN", now + 3, 9.99, 1, 10.01, 5).p_buy < forecasts[0].p_buy


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("OTHER", 0, 10.0, 1, 10.02, 1), "does not have the related book 'OTHER', only MAIN"),
        (("SIDE", 0, 10.0, 1, 10.02, 1), "give its best quotes to `quote`"),
        ((["MAIN"], 0, 10.0, 1, 10.02, 1), "does not have the related book"),
        (("MAIN", 1.5, 10.0, 1, 10.02, 1), "integer nanoseconds"),
        (("MAIN", 0, float("nan"), 1, 10.02, 1), "a price is nan"),
        (("MAIN", 0, 10.0, -1, 10.02, 1), "a size is -1"),
    ],
)
def test_a_bad_related_quote_is_refused_and_changes_nothing(group_fits, arguments, words):
    forecaster = Forecaster(load_fit(group_fits, symbol="SIDE"))
    for tick in as_received(*venues(1))[:100]:
        give(forecaster, "SIDE", tick)
    before, (symbol, time, *quotes) = forecaster.save(), arguments
    with pytest.raises(InputError, match=words):
        forecaster.related(symbol, time or receipt(tick), *quotes)
    assert forecaster.save() == before


@settings(max_examples=5)
@given(sizes=st.tuples(st.integers(1, 400), st.integers(1, 400)))
def test_the_order_of_a_merge_does_not_depend_on_the_batches(tmp_path_factory, sizes):
    main, side = venues(1, 300)
    side = [tick | {"time": own["received"]} for tick, own in zip(side, main, strict=True)]  # all are tied
    streams = find_streams(saved(tmp_path_factory.mktemp("merge"), "day", main, side)).streams

    def cut(stream, size):
        return (ticks[at : at + size] for ticks in stream.read() for at in range(0, len(ticks), size))

    batches = [batch for _, batch in together(streams, list(map(cut, streams, sizes)))]
    merged = [
        (b.symbols[stock], time) for b in batches for stock, time in b.ticks[["stock", "time"]].tolist()
    ]
    assert merged == [(tick["symbol"], tick["time"]) for tick in as_received(main, side)]


@pytest.mark.parametrize("batch", [1, 37, 5000])
def test_a_shard_gives_a_replays_results_across_snapshots(group_fits, group_run, tmp_path, capfd, batch):
    messages, tables = lines(as_received(*venues(1))), (*RUN_TABLES, "forecasts")
    run, settings = RunFolder(tmp_path / "run"), RunFolder(group_run).settings()
    with bench_for(Plan(run, settings, group_fits, Mode.REAL_TIME, tables, snapshot_seconds=30)) as live:
        shard = live.shard()
        for first in range(0, len(messages), batch):
            live.now += 0.01
            assert not [
                *shard.process([decode_messages(messages[first : first + batch]).batch]),
                *shard.wake(),
            ]
            if first in (batch, 1110, 2442):
                shard = live.shard(shard.snapshot())
        shard.process([Notice(symbol, Finish()) for symbol in SYMBOLS])
        shard.end()
    sent = [json.loads(line) for line in capfd.readouterr().out.splitlines()]
    for symbol in SYMBOLS:
        assert_close(sent_forecasts(sent, symbol), forecasts_in(group_run, symbol))
    assert_same_tables(run.path, group_run)


def test_forecasts_in_the_books_own_silence_reach_the_table(group_fits, group_run, tmp_path):
    main, side = venues(1)
    run, settings = RunFolder(tmp_path / "run"), RunFolder(group_run).settings()
    later = [tick for tick in main if receipt(tick) > receipt(side[300])][:40]
    earlier = as_received([tick for tick in main if receipt(tick) <= receipt(side[300])], side[:301])
    with bench_for(Plan(run, settings, group_fits, Mode.REAL_TIME, (*RUN_TABLES, "forecasts")), None) as live:
        shard = live.shard()
        shard.process([decode_messages(lines(earlier)).batch, Notice("SIDE", Idle(2 * SECOND))])
        shard.process([decode_messages(lines(later)).batch])
        shard.end()
    assert max(forecasts_in(run.path, "SIDE")) > receipt(later[30])


def test_a_forecaster_leaves_out_a_wrong_time_among_related_quotes(group_fits):
    ticks = as_received(*venues(1))[:900]
    own = next(at for at, tick in enumerate(ticks) if at > 700 and tick["symbol"] == "SIDE")
    wrong = ticks[own] | {"time": ticks[own]["time"] + 3600 * SECOND}
    clean, spoilt = (Forecaster(load_fit(group_fits, symbol="SIDE")) for _ in range(2))
    expected = [give(clean, "SIDE", tick) for tick in ticks]
    found = [give(spoilt, "SIDE", tick) for tick in (*ticks[:own], wrong, *ticks[own:])]
    assert found[-150:] == expected[-150:]
    assert spoilt.status.ignored == clean.status.ignored + 1


def test_a_wrong_time_in_one_book_stops_neither(group_fits, group_run, tmp_path):
    ticks = as_received(*venues(1))
    at = next(at for at, tick in enumerate(ticks) if at > 700 and tick["symbol"] == "MAIN" and "bids" in tick)
    wrong = ticks[at] | {key: ticks[at][key] + 3600 * SECOND for key in ("time", "received")}
    messages = lines([*ticks[:at], wrong | {"bids": [[9.0, 1]]}, *ticks[at:]])
    run, settings = RunFolder(tmp_path / "run"), replace(RunFolder(group_run).settings(), horizons=())
    with bench_for(Plan(run, settings, group_fits, Mode.REAL_TIME), None) as live:
        shard, letters = live.shard(), []
        for first in range(0, len(messages), 3):
            letters += shard.process([decode_messages(messages[first : first + 3]).batch])
        shard.process([Notice(symbol, Finish()) for symbol in SYMBOLS])
        shard.end()
    assert len(letters) == 1
    pd.testing.assert_frame_equal(*(pd.read_parquet(each / "predictions") for each in (run.path, group_run)))


def counts_by_partition(kafka, topic, partitions):
    consumer = Consumer(kafka.settings | {"group.id": "tests"})
    ends = [consumer.get_watermark_offsets(TopicPartition(topic, each), 30)[1] for each in range(partitions)]
    consumer.close()
    return ends


@pytest.mark.parametrize("workers", [1, 2])
def test_publish_keeps_a_group_together_and_live_equals_a_replay(
    kafka, start, compressed, group_fits, group_run, tmp_path, workers
):
    books, topic = venues(1), kafka.topic(4)
    source = "--brokers", kafka.address, "--topic", topic
    assert "ticks of 2 stocks" in tickratio("publish", *saved(tmp_path, "day", *books), *source, *GROUP).out
    assert sorted(counts_by_partition(kafka, topic, 4)) == [0, 0, 0, sum(map(len, books))]
    options = "--params", group_fits, "--no-refit", "--workers", workers, "--until-end"
    process = start("live", *source, *options, "--out", tmp_path / "run")
    process.end()
    assert "split" not in process.err
    assert_same_tables(tmp_path / "run", group_run)


def test_a_kill_changes_nothing(kafka, start, group_fits, group_run, tmp_path):
    messages, topic, run = lines(as_received(*venues(1))), kafka.topic(1), tmp_path / "run"
    live = "live", "--brokers", kafka.address, "--topic", topic, "--params", group_fits, "--no-refit"
    live += "--out", run, "--out-topic", f"{topic}-out", "--idle", "1h", "--snapshot-every", "50ms"
    kafka.send(topic, messages[:1500])
    process = start(*live)
    process.until(lambda: len(list(run.glob("stocks/*.json"))) == 2)
    kafka.send(topic, messages[1500:2500])
    process.kill()
    assert process.process.exitcode == -signal.SIGKILL
    kafka.send(topic, messages[2500:])
    start(*live, "--until-end").end()

    assert health(run)["ticks"] < len(messages), "no snapshot was used"
    assert_same_tables(run, group_run)
    for symbol in SYMBOLS:
        assert_close(sent_forecasts(kafka.documents(f"{topic}-out"), symbol), forecasts_in(group_run, symbol))


@pytest.mark.parametrize("workers", [1, 2])
def test_live_names_a_group_that_is_split(kafka, start, group_fits, group_run, tmp_path, workers):
    topic, run = kafka.topic(2), tmp_path / "run"
    for partition, book in enumerate(venues(1)):
        kafka.send(topic, lines(book), partition)
    source = "--brokers", kafka.address, "--topic", topic, "--params", group_fits, "--no-refit"
    process = start("live", *source, "--out", run, "--workers", workers, "--until-end")
    process.end()
    assert "the related books MAIN, SIDE are split over the partitions 0, 1" in process.err
    assert ("different workers" in process.err) == (workers == 2)
    assert "`tickratio publish --related MAIN,SIDE`" in " ".join(process.err.split())
    split, whole = (
        read_json(each / "accuracy.json")["stocks"]["SIDE"]["cumulative"] for each in (run, group_run)
    )
    assert split[MODEL]["orders"] == whole[MODEL]["orders"]
    assert split[MODEL]["global"] <= whole[MODEL]["global"] + 0.01
