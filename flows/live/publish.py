"""Sends tick files to a topic, each group's in order and under one key, so that it has one partition."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from tickratio.engine.groups import Groups
from tickratio.engine.market import Market
from tickratio.engine.tick_batch import TickBatch
from tickratio.flows.live.broker import Broker
from tickratio.flows.live.outbox import Outbox
from tickratio.replay.messages.codec import encode_ticks
from tickratio.replay.streams.pacing import GroupTicks, played
from tickratio.replay.streams.stream import Stream
from tickratio.replay.streams.together import by_group, read_group

PATIENCE_SECONDS = 60  # of an outage
PIECE_TICKS = 4096  # sent together: a long pause to encode more would look like a silence


def publish_streams(
    streams: Sequence[Stream],
    groups: Groups,
    broker: Broker,
    topic: str,
    market: Market,
    speed: float | None,
    stop: threading.Event,
    on_progress: Callable[[int], object] = lambda ticks: None,
) -> Counter[str]:
    """Returns the messages that the broker has acknowledged, by stock. `market` overrides the files' own."""
    outbox, sent = Outbox(broker, stop, PATIENCE_SECONDS), Counter[str]()
    batches = {
        name: read_group(group, len(streams) if speed else 1, as_recorded=True)
        for name, group in by_group(streams, groups).items()
    }
    try:
        for name, ticks in played(batches, speed, market, stop):
            if stop.is_set():
                break
            if ticks is not None:
                for first in range(0, len(ticks), PIECE_TICKS):
                    messages = _messages(ticks[first : first + PIECE_TICKS], market, sent)
                    outbox.send(topic, zip(repeat(name), messages))
                on_progress(sent.total())
    finally:
        outbox.confirm()
    return sent


def _messages(ticks: GroupTicks, market: Market, counts: Counter[str]) -> list[bytes]:
    """Encode the ticks in their order, and count them by stock."""
    if not isinstance(ticks, TickBatch):
        counts[ticks.symbol] += len(ticks)
        return encode_ticks(replace(ticks, market=market.over(ticks.market)))
    messages = [message for own in ticks.by_stock() for message in _messages(own, market, counts)]
    return [messages[at] for at in np.concatenate(ticks.places_by_stock()).argsort().tolist()]
