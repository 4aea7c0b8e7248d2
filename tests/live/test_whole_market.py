"""Many stocks in one core: what they cost in Python, and that they do not disturb each other."""

import gc
import json
import os
import sys
import threading
import time
from collections import Counter
from concurrent.futures import Future
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from command_line import tickratio
from confluent_kafka import Message
from feeds import day_of, save_lines, status
from shard_bench import bench_for

from tickratio import InputError, Run
from tickratio.engine.market import SECOND
from tickratio.engine.settings import Settings
from tickratio.flows.live import shard, topic_source
from tickratio.flows.live.arrivals import Notice
from tickratio.flows.live.broker import Broker
from tickratio.flows.live.topic import Subscription
from tickratio.flows.processor import processor, tables
from tickratio.flows.runtime.plan import RUN_TABLES, Mode, Plan
from tickratio.flows.runtime.stage import Finish
from tickratio.replay.messages.codec import decode_messages
from tickratio.store.run_folder import RunFolder
from tickratio.store.sessions import prepare_tables

TODAY = day_of("X", 1, 700)
PUBLIC = ("orders", "predictions", "forecasts", "horizons")


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """Yesterday's fit, for each of S0 to S499."""
    folder = tmp_path_factory.mktemp("market")
    yesterday = save_lines(folder / "yesterday.jsonl", day_of("X", 0, 3000))
    tickratio("fit", yesterday, "--params", folder / "fits", "--horizon", "1s")
    (fit,) = folder.glob("fits/X/*.json")
    for symbol in symbols(500):
        (folder / "fits" / symbol).mkdir()
        os.link(fit, folder / "fits" / symbol / fit.name)
    return folder / "fits"


def symbols(count):
    return [f"S{number}" for number in range(count)]


def ticks_of(stocks, rows):
    """Every stock has the same ticks, in turn."""
    return [
        tick.replace(b'"X"', b'"%s"' % symbol.encode()) for tick in TODAY[rows] for symbol in symbols(stocks)
    ]


def plan_for(folder, fits):
    settings, wanted = Settings(horizons=(SECOND,)), (*RUN_TABLES, "forecasts")
    return Plan(RunFolder(folder), settings, fits, Mode.REAL_TIME, wanted, False, 30, SECOND)


def take(bench, stocks, count, rows):
    bench.now += 1
    return stocks.process([decode_messages(ticks_of(count, rows)).batch])


def tables_in(run):
    read = {name: pd.read_parquet(run / name) for name in PUBLIC}
    return {
        name: table.sort_values("symbol", kind="stable", ignore_index=True) for name, table in read.items()
    }


def assert_same_tables(first, second):
    for name in PUBLIC:
        assert len(first[name])
        pd.testing.assert_frame_equal(first[name], second[name], check_exact=True, obj=name)


def python_calls(run, fits, count, has_rounds):
    """Return the calls and the messages for two ticks of each stock, from reading to scoring."""
    times = np.array([json.loads(tick)["time"] for tick in TODAY])
    middle = len(TODAY) - 100
    middle += int(np.argmax(np.diff(times[middle:]) > 2 * SECOND))  # the next two ticks settle some orders
    unread, printed, calls = [], run.with_suffix(".out"), Counter()

    def step(rows, profile=None):
        values = ticks_of(count, rows)
        unread.append([Message("t", 0, k, value=value, timestamp=(1, 1)) for k, value in enumerate(values)])
        bench.now += 1.01 * 500 * shard.TURN_SECONDS_A_STOCK  # in which every stock has its turn to settle
        gc.disable()  # Hypothesis has a callback for each collection, which would count
        sys.setprofile(profile)
        try:
            ((_, arrivals),) = consumer.next_batch()
            stocks.process(arrivals)
        finally:
            sys.setprofile(None)
            gc.enable()
        return len(values)

    with (
        pytest.MonkeyPatch.context() as patch,
        printed.open("wb") as file,
        bench_for(plan_for(run, fits), file.fileno()) as bench,
    ):
        patch.setattr(topic_source, "Reader", lambda *_: SimpleNamespace(read=lambda seconds: unread.pop()))
        patch.setattr(topic_source, "REVIEW_SECONDS", 1e9)
        subscription = Subscription(Broker(""), "t")
        source = topic_source.TopicSource(subscription, SECOND, threading.Event(), {"ticks": 0})
        consumer, stocks = source.open("0", None), bench.shard()
        stocks.processor.tables.tend = lambda now: None  # so that no file is written
        for first in range(0, middle + 1, 100):
            step(slice(first, min(first + 100, middle + 1)))
        if has_rounds:
            del stocks.processor.tables.tend
        else:
            for rounds in (stocks.fit_rounds, stocks.accuracy_rounds, stocks.processor.statuses.rounds):
                rounds.places = lambda *_: ()
        before = printed.stat().st_size
        scored = stocks.core.arrays.stocks["scores"]["scored"].copy()
        ticks = step(slice(middle + 1, middle + 3), lambda _, event, __: calls.update([event]))
        assert (stocks.core.arrays.stocks["scores"]["scored"] > scored).all()
    sent = Counter(json.loads(line)["type"] for line in printed.read_bytes()[before:].splitlines())
    assert ticks == 2 * count
    assert min(sent[kind] for kind in ("forecast", "horizon", "prediction")) >= count
    return calls["call"], sent.total()


def test_a_thousand_ticks_of_500_stocks_take_200_python_calls_and_one_for_each_message(fits, tmp_path):
    calls, messages = python_calls(tmp_path / "run", fits, 500, has_rounds=True)
    assert calls <= 200 + messages


def test_pythons_work_does_not_grow_with_the_stocks_in_a_batch(fits, tmp_path):
    """Apart from the work that the clock brings, such as writing each stock's status."""
    few, many = (python_calls(tmp_path / str(n), fits, n, has_rounds=False)[0] for n in (50, 500))
    assert many <= min(few + 10, 200)


def test_each_of_many_stocks_has_the_results_of_a_replay_of_it_alone(fits, tmp_path):
    alone = save_lines(tmp_path / "alone.jsonl", ticks_of(1, slice(None)))
    tickratio("replay", alone, "--params", fits, "--out", tmp_path / "replay", "--forecasts")
    with bench_for(plan_for(tmp_path / "run", fits), None) as bench:
        stocks = bench.shard()
        for first in range(0, len(TODAY), 37):
            take(bench, stocks, 40, slice(first, first + 37))
        stocks.process([Notice(symbol, Finish()) for symbol in symbols(40)])
        stocks.end()
    expected = tables_in(tmp_path / "replay")
    for symbol in ("S0", "S17", "S39"):
        own = {name: table[table["symbol"] == symbol] for name, table in tables_in(tmp_path / "run").items()}
        assert_same_tables(
            {name: t.assign(symbol="S0").reset_index(drop=True) for name, t in own.items()}, expected
        )
        assert status(tmp_path / "run", symbol)["tallies"] == status(tmp_path / "replay", "S0")["tallies"]


def stopped_in_mid_session(bench, monkeypatch):
    """Return the snapshot of a stop that had no time to file, after some groups had been."""
    prepare_tables(bench.plan.run, bench.plan.settings, bench.plan.tables)
    stocks = bench.shard()
    for first in range(0, 600, 100):
        take(bench, stocks, 40, slice(first, first + 100))
        bench.now += 2
        stocks.wake()
        bench.wait_for_the_disk()
    with monkeypatch.context() as patch:
        patch.setattr(shard, "STOP_SECONDS", -1e9)
        bench.stop.set()
        take(bench, stocks, 40, slice(600, 700))
        stocks.end()
        bench.stop.clear()
    snapshot = stocks.snapshot()
    stocks.processor.tables.write_unfiled()
    bench.wait_for_the_disk()
    return snapshot


def test_a_stop_with_no_time_to_file_shows_every_row_and_a_resume_goes_on(fits, tmp_path, monkeypatch):
    with bench_for(plan_for(tmp_path / "calm", fits), None) as bench:
        stocks = bench.shard()
        take(bench, stocks, 40, slice(700))
        stocks.end()
        at_the_stop = tables_in(tmp_path / "calm")
        take(bench, stocks, 40, slice(700, None))
        stocks.end()
    run = tmp_path / "run"
    with bench_for(plan_for(run, fits), None) as bench:
        snapshot = stopped_in_mid_session(bench, monkeypatch)
        assert len(list(run.glob("*/~unfiled-0.parquet"))) == len(PUBLIC)
        assert list(run.glob("orders/S0_*"))
        assert_same_tables(tables_in(run), at_the_stop)
        assert len(Run(run).predictions) == len(at_the_stop["predictions"])

        prepare_tables(bench.plan.run, bench.plan.settings, bench.plan.tables)
        resumed = bench.shard(snapshot)
        take(bench, resumed, 40, slice(700, None))
        resumed.end()
        resumed.processor.tables.write_unfiled()
    assert not list(run.glob("*/~*"))
    assert_same_tables(tables_in(run), tables_in(tmp_path / "calm"))


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(b"")])
def test_a_file_of_rows_that_is_lost_is_named(fits, tmp_path, monkeypatch, damage):
    with bench_for(plan_for(tmp_path, fits), None) as bench:
        snapshot = stopped_in_mid_session(bench, monkeypatch)
        for path in tmp_path.glob("recovery/rows/0/*"):
            damage(path)
        with pytest.raises(InputError, match="recovery/rows/0/0"):
            bench.shard(snapshot)


def test_a_writer_that_hangs_costs_no_memory_and_loses_no_row(fits, tmp_path, monkeypatch):
    monkeypatch.setattr("tickratio.flows.runtime.background.MOST_WRITES", 1000)
    disk = threading.Event()
    with bench_for(plan_for(tmp_path / "run", fits), None) as bench:
        stocks = bench.shard()
        bench.background.write(disk.wait, 60)
        for first in range(0, len(TODAY), 50):
            bench.now += 10
            take(bench, stocks, 3, slice(first, first + 50))
        bench.background.saver.submit(int).result()
        segments = stocks.processor.tables.segments
        assert len(segments) > 10
        assert not any(segment.rows for segment in segments)
        assert len(stocks.processor.tables.filings) == 1
        disk.set()
        stocks.end()
    assert (
        len(pd.read_parquet(tmp_path / "run" / "orders"))
        == 3 * status(tmp_path / "run", "S0")["totals"]["orders"]
    )


@pytest.mark.parametrize("hangs", ["the disk", "a fit"])
def test_no_further_tick_is_read_while_too_much_waits(tmp_path, monkeypatch, hangs):
    monkeypatch.setattr(tables, "MOST_IN_MEMORY", 0 if hangs == "the disk" else 1e9)
    monkeypatch.setattr(processor, "MOST_WAITING_LIVE", 10)
    plan = replace(plan_for(tmp_path, tmp_path / "fits"), settings=Settings(warmup=100))
    with bench_for(plan, None) as bench:
        stocks, hanging = bench.shard(), Future()
        if hangs == "the disk":
            bench.background.saver.submit(hanging.result, 60)
        else:
            bench.background.fit(hanging, int)
        reading = threading.Thread(target=take, args=(bench, stocks, 1, slice(None)))
        reading.start()
        while not stocks.processor.is_full:
            time.sleep(0.01)
        assert reading.is_alive()
        hanging.set_result(None)
        reading.join(30)
        assert not reading.is_alive()
        stocks.end()
    assert len(pd.read_parquet(tmp_path / "predictions")) > 100
