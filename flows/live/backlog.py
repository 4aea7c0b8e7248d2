"""Puts the partitions of a backlog in step, by the time at which Kafka's messages were sent.

A stock may have changed partition, and then its newer ticks must not overtake the older ones.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterable
from itertools import groupby

from confluent_kafka import Message

BACKLOG_MESSAGES = 60_000  # beyond which the partitions that are ahead must pause
_UNREAD = -2  # before any timestamp: a message without one has -1


def _sent_at(message: Message) -> int:
    return message.timestamp()[1]


class Backlog:
    def __init__(self) -> None:
        self.waiting: dict[int, list[Message]] = {}
        self.reached: dict[int, int] = {}  # the timestamp of each partition's last message

    def __len__(self) -> int:
        return sum(map(len, self.waiting.values()))

    def add(self, messages: Iterable[Message], taken_back: bool = False) -> None:
        for partition, group in groupby(messages, Message.partition):
            assert partition is not None
            waiting = self.waiting.setdefault(partition, [])
            place = 0 if taken_back else len(waiting)
            waiting[place:place] = group
            self.reached[partition] = _sent_at(waiting[-1])

    def release(self, behind: Collection[int]) -> list[Message]:
        """By partition, all that was sent before what the partitions `behind` have yet to give."""
        cuts = {partition: len(waiting) for partition, waiting in self.waiting.items()}
        if behind:
            horizon, last = min((self.reached.get(partition, _UNREAD), partition) for partition in behind)
            for partition, waiting in self.waiting.items():
                cut = bisect_left(waiting, horizon, key=_sent_at)
                # Timestamps that stand still would otherwise hold back the one partition that is awaited.
                if partition != last or len(waiting) - cut <= self._share() // 2:
                    cuts[partition] = cut
        released = []
        for partition, cut in cuts.items():
            released += self.waiting[partition][:cut]
            del self.waiting[partition][:cut]
        return released

    def crowded(self, paused: set[int]) -> set[int]:
        """The partitions to keep paused. A pause drops what was fetched ahead, so none is made lightly."""
        share, full = self._share(), len(self) > BACKLOG_MESSAGES
        return {
            partition
            for partition, waiting in self.waiting.items()
            if (len(waiting) > share // 2 if partition in paused else full and len(waiting) > share)
        }

    def _share(self) -> int:
        return BACKLOG_MESSAGES // len(self.waiting)
