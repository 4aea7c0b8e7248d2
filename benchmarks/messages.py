"""Decoding tick messages of 500 interleaved stocks, against parsing their JSON and no more."""

import time
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path

import orjson
from measuring import Row, require

from tickratio.replay.messages.mapped import decoder_for
from tickratio.replay.options import parse_mapping

COUNT = 5000
OURS = (
    b'{"symbol":"S%d","time":1420189200123000000,"type":"quote",'
    b'"bid":51.%02d,"bid_size":%d,"ask":52.01,"ask_size":50}'
)
DESKS = b'{"s":"S%d","T":1420189200123000000,"b":"51.%02d","B":"%d","a":"52.01","A":"50"}'
COLUMNS = {"time": "T", "symbol": "s", "bid": "b", "bid_size": "B", "ask": "a", "ask_size": "A"}


def decoding_rows(folder: Path) -> Iterator[Row]:
    for name, form, mapping in (("tick", OURS, None), ("mapped", DESKS, parse_mapping(COLUMNS))):
        values, decode = [form % (n % 500, n % 97, n + 1) for n in range(COUNT)], decoder_for(mapping)
        require(sum(map(len, decode(values).batches)) == COUNT, "some messages were rejected")
        parsing = _microseconds(orjson.loads, values)
        for size in (1, COUNT):
            ours = _microseconds(decode, [values[first : first + size] for first in range(0, COUNT, size)])
            yield Row(f"decode a {name} message, {size:,} at a time", "orjson", ours, parsing, unit="µs")


def _microseconds(job: Callable, inputs: list) -> float:
    def run() -> None:
        for item in inputs:
            job(item)

    return min(timeit.repeat(run, timer=time.process_time, number=1, repeat=5)) / COUNT * 1e6
