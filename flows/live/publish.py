"""Sends tick files to a topic, each stock's in order and keyed by its symbol."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat

from tickratio.engine.market import Market
from tickratio.flows.live.broker import Broker
from tickratio.flows.live.outbox import Outbox
from tickratio.replay.messages.codec import encode_ticks
from tickratio.replay.streams.pacing import played
from tickratio.replay.streams.stream import Stream

PATIENCE_SECONDS = 60  # of an outage
PIECE_TICKS = 4096  # sent together: a long pause to encode more would look like a silence


def publish_streams(
    streams: Sequence[Stream],
    broker: Broker,
    topic: str,
    market: Market,
    speed: float | None,
    stop: threading.Event,
    on_progress: Callable[[int], object] = lambda ticks: None,
) -> Counter[str]:
    """Returns the messages that the broker has acknowledged, by stock. `market` overrides the files' own."""
    outbox, sent = Outbox(broker, stop, PATIENCE_SECONDS), Counter[str]()
    stocks = {
        stream.symbol: stream.read(len(streams) if speed else 1, as_recorded=True) for stream in streams
    }
    try:
        for symbol, ticks in played(stocks, speed, market, stop):
            if stop.is_set():
                break
            if ticks is not None:
                ticks = replace(ticks, market=market.over(ticks.market))
                for first in range(0, len(ticks), PIECE_TICKS):
                    outbox.send(topic, zip(repeat(symbol), encode_ticks(ticks[first : first + PIECE_TICKS])))
                sent[symbol] += len(ticks)
                on_progress(sent.total())
    finally:
        outbox.confirm()
    return sent
