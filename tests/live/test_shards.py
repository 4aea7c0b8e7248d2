"""A shard's stages, with no broker and no Bytewax, on a clock that the test moves."""

import gc
import json
import multiprocessing
import shutil
import threading
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import tickratio
from feeds import day_of, save_lines, status
from hypothesis import given
from hypothesis import strategies as st
from made_up import DAY, NOON, random_market, ticks_of
from numba.core.dispatcher import Dispatcher

from tickratio.engine import covariate
from tickratio.engine.forecast.step import Workspace
from tickratio.engine.market import SECOND, Market
from tickratio.engine.packed import NO_MARKET, packed, unpacked
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import TRADE, Ticks
from tickratio.flows.live import shard
from tickratio.flows.live.arrivals import Notice, by_shard, shard_of
from tickratio.flows.live.output_sink import Destinations, OutputSink
from tickratio.flows.live.publishers import LiveStock
from tickratio.flows.live.result_messages import Messages
from tickratio.flows.runtime.background import Background
from tickratio.flows.runtime.plan import Mode, Plan
from tickratio.flows.runtime.stage import Finish, Idle, Retire
from tickratio.flows.stages.precompile import precompile
from tickratio.replay.messages.codec import decode_messages, encode_ticks
from tickratio.store.recovery import inflated
from tickratio.store.run_folder import RunFolder, manifest_of

TICKS = replace(random_market(1, 100, "feed"), market=NO_MARKET)
MODEL = "marked-14689-146-146+choosy"
FORECAST = '"type":"forecast"'


def of(symbol, rows, market=NO_MARKET):
    return packed(replace(TICKS[rows], symbol=symbol, market=market))


class Bench:
    def __init__(self, plan, background):
        self.now, self.plan, self.background = 0.0, plan, background
        self.sink = OutputSink(Destinations(), None, threading.Event(), 1)

    def shard(self, snapshot=None):
        shared = (
            self.plan,
            self.background,
            lambda: self.now,
            self.sink,
            Messages(self.plan),
            Workspace(len(self.plan.settings.models)),
        )
        return shard.Shard(lambda symbol: LiveStock(symbol, *shared), self.sink, lambda: self.now, snapshot)


@pytest.fixture
def bench(tmp_path):
    run = RunFolder(tmp_path / "run")
    plan = Plan(run, Settings(), run.fits, Mode.REAL_TIME)
    with (
        run.claim(manifest_of("live", plan.settings, recover=False, simulated=False, fixed={})),
        Background(replace(plan, mode=Mode.FILES), "") as background,
    ):
        yield Bench(plan, background)


def settled_to(stocks):
    """By stock, the latest time that has reached settling."""
    return {symbol: pipeline.stages[1].state.reorder.clock for symbol, pipeline in stocks.stocks.items()}


@given(st.integers(0, 1000), st.booleans())
def test_packing_loses_nothing(seed, two_clocks):
    ticks = random_market(seed, 50, "match")
    ticks = replace(ticks, received=ticks.time + 5 if two_clocks else None)
    halves = np.concatenate([packed(ticks[:20]).words, packed(ticks[20:]).words])
    assert encode_ticks(unpacked(ticks.symbol, ticks.market, halves)) == encode_ticks(ticks)


def test_stocks_keep_their_shards_and_their_order():
    """A resumed run looks for a stock's state in its shard."""
    assert [shard_of(symbol, 2) for symbol in ("A", "AAPL.O", "BNPP.PA")] == ["3", "0", "3"]
    arrivals = [Notice(symbol, k) for k in range(3) for symbol in "ABCDEF"]
    for consumers in (1, 2):
        items = by_shard(arrivals, consumers)
        assert sum(len(some) for _, some in items) == len(arrivals)
        for name, some in items:
            assert some == [each for each in arrivals if shard_of(each.key, consumers) == name]


def test_ticks_wait_for_their_stocks_turn_and_survive_a_snapshot(bench):
    stocks = bench.shard()
    for symbol in "AB":
        stocks.process([of(symbol, slice(8))])
    stocks.wake()
    stocks.process([of("B", slice(8, 10))])
    bench.now = 0.06
    stocks.process([of("A", slice(8, 15)), of("B", slice(10, 30))])
    assert settled_to(stocks) == dict.fromkeys("AB", TICKS.time[7])
    resumed = bench.shard(stocks.snapshot())

    bench.now = stocks.alarm
    assert bench.now == shard.SHORTEST_WAIT
    stocks.wake()
    assert settled_to(stocks) == {"A": TICKS.time[7], "B": TICKS.time[29]}
    resumed.wake()
    assert settled_to(resumed) == {"A": TICKS.time[14], "B": TICKS.time[29]}


def test_a_large_batch_does_not_wait_and_a_stated_market_is_kept(bench, monkeypatch):
    stocks, paris = bench.shard(), Market("Europe/Paris")
    stocks.process([of("A", slice(10), paris)])
    monkeypatch.setattr(shard, "LARGE_BATCH", 1)
    stocks.process([of("A", slice(10, None))])
    assert settled_to(stocks) == {"A": TICKS.time[-1]}
    stocks.end()
    assert status(bench.plan.run.path, "A")["current"]["timezone"] == "Europe/Paris"


@covariate
def choosy(context):
    if (context.bid_size == 999).any():
        raise ValueError("no such size")
    return context.bid_size


@pytest.fixture
def publishing(tmp_path, capfd):
    """With yesterday's fit of X, recovery, and `said()` for the forecasts that have been printed."""
    ticks = save_lines(tmp_path / "ticks.jsonl", day_of("X", -1, seed=1))
    tickratio("fit", ticks, "--params", tmp_path / "fits", "--models", MODEL)
    run = RunFolder(tmp_path / "run")
    plan = Plan(run, Settings((MODEL,), warmup=0), tmp_path / "fits", Mode.REAL_TIME, snapshot_seconds=30)
    with (
        run.claim(manifest_of("live", plan.settings, recover=True, simulated=False, fixed={})),
        Background(replace(plan, mode=Mode.FILES), "") as background,
    ):
        bench = Bench(plan, background)
        bench.sink = OutputSink(Destinations(stdout=True), None, threading.Event(), 1)
        bench.said = lambda: [json.loads(s) for s in capfd.readouterr().out.splitlines() if FORECAST in s]
        yield bench


def one_by_one(bench, stocks, ticks):
    """Returns the dead letters."""
    letters = []
    for row in range(len(ticks)):
        bench.now += 0.05
        letters += [*stocks.process([packed(ticks[row : row + 1])]), *stocks.wake()]
    return letters


def by_id(messages):
    return {message["id"]: message for message in messages}


@pytest.mark.parametrize("clock", ["time", "received"])
def test_a_wrong_time_costs_one_tick_even_across_a_restart(publishing, clock):
    ticks = replace(TICKS, received=TICKS.time + 7)
    one_by_one(publishing, publishing.shard(), ticks)
    clean, stray = by_id(publishing.said()), Ticks.join([ticks[50:51]])
    getattr(stray, clock)[:] += DAY
    stocks = publishing.shard()
    one_by_one(publishing, stocks, Ticks.join([ticks[:50], stray]))
    stocks.end()
    resumed = publishing.shard(stocks.snapshot())
    ((_, letter),) = one_by_one(publishing, resumed, ticks[50:])
    assert "stamped 2015-01-06T12:00" in letter.letter["reason"]
    said = by_id(publishing.said())
    assert said.items() >= clean.items()
    assert len(said) <= len(clean) + 1
    resumed.end()
    assert status(publishing.plan.run.path, "X")["ignored_ticks"] == 1


def test_a_true_jump_costs_no_forecast(publishing):
    stocks, later = publishing.shard(), random_market(2, 10, start=NOON + DAY)
    one_by_one(publishing, stocks, TICKS)
    publishing.said()
    publishing.now += 3600  # so much time has truly passed
    stocks.process([packed(replace(later[:1], time=TICKS.time[-1:] + 3600 * SECOND))])
    assert len(publishing.said()) == 1
    stocks.process([packed(later[:1])])
    assert [message["time"] for message in publishing.said()] == [NOON + DAY]
    assert not one_by_one(publishing, stocks, later[1:])
    assert publishing.said()[-1]["time"] == later.time[-1]


@pytest.mark.parametrize(("days", "sessions"), [(1, 2), (36500 // 2, 1)])
def test_a_long_silence_confirms_a_lone_jump_into_the_past(publishing, days, sessions):
    stocks = publishing.shard()
    stocks.process([packed(TICKS), packed(replace(TICKS[:1], time=TICKS.time[:1] + days * DAY))])
    publishing.now += 31
    stocks.process([Notice("X", Idle(31 * SECOND))])
    stocks.end()
    assert status(publishing.plan.run.path, "X")["totals"]["sessions"] == sessions


def test_the_end_of_the_input_leaves_a_held_tick_to_a_resumed_run(publishing):
    stocks, stray = publishing.shard(), replace(TICKS[50:51], time=TICKS.time[50:51] + DAY)
    stocks.process([packed(Ticks.join([TICKS[:50], stray])), Notice("X", Finish())])
    stocks.end()
    resumed = publishing.shard(stocks.snapshot())
    assert len(one_by_one(publishing, resumed, TICKS[50:])) == 1
    assert publishing.said()[-1]["time"] == TICKS.time[-1]


@pytest.mark.parametrize("saves", [0, 1, 6])
def test_a_snapshot_of_an_earlier_checkpoint_loses_no_tick(publishing, monkeypatch, saves):
    monkeypatch.setattr(shard, "SAVED_AT_ONCE", 0)
    stocks = publishing.shard()
    one_by_one(publishing, stocks, TICKS[:10])
    for first in range(10, 10 + 10 * saves, 10):
        stocks.snapshot()
        publishing.now += 29
        one_by_one(publishing, stocks, TICKS[first : first + 10])
        publishing.background.saver.submit(int).result()
    one_by_one(publishing, stocks, TICKS[10 + 10 * saves : 80])
    snapshot = stocks.snapshot()
    assert inflated(snapshot["X"]["words"])
    assert bool(snapshot["X"]["file"]) == bool(saves)
    assert len(list(publishing.plan.run.recovery.glob("stocks/X/*"))) == min(saves, 4)
    publishing.said()
    one_by_one(publishing, stocks, TICKS[80:])
    stocks.end()
    expected, totals = by_id(publishing.said()), status(publishing.plan.run.path, "X")["totals"]
    resumed = publishing.shard(snapshot)
    publishing.said()
    one_by_one(publishing, resumed, TICKS[80:])
    resumed.end()
    assert by_id(publishing.said()) == expected
    assert status(publishing.plan.run.path, "X")["totals"] == totals


@pytest.mark.parametrize("steps", range(1, 9))
def test_ticks_and_a_snapshot_in_the_middle_of_a_turn_lose_nothing(publishing, monkeypatch, steps):
    def results(letters, stocks):
        letters = [*letters, *stocks.process([packed(TICKS[70:]), Notice("X", Finish())]), *stocks.end()]
        stock = status(publishing.plan.run.path, "X")
        return len(letters), stock["totals"], stock["tallies"], by_id(publishing.said())

    first = [packed(Ticks.join([TICKS[:50], TICKS[:1]]))]  # the last is too late
    stocks = publishing.shard()
    expected = results(stocks.process([*first, packed(TICKS[50:70])]), stocks)
    assert expected[0] == 1

    monkeypatch.setattr(shard, "SLICE", 0)
    stocks = publishing.shard()
    letters = [*stocks.process(first), *(letter for _ in range(steps) for letter in stocks.wake())]
    assert bool(stocks.turn) == (steps < 8)
    letters += stocks.process([packed(TICKS[50:70])])
    assert results(letters, publishing.shard(stocks.snapshot())) == expected


@given(st.integers(0, 1000), st.sampled_from([60 * SECOND, DAY]))
def test_held_ticks_that_prove_right_end_as_if_they_had_been_believed(publishing, seed, jump):
    later, runs = random_market(seed, 20, start=TICKS.time[-1] + jump), []
    for silence in (0, jump / SECOND):
        stocks = publishing.shard()
        stocks.process([packed(TICKS)])
        publishing.now += silence
        stocks.process([packed(later[:1])])
        assert bool(stocks.stocks["X"].forecasts.held) == (not silence)
        one_by_one(publishing, stocks, later[1:])
        stocks.process([Notice("X", Finish())])
        stocks.end()
        runs.append((publishing.said(), status(publishing.plan.run.path, "X")))
    (held, after_held), (believed, after_believed) = runs
    assert (by_id(held), after_held) == (by_id(believed), after_believed)
    assert len(held) <= len(believed)


def test_a_resume_leaves_the_forecast_that_stands_as_it_was_sent(publishing):
    stocks, last = publishing.shard(), TICKS[TICKS.kind != TRADE][-1:]
    one_by_one(publishing, stocks, Ticks.join([TICKS, replace(last, time=TICKS.time[-1:] + SECOND)]))
    assert publishing.said()[-1]["time"] == TICKS.time[-1]  # the last tick only moved the clock
    publishing.shard(stocks.snapshot()).wake()
    assert not publishing.said()


def test_the_forecast_that_a_first_fit_sent_before_a_kill_is_sent_again(publishing):
    fits = publishing.plan.params / "X"
    away, stocks = fits.rename(fits.with_name("away")), publishing.shard()
    one_by_one(publishing, stocks, TICKS[:50])
    snapshot = stocks.snapshot()
    away.rename(fits)
    publishing.now += shard.LONGEST_WAIT
    stocks.process([Notice("X", Idle(0))])
    publishing.now += shard.LONGEST_WAIT
    stocks.wake()
    (standing,) = publishing.said()
    publishing.shard(snapshot).process([packed(TICKS[50:])])
    assert publishing.said()[0] == standing


def test_a_fit_that_is_written_again_changes_no_forecast(publishing):
    ticks, said = random_market(1, 1200), []
    ticks = replace(ticks, time=NOON + (ticks.time - NOON) // 100)  # old orders still count
    for again in (False, True):
        stocks = publishing.shard()
        stocks.process([packed(ticks[:-20])])
        for path in publishing.plan.params.glob("X/*.json") if again else ():
            Path(shutil.copy(path, path.with_name("new"))).replace(path)
        publishing.now += 10
        stocks.process([packed(ticks[-20:])])
        stocks.end()
        said.append(publishing.said())
    assert said[0] == said[1]


def test_tables_do_not_queue_up_behind_a_slow_writer(publishing, monkeypatch):
    stocks, disk = publishing.shard(), threading.Event()
    publishing.background.write(disk.wait, 60)
    monkeypatch.setattr(publishing.background, "plan", publishing.plan)  # which never waits for a write
    for first in range(0, len(TICKS), 20):
        publishing.now += 10
        one_by_one(publishing, stocks, TICKS[first : first + 20])
    waiting = len(stocks.stocks["X"].stages[-1].recorder.writing)
    disk.set()
    stocks.process([Notice("X", Finish())])
    stocks.end()
    assert waiting == 1
    run = publishing.plan.run.path
    assert len(pd.read_parquet(run / "published")) == status(run, "X")["totals"]["orders"]


def test_a_retired_stock_goes_on_when_it_ticks_again(publishing):
    stocks = publishing.shard()
    stocks.process([packed(TICKS[:50]), Notice("X", Retire())])
    resumed = publishing.shard(stocks.snapshot())
    assert not stocks.stocks
    assert not resumed.stocks
    resumed.process([packed(TICKS[50:]), Notice("X", Finish())])
    resumed.end()
    assert status(publishing.plan.run.path, "X")["totals"]["ticks"] == len(TICKS)


def test_ticks_that_bring_no_forecast_are_told_of(publishing, caplog):
    stocks, run = publishing.shard(), publishing.plan.run.path
    crossed = ticks_of(
        *((1000 * k, "book", [(1002, k)], [(1000, 1)]) for k in range(1, 80)), start=TICKS.time[-1]
    )
    one_by_one(publishing, stocks, Ticks.join([TICKS, crossed]))
    one_by_one(publishing, stocks, replace(TICKS, symbol="Y"))
    stocks.end()
    assert caplog.text.count("ticks came: its book is crossed") == 1
    assert status(run, "X")["not_forecasting"]["since_ns"] == crossed.time[0]
    assert "though 79 ticks came: its book is crossed" in status(run, "X")["warnings"][0]
    assert "no fit yet" in status(run, "Y")["not_forecasting"]["reason"]

    resumed = publishing.shard(stocks.snapshot())
    one_by_one(publishing, resumed, random_market(2, 20, start=crossed.time[-1]))
    resumed.end()
    assert status(run, "X")["not_forecasting"] is None


def test_among_many_stocks_one_with_a_trade_to_settle_goes_first(bench):
    stocks, bench.background.stocks = bench.shard(), 1000
    quotes = TICKS[TICKS.kind != TRADE]
    stocks.process([packed(replace(quotes[:8], symbol=symbol)) for symbol in "AB"])
    stocks.wake()
    later = replace(quotes[8:9], symbol="B", time=TICKS.time[-1:] + 2 * SECOND)
    stocks.process([packed(replace(quotes[8:], symbol="A")), of("B", slice(20, None)), packed(later)])
    bench.now += shard.TRADE_WAIT
    stocks.wake()
    assert settled_to(stocks) == {"A": quotes.time[7], "B": later.time[0]}


def test_a_plugin_that_fails_on_a_replaced_quote_is_told_of(publishing, caplog):
    stocks, books = publishing.shard(), [(5, "book", [(1000, size)], [(1002, 1)]) for size in (999, 3)]
    one_by_one(publishing, stocks, Ticks.join([TICKS, ticks_of(*books, start=TICKS.time[-1])]))
    stocks.end()
    assert "no such size" in caplog.text
    assert "no such size" in status(publishing.plan.run.path, "X")["not_forecasting"]["reason"]


def kernels_loaded():
    kernels = (each for each in gc.get_objects() if type(each) in Dispatcher.__subclasses__())
    return {(kernel.py_func.__name__, signature) for kernel in kernels for signature in kernel.signatures}


def kernels_that_ticks_load(plan):
    precompile(plan.settings.models, horizons=True)
    before = kernels_loaded()
    with (
        plan.run.claim(manifest_of("live", plan.settings, recover=False, simulated=False, fixed={})),
        Background(replace(plan, mode=Mode.FILES), "") as background,
    ):
        bench = Bench(plan, background)
        bench.sink = OutputSink(Destinations(stdout=True), None, threading.Event(), 1)
        stocks = bench.shard()
        for message in [*day_of("X"), *day_of("X", 1)]:
            bench.now += 0.05
            stocks.process(decode_messages([message]).stocks)
            stocks.wake()
        stocks.end()
    return len(before), sorted(name for name, _ in kernels_loaded() - before)


def test_no_tick_waits_for_the_compiler(tmp_path):
    ticks = save_lines(tmp_path / "ticks.jsonl", day_of("X", -1, events=3000, seed=1))
    tickratio("fit", ticks, "--params", tmp_path / "fits", "--horizon", "1s")
    plan = Plan(RunFolder(tmp_path / "run"), Settings(horizons=(SECOND,)), tmp_path / "fits", Mode.REAL_TIME)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        before, late = fresh.submit(kernels_that_ticks_load, plan).result()
    assert before
    assert late == []
    assert status(plan.run.path, "X")["horizons"]["1s"]["forecast"]
