"""Hands a tick to its stock, and each change of a book's best quotes to the other books of its group.

Each row then has the ticks that a `Forecaster` is given, in the order of arrival.
"""

from typing import Any

import numpy as np

from tickratio.engine.buffers import append, rows
from tickratio.engine.compiled import helper, inline_helper
from tickratio.engine.core.work import TO_FORECAST
from tickratio.engine.related.relayed import best_of, follow_relayed
from tickratio.engine.tick_batch import copy_tick, load_tick
from tickratio.engine.ticks import RELATED, UNSIGNED


@inline_helper
def arrive(work: Any, place: int, tick: Any, levels: np.ndarray) -> None:
    stock = rows(work.stocks)[place]
    copy_tick(tick, levels, 0, stock.arrived, stock.levels)
    rows(work.due)[place] |= TO_FORECAST
    if rows(work.transients)[place].related_count:
        _relay(work, place)


@helper
def _relay(work: Any, place: int) -> None:
    """Take in the tick that a book of a group was last given."""
    stock, transient, tick = rows(work.stocks)[place], rows(work.transients)[place], work.scratch.tick
    relayed = rows(stock.relayed)[0]
    load_tick(tick, rows(stock.arrived)[-1], stock.levels)
    if follow_relayed(relayed, tick, work.options.match_window):
        for other in transient.related[: transient.related_count]:
            _hand_over(rows(work.stocks)[other], tick, transient.book_key, relayed.book)
            rows(work.due)[other] |= TO_FORECAST


@helper
def _hand_over(stock: Any, tick: Any, key: int, book: Any) -> None:
    row = append(stock.arrived)
    row.time, row.received = tick.time, tick.received
    row.kind, row.side = RELATED, UNSIGNED
    row.trade_id = key
    row.message = row.stock = row.price = 0
    row.size = 0.0
    row.is_previewed = False
    row.bids_at = stock.levels.first + stock.levels.count
    row.asks_at = row.bids_at + 1
    row.bids = row.asks = 1
    for side in range(2):
        level = append(stock.levels)
        level.price, level.size = best_of(book, side)
