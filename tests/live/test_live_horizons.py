"""When `live` sends forecasts within a horizon."""

import json

import pytest
from command_line import tickratio
from feeds import day_of, save_lines
from made_up import DAY, NOON
from shard_bench import bench_for

from tickratio.engine.market import SECOND
from tickratio.engine.settings import Settings
from tickratio.flows.runtime.plan import Mode, Plan
from tickratio.replay.messages.codec import decode_messages
from tickratio.store.run_folder import RunFolder

TICKS = day_of("A", 1, 900) + day_of("A", 2, 2500)


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("horizons")
    first = save_lines(folder / "first.jsonl", day_of("A", 0, 3000))
    tickratio("fit", first, "--params", folder / "fits", "--horizon", "1s")
    return folder / "fits"


def times_of(kind, documents, since):
    """In seconds."""
    return [
        (each["time"] - since) / SECOND
        for each in documents
        if each["type"] == kind and each["time"] >= since
    ]


def assert_horizons_wait_on_each_day(documents):
    for opened in (NOON + DAY, NOON + 2 * DAY):
        assert min(times_of("forecast", documents, opened)) < 1
        assert 90 <= min(times_of("horizon", documents, opened)) < 95


def test_a_backlog_has_no_horizons_before_the_stock_is_ready(kafka, fits, tmp_path):
    topic, out = kafka.topic(), kafka.topic()
    kafka.send(topic, TICKS)
    source = "--brokers", kafka.address, "--topic", topic, "--until-end"
    tickratio("live", *source, "--out-topic", out, "--out", tmp_path, "--params", fits, "--no-refit")
    assert_horizons_wait_on_each_day(kafka.documents(out))


def test_horizons_are_sent_from_when_the_stock_is_ready_until_its_feed_is_dead(fits, tmp_path, capfd):
    plan = Plan(RunFolder(tmp_path), Settings(horizons=(SECOND,)), fits, Mode.REAL_TIME, renew_every=SECOND)
    with bench_for(plan) as bench:
        stocks = bench.shard()
        for message in TICKS:
            stocks.process([decode_messages([message]).batch])
        for _ in range(70):
            bench.now += 1
            stocks.wake()
        stocks.end()
    documents = list(map(json.loads, capfd.readouterr().out.splitlines()))
    assert_horizons_wait_on_each_day(documents)
    # So busy a feed is dead after the shortest gap, which is 30 s.
    assert max(times_of("horizon", documents, json.loads(TICKS[-1])["time"])) == 30
