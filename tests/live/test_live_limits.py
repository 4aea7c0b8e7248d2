"""Which ticks `live` takes."""

import pytest
from command_line import tickratio
from feeds import day_of, dead_letters, status

from tickratio.flows.live import heard
from tickratio.flows.live.broker import Broker
from tickratio.flows.live.topic import Subscription


def live(kafka, topic, run, *options):
    source = "--brokers", kafka.address, "--topic", topic, "--until-end"
    tickratio("live", *source, "--out", run, "--models", "ratio-1", *options)


def test_ticks_past_the_limit_for_one_time_are_dead_letters_also_over_a_resume(kafka, tmp_path, monkeypatch):
    monkeypatch.setattr(heard, "MAX_TIED_ROWS", 50)
    day, topic = day_of("A"), kafka.topic()
    stuck = day[:1] * 80 + [message for message in day if message.count(b"000000000,") == 0]
    for first, end in ((0, 20), (20, 21), (21, 45), (45, 60), (60, None)):
        kafka.send(topic, stuck[first:end] + day_of("B")[first:end])
        live(kafka, topic, tmp_path / "resumed")
    live(kafka, topic, tmp_path / "once")
    letters = dead_letters(tmp_path / "once")
    assert letters == dead_letters(tmp_path / "resumed")
    assert [letter["reason"] for letter in letters] == [heard.TOO_MANY_TIED] * 30
    for run in (tmp_path / "once", tmp_path / "resumed"):
        assert status(run, "A")["totals"]["ticks"] == len(stuck) - 30
        assert status(run, "B")["totals"]["ticks"] == len(day)


def test_a_symbol_does_not_take_another_security_that_differs_by_case(kafka, tmp_path):
    kafka.send(topic := kafka.topic(), day_of("BCpC", events=50) + day_of("BCPC", events=50))
    live(kafka, topic, tmp_path, "--symbols", "BCPC")
    assert [path.stem for path in tmp_path.glob("stocks/*")] == ["BCPC"]


@pytest.mark.parametrize(
    ("asked", "taken"),
    [("BCPC", ["BCPC", "bcpc"]), ("BCpC", ["BCpC"]), ("bcpc", ["BCPC", "BCpC", "bcpc"])],
)
def test_case_is_ignored_only_where_one_symbol_has_no_capitals(asked, taken):
    subscription = Subscription(Broker(""), "ticks", symbols=frozenset([asked]))
    assert list(filter(subscription.wants, ["BCPC", "BCpC", "bcpc", "ABC"])) == taken
