"""Live ticks whose times jump, and are held until later ones show whether they were right."""

from dataclasses import replace

import pytest
from feeds import status
from hypothesis import given
from hypothesis import strategies as st
from made_up import DAY, NOON, random_market
from shard_bench import TICKS, by_id, one_by_one

from tickratio.engine.market import SECOND
from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import Ticks
from tickratio.flows.live.arrivals import Notice
from tickratio.flows.runtime.stage import Finish, Idle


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
    stocks.process([TickBatch.of(replace(later[:1], time=TICKS.time[-1:] + 3600 * SECOND))])
    assert len(publishing.said()) == 1
    stocks.process([TickBatch.of(later[:1])])
    assert [message["time"] for message in publishing.said()] == [NOON + DAY]
    assert not one_by_one(publishing, stocks, later[1:])
    assert publishing.said()[-1]["time"] == later.time[-1]


@pytest.mark.parametrize(("days", "sessions"), [(1, 2), (36500 // 2, 1)])
def test_a_long_silence_confirms_a_lone_jump_into_the_past(publishing, days, sessions):
    stocks = publishing.shard()
    stocks.process([TickBatch.of(TICKS), TickBatch.of(replace(TICKS[:1], time=TICKS.time[:1] + days * DAY))])
    publishing.now += 31
    stocks.process([Notice("X", Idle(31 * SECOND))])
    stocks.end()
    assert status(publishing.plan.run.path, "X")["totals"]["sessions"] == sessions


def test_the_end_of_the_input_leaves_a_held_tick_to_a_resumed_run(publishing):
    stocks, stray = publishing.shard(), replace(TICKS[50:51], time=TICKS.time[50:51] + DAY)
    stocks.process([TickBatch.of(Ticks.join([TICKS[:50], stray])), Notice("X", Finish())])
    stocks.end()
    resumed = publishing.shard(stocks.snapshot())
    assert len(one_by_one(publishing, resumed, TICKS[50:])) == 1
    assert publishing.said()[-1]["time"] == TICKS.time[-1]


@given(st.integers(0, 1000), st.sampled_from([60 * SECOND, DAY]))
def test_held_ticks_that_prove_right_end_as_if_they_had_been_believed(publishing, seed, jump):
    later, runs = random_market(seed, 20, start=TICKS.time[-1] + jump), []
    for silence in (0, jump / SECOND):
        stocks = publishing.shard()
        stocks.process([TickBatch.of(TICKS)])
        publishing.now += silence
        stocks.process([TickBatch.of(later[:1])])
        assert stocks.core.stock("X").has_ticks_in_doubt == (not silence)
        one_by_one(publishing, stocks, later[1:])
        stocks.process([Notice("X", Finish())])
        stocks.end()
        runs.append((publishing.said(), status(publishing.plan.run.path, "X")))
    (held, after_held), (believed, after_believed) = runs
    assert (by_id(held), after_held) == (by_id(believed), after_believed)
    assert len(held) <= len(believed)
