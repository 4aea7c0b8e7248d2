"""A gap is not quiet trading, and a thin stock's silence is no gap."""

from dataclasses import replace

import numpy as np
import pytest
from command_line import read_json, tickratio
from feeds import save_lines
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import NOON, cut, new_core, order_batches, random_market

from tickratio.engine.buffers import array_of
from tickratio.engine.compiled import plain_kernel
from tickratio.engine.guards.gaps import GAPS, TICKS, judge_silences, note_event
from tickratio.engine.market import SECOND, Market
from tickratio.engine.records import FOREVER
from tickratio.engine.settings import Settings
from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import TRADE
from tickratio.replay.messages.codec import encode_ticks
from tickratio.store.session_summary import session_summary

MINUTE = 60 * SECOND
GOOD = random_market(3, 5000)  # about 14 minutes
START, END = NOON + 6 * MINUTE, NOON + 10 * MINUTE
WITH_HORIZON = Settings(horizons=(SECOND,))


def without(missing, start=START, end=END, ticks=GOOD):
    return ticks[
        ~((ticks.time >= start) & (ticks.time < end) & ((ticks.kind == TRADE) | (missing == "ticks")))
    ]


def summary_of(ticks, options=None):
    return session_summary(order_batches([ticks], options)[-1].progress, options or Settings())


def scored_instants(pieces):
    """Nothing is scored, so they all stay pending."""
    core = new_core(WITH_HORIZON)
    for piece in [*pieces, None]:
        core.forecast(TickBatch.of(piece)) if piece else core.finish(core.stocks[0])
        core.settle()
    pending = core.stocks[0].sessions[0]["pending"]
    return array_of(pending["instants"])["time"][array_of(pending["outcomes"])["scored"]]


@plain_kernel
def note_ticks(gaps, times, spans):
    for time in times:
        note_event(gaps[0], TICKS, time, spans, NOON)
    judge_silences(gaps[0], spans, FOREVER, FOREVER)


@pytest.mark.parametrize("missing", ["ticks", "trades"])
def test_a_gap_is_named_once_with_its_times(missing):
    summary = summary_of(without(missing))
    (gap,), (warning,) = summary["gaps"], summary["warnings"]
    assert gap["missing"] == missing
    assert [gap["from_ns"], gap["to_ns"]] == pytest.approx([START, END], abs=6 * SECOND)
    assert f"no {missing[:-1]} from 12:05:5" in warning


@pytest.mark.parametrize("missing", ["ticks", "trades"])
@pytest.mark.parametrize("end", [END, FOREVER], ids=["for a while", "to the end"])
@settings(max_examples=3)
@given(st.lists(st.integers(0, 10**6), min_size=20, max_size=40, unique=True))
def test_no_horizon_is_scored_in_a_gap_wherever_batches_are_cut(missing, end, points):
    ticks = without(missing, end=end)
    at_the_edges = ticks.time.searchsorted([START, START + 20 * SECOND, min(end, ticks.time[-1])])
    times = scored_instants(cut(ticks, [*points, *at_the_edges, *(at_the_edges + 1)]))
    assert np.array_equal(times, scored_instants([ticks]))
    assert not ((times > START - SECOND) & (times < end)).any()
    assert (times < START).sum() > 0.97 * 4 * (START - NOON) / SECOND
    assert (times > END).any() == (end == END)


@pytest.mark.parametrize("missing", ["ticks", "trades"])
def test_a_gap_does_not_thin_out_the_fitted_rate(missing, tmp_path):
    def rate(name, ticks):
        """The long-run rate of a Hawkes process."""
        path = save_lines(tmp_path / f"{name}.jsonl", encode_ticks(ticks))
        tickratio("replay", path, "--out", tmp_path / name, "--warmup", 1100, "--models", "marked-1-1-1")
        fits = [read_json(fit) for fit in sorted((tmp_path / name).glob("fits/X/*.json"))]
        assert (fits[0]["kind"], fits[0]["end_ns"] > END) == ("warmup", name == "spoilt")
        streams = (fit["hawkes"]["Z4"] for fit in (fits[0], fits[-1]))
        return [each["mu"] / (1 - each["alpha"] / each["beta"]) for each in streams]

    assert rate("spoilt", without(missing)) == pytest.approx(rate("good", GOOD), rel=0.12)


def test_trades_that_begin_late_are_not_fitted_as_quiet():
    slow = replace(GOOD, time=NOON + 5 * (GOOD.time - NOON))
    summary = summary_of(without("trades", NOON, NOON + 30 * MINUTE, slow))
    assert summary["breaks_ns"] == [pytest.approx([NOON, NOON + 30 * MINUTE], abs=30 * SECOND)]
    assert "quotes but no trade from 12:00:00 to 12:30" in summary["warnings"][0]


def test_a_break_in_the_hours_is_no_gap():
    summary = summary_of(without("ticks"), Settings(market=Market("UTC", "12:00-12:06,12:10-12:20")))
    assert (summary["gaps"], summary["breaks_ns"], summary["warnings"]) == ([], [[START, END]], [])


def test_a_book_that_stays_crossed_is_a_gap_in_the_orders():
    crossed = replace(GOOD, book_price=GOOD.book_price.copy())
    crossed.book_price[(GOOD.time >= START) & (GOOD.time < END), 0, 0] *= 2
    assert "trades but no order from 12:0" in summary_of(crossed)["warnings"][0]


def gaps_on_an_ordinary_day(seed, usual_seconds):
    """A burst at the open, then bursts and waits, which are three times as long at midday."""
    random, day = np.random.default_rng(seed), 23_400
    starts = np.cumsum(random.exponential(usual_seconds, int(2 * day / usual_seconds)))
    starts = starts[random.random(len(starts)) < 1 / (1 + 2 * np.sin(np.pi * starts / day) ** 2)]
    seconds = np.concatenate(
        [random.uniform(0, 2, 40), *(starts + random.exponential(0.01) for _ in range(3))]
    )
    gaps, spans = np.zeros(1, GAPS), np.array([[NOON, NOON + day * SECOND]])
    note_ticks(gaps, NOON + np.sort(seconds * SECOND).astype(np.int64), spans)
    assert gaps["silences"]["events"][0, TICKS] > 50
    return int((gaps["ended"]["count"] + gaps["lasting"]["count"])[0])


@pytest.mark.parametrize(
    ("usual_seconds", "days", "allowed"), [(0.5, 10, 0), (5, 30, 0), (60, 200, 0), (600, 200, 5)]
)
def test_ordinary_silences_are_no_gaps(usual_seconds, days, allowed):
    """With some twenty bursts a day, chance alone makes a silence that looks like one on 1% of days."""
    assert sum(gaps_on_an_ordinary_day(seed, usual_seconds) for seed in range(days)) <= allowed
