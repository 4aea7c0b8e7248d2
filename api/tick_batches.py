"""`tickratio.read_ticks`."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from tickratio.engine.arguments import checked
from tickratio.engine.market import Market
from tickratio.engine.tick_batch import in_pieces
from tickratio.engine.ticks import Ticks
from tickratio.flows.python_options import READING_OPTIONS, Options
from tickratio.replay.messages.table import SCHEMA, message_rows
from tickratio.replay.streams.stream import Stream
from tickratio.replay.streams.together import in_order_of_receipt


@checked
def read_ticks(source: Any, **options: Any) -> pa.RecordBatchReader:
    """The ticks of some paths or frames as record batches, all stocks together in the order of arrival.

    A row is a tick message, with nulls for the fields that it lacks. A trade that has a reason in `left_out`
    is no part of a market order. The options are those with which the commands read files, such as
    `symbols="A,B"`. The files are read as the batches are asked for; `.read_all()` gives one table.

    >>> import tickratio
    >>> ticks = tickratio.read_ticks("runs/demo-ticks", symbols="SIMA.PA").read_all()
    >>> sorted(ticks["type"].unique().to_pylist())
    ['book', 'trade']
    """
    given = Options.of(options, READING_OPTIONS)
    streams, notes = given.streams(source)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return pa.RecordBatchReader.from_batches(SCHEMA, _batches(streams, given))


def _batches(streams: Sequence[Stream], options: Options) -> Iterator[pa.RecordBatch]:
    market, price_factor = options.market.market(), options.read_options().multiply_prices
    for ticks in in_order_of_receipt({each.symbol: _read(each, len(streams), market) for each in streams}):
        for piece in in_pieces(ticks):
            yield message_rows(piece, price_factor)


def _read(stream: Stream, open_streams: int, market: Market) -> Iterator[Ticks]:
    """Warn on the way, since the user's loop may stop early."""
    told: set[str] = set()
    for ticks in stream.read(open_streams):
        _warn(stream.notes, told)
        yield replace(ticks, market=market.over(ticks.market))
    _warn(stream.warnings, told)


def _warn(notes: list[str], told: set[str]) -> None:
    for note in notes:
        if note not in told:
            told.add(note)
            warnings.warn(note, stacklevel=1)
