"""The source's parts, without a flow."""

import json
import math
import threading
import time
from concurrent.futures import Future
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from background import wait_for
from confluent_kafka import OFFSET_INVALID, Message
from feeds import day_of
from hypothesis import given
from hypothesis import strategies as st

from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import Ticks
from tickratio.flows.live import backlog
from tickratio.flows.live.arrivals import Notice, Placed
from tickratio.flows.live.broker import Broker
from tickratio.flows.live.heard import SPAN
from tickratio.flows.live.moves import Moves, in_time_order
from tickratio.flows.live.split_groups import SplitGroups
from tickratio.flows.live.topic import Subscription
from tickratio.flows.live.topic_source import WAIT_SECONDS, TopicSource
from tickratio.flows.live.topic_watch import Watch
from tickratio.flows.runtime.stage import Finish, Idle
from tickratio.replay.messages.codec import decode_messages


def test_the_state_of_format_1_resumes_and_stays_plain(kafka):
    kafka.send(topic := kafka.topic(), messages := day_of("A"))
    source = TopicSource(Subscription(Broker(kafka.address), topic), 10**8, threading.Event(), {"ticks": 0})
    consumer, items = source.open("0", {"offsets": {0: 100}, "stocks": {"A": (0, 1.0)}}), []
    try:
        while not (items and isinstance(items[-1], Notice)):
            items += [arrival for _, arrivals in wait_for(consumer.next_batch) for arrival in arrivals]
        state = consumer.snapshot()
    finally:
        source.close()
    assert isinstance(items[-1].item, Idle)
    ticks = Ticks.join([arrival.by_stock()[0] for arrival in items[:-1]])
    assert ticks.time.tolist() == [json.loads(message)["time"] for message in messages[100:]]
    assert json.loads(json.dumps(state))["offsets"] == {"0": len(messages)}


def test_an_answer_without_an_offset_does_not_vouch_for_a_partition(kafka):
    def timed_out(places, request_timeout):
        (answer := Future()).set_result(SimpleNamespace(offset=OFFSET_INVALID))
        return dict.fromkeys(places, answer)

    watch = Watch(Broker(kafka.address), kafka.topic(), lambda partition: True)
    try:
        wait_for(lambda: watch.ends)
        watch.admin.list_offsets = timed_out
        assert wait_for(lambda: watch.leaderless) == [0]
        assert not watch.ends
    finally:
        watch.close()


def test_a_consumer_that_a_stock_has_left_cannot_call_it_silent():
    subscription = Subscription(Broker(""), "t", consumers=2)
    moves, ticks = Moves(subscription, SplitGroups(subscription, {})), decode_messages(day_of("A")).batches[0]
    halves = [
        Placed(TickBatch.of(half), np.array([(p, p, half.time[0], half.time[-1], 0)], SPAN))
        for p, half in enumerate((ticks[:100], ticks[100:]))
    ]
    trails, _ = moves.follow(None, ("0", halves))
    for signal in (Idle(10**9), Finish()):
        followed = [moves.follow(trails, ("0", [Notice("A", signal, p)]))[1] for p in (0, 1)]
        assert followed == [("0", []), ("0", [Notice("A", signal, 1)])]


def test_ticks_of_two_partitions_merge_by_time_and_keep_their_own_order():
    times, partitions = np.array([5, 7, 6, 1, 5]), np.array([0, 0, 0, 3, 3])
    for known in (3, None):
        assert in_time_order(times, partitions, known).tolist() == [3, 4, 0, 1, 2]


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2)), max_size=60), st.randoms())
def test_a_backlog_never_releases_a_message_before_an_older_one(sent, draw):
    unread, stamp = {partition: [] for partition in range(4)}, 0
    for offset, (partition, step) in enumerate(sent):
        unread[partition].append(Message("t", partition, offset, timestamp=(1, stamp := stamp + step)))
    waiting, batches = backlog.Backlog(), []
    while behind := [partition for partition, messages in unread.items() if messages]:
        messages, count = unread[draw.choice(behind)], draw.randint(1, 5)
        waiting.add(messages[:count])
        del messages[:count]
        batches.append(waiting.release([partition for partition in behind if unread[partition]]))
    assert sorted(message.offset() for batch in batches for message in batch) == list(range(len(sent)))
    stamps = [[message.timestamp()[1] for message in batch] for batch in batches if batch]
    assert all(max(earlier) < min(later) for earlier, later in pairwise(stamps))


def test_a_wait_for_messages_ends_when_a_stock_is_due(kafka):
    source = TopicSource(Subscription(Broker(kafka.address), kafka.topic()), 10**8, threading.Event(), {})
    consumer, waits = source.open("0", None), []
    consumer.reader.read = lambda seconds: waits.append(seconds) or []
    try:
        for alarm in (math.inf, time.monotonic()):
            source.stages = [SimpleNamespace(alarm=alarm)]
            consumer.next_batch()
    finally:
        source.close()
    assert waits == [WAIT_SECONDS, 0]
