"""Read a table as ticks: scan it, place its rows in time, and part them by stock."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.market import MILLISECOND, SECOND, Market
from tickratio.engine.ticks import Ticks
from tickratio.replay.limits import check_symbol
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.pieces import Reading
from tickratio.replay.tables.assemble import assemble
from tickratio.replay.tables.blocks import Block, scan_blocks
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.dates import HOUR, offset_name, parse_offset
from tickratio.replay.tables.dialect import Dialect
from tickratio.replay.tables.layout import Layout
from tickratio.replay.tables.times import out_of_order, written_times, zone_offsets
from tickratio.replay.venues import market_of

_USUAL_LATENESS = 200 * MILLISECOND
_MOST_LATENESS = 30 * SECOND  # that is worth advising

Texts = Callable[[Reading], Iterable[np.ndarray]]  # gives a table's blocks of whole lines


@dataclass(frozen=True)
class Table:
    name: str
    texts: Texts
    dialect: Dialect
    layout: Layout
    options: ReadOptions
    row_word: str = "line"

    def blocks(self, reading: Reading) -> Iterator[Block]:
        place = f"{self.name}, {self.row_word}"
        return scan_blocks(place, self.texts(reading), self.dialect, self.layout.columns, reading)

    def __call__(self, reading: Reading) -> Iterator[Ticks]:
        latest: dict[str, int] = {}
        for block in self.blocks(reading):
            symbols, stock = self._stocks(block)
            time, offset = self.instants(block, symbols, stock)
            ticks = assemble(block, time, self.layout, self.options)
            if "received" in block:
                ticks = replace(ticks, received=self._received(block, time, symbols, stock))
            arrival = time if ticks.received is None else ticks.received
            check_order(block, arrival, symbols, stock, latest, self.options.lateness)
            for symbol, rows in _rows_by_stock(symbols, stock, block.bad):
                yield from self._with_market(replace(ticks[rows], symbol=symbol), offset, rows)

    def _received(self, block: Block, time: np.ndarray, symbols: list[str], stock: np.ndarray) -> np.ndarray:
        received = np.where(
            block["received"] == MISSING, 0, self.instants(block, symbols, stock, "received")[0]
        )
        block.reject(
            (received > 0) & (time - received >= HOUR // 2),
            "the exchange's time is half an hour or more after the receive time",
        )
        return received

    def instants(
        self, block: Block, symbols: list[str], stock: np.ndarray, field: str = "time"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's time in UTC, and how far the exchange's clock is ahead (MISSING if not stated)."""
        time, written = written_times(block, field, self.layout, self.options.date_order)
        exchange = np.asarray(MISSING)
        if "offset" in block:
            exchange = block.interpret("offset", lambda text: parse_offset(text) if text else MISSING)
        elif np.any(written != 0):
            exchange = written
        if self.layout.offset_expected and np.any(written == MISSING):
            taken = self.layout.timezone or "the exchange's local time"
            block.reading.note(f"{self.name}: times have lost their Z or offset, and are taken as {taken}")
        ahead = written
        if self.layout.timezone is None:
            ahead = np.where(written == MISSING, exchange, written)
        if np.any(ahead == MISSING):
            ahead = np.where(ahead == MISSING, self._zone_offsets(block, time, symbols, stock, ahead), ahead)
        return time - ahead, exchange

    def _zone_offsets(
        self, block: Block, time: np.ndarray, symbols: list[str], stock: np.ndarray, ahead: np.ndarray
    ) -> np.ndarray:
        if self.layout.timezone:
            return zone_offsets(time, self.layout.timezone)
        offsets = np.zeros(len(time), np.int64)
        for symbol, rows in _rows_by_stock(symbols, stock, block.bad | (ahead != MISSING)):
            zone = self.options.timezone or market_of(symbol).timezone
            if zone is None:
                raise InputError(
                    f"{block.place} {block.lines[rows][0]}: the time has no offset from UTC, and the time "
                    f"zone of {symbol} is not known. Pass --timezone, as in --timezone Europe/Paris"
                )
            offsets[rows] = zone_offsets(time[rows], zone)
        return offsets

    def _stocks(self, block: Block) -> tuple[list[str], np.ndarray]:
        """The block's symbols, and each row's place among them."""
        places: dict[str, int] = {}
        stock = np.zeros(len(block), np.int64)
        if self.layout.symbol:
            return [self.layout.symbol], stock
        stock[:] = block.interpret("symbol", lambda text: places.setdefault(check_symbol(text), len(places)))
        return list(places) or [""], stock

    def _with_market(self, ticks: Ticks, offset: np.ndarray, rows: slice | np.ndarray) -> Iterator[Ticks]:
        market = self.layout.market or market_of(ticks.symbol)
        if market.timezone:
            yield replace(ticks, market=market)
            return
        offsets = offset[rows] if offset.ndim else offset[None]
        starts = [0, *(np.flatnonzero(offsets[1:] != offsets[:-1]) + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], len(ticks)], strict=True):
            zone = None if self.layout.timezone == "UTC" else self.layout.timezone
            if zone is None and offsets[start] != MISSING:
                zone = offset_name(int(offsets[start]))
            yield replace(ticks[start:stop], market=Market(zone).over(market))


def check_order(
    block: Block,
    time: np.ndarray,
    symbols: list[str],
    stock: np.ndarray,
    latest: dict[str, int],
    lateness: int | None,
) -> None:
    """Reject rows too far out of order for the engine to put right. `latest` lasts from block to block."""
    times = np.array([latest.get(symbol, 0) for symbol in symbols])
    misplaced = out_of_order(time, stock, block.bad, times, _USUAL_LATENESS if lateness is None else lateness)
    if worst := int(misplaced.max()):
        clock = "receive time" if "received" in block else "time"
        remedy = f"Sort the file by stock and {clock}"
        if lateness is not None and worst < _MOST_LATENESS:
            remedy += f", pass --lateness {worst // SECOND + 1}s"
        block.reject(misplaced > 0, f"the rows are not in order of {clock}", remedy)
    latest.update(zip(symbols, times.tolist(), strict=True))


def _rows_by_stock(
    symbols: list[str], stock: np.ndarray, bad: np.ndarray
) -> Iterator[tuple[str, slice | np.ndarray]]:
    if len(symbols) == 1 and not bad.any():
        yield symbols[0], slice(None)
        return
    good = np.flatnonzero(~bad)
    order = good[np.argsort(stock[good], kind="stable")]
    for rows in np.split(order, np.flatnonzero(np.diff(stock[order])) + 1):
        if len(rows):
            yield symbols[stock[rows[0]]], rows
