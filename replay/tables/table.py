"""Read a table as ticks: take its cells, place its rows in time, and part them by stock."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tickratio.engine.market import Market
from tickratio.engine.ticks import Ticks
from tickratio.replay.limits import check_symbol
from tickratio.replay.mending import ALL_ROWS, Mender, Rows, are_left_out
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Contents, Reading
from tickratio.replay.tables.assemble import assemble
from tickratio.replay.tables.blocks import Block, BlockReader
from tickratio.replay.tables.builder import StockRows, TickBuilder
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.clocks import Clocks, Stocks
from tickratio.replay.tables.conditions import NULL_WORDS
from tickratio.replay.tables.dates import offset_name
from tickratio.replay.tables.kinds import kinds_and_sides
from tickratio.replay.tables.layout import Layout
from tickratio.replay.tables.skipped import SkippedSides


@dataclass
class _Scanned(Rows):
    block: Block
    utc_offset: np.ndarray

    @property
    def stocks(self) -> Stocks:
        return Stocks(self.symbols, self.of_row)


@dataclass(frozen=True)
class Table:
    name: str
    reader: BlockReader
    layout: Layout
    options: ReadOptions
    is_head: bool = False  # only the first rows, which must not be judged as if they were all

    def blocks(self, reading: Reading) -> Iterator[Block]:
        return self.reader.blocks(self.layout.columns_to_read, reading)

    def __call__(self, reading: Reading) -> Iterator[Ticks]:
        layout, clocks = self.layout, Clocks(self.name, self.layout, self.options)
        builders: dict[str, TickBuilder] = {}
        skipped = SkippedSides(self.name)
        mender = Mender(self.name, reading, self.options, self._resendable())
        for scanned in mender.mend(self._scanned(block, clocks) for block in self.blocks(reading)):
            block, stocks, whole = scanned.block, scanned.stocks, scanned.ticks
            _pass_over_untimed(block, whole)
            if not layout.any_order:
                clocks.check_order(block, stocks, clocks.arrivals(block, whole, scanned.are_used()))
            if reading.skip_bad_rows and "price" in block and not self.is_head:
                skipped.add_block(block, whole)
            for symbol, own in _each_symbol(stocks.rows(without=block.bad)):
                for market, rows in self._markets(symbol, scanned.utc_offset, own):
                    ticks = replace(whole[rows], symbol=symbol, market=market)
                    if layout.builder:
                        if not self.options.wants(symbol):
                            continue
                        if symbol not in builders:
                            builders[symbol] = layout.builder(self.name, reading)
                        ticks = builders[symbol].push(ticks, StockRows(block, rows))
                    if len(ticks):
                        yield ticks
        skipped.check()
        for builder in builders.values():
            yield from filter(len, builder.finish())
        clocks.finish(reading)

    def _scanned(self, block: Block, clocks: Clocks) -> _Scanned:
        """Kinds are read before times, which matter only in the rows that are used."""
        layout = self.layout
        if layout.amend:
            layout.amend(block)
        stocks = self._stocks(block)
        kinds, sides = kinds_and_sides(block, layout, self.options)
        ticks = assemble(block, np.empty(len(block), np.int64), layout, kinds, sides)
        times = clocks.read(block, stocks, are_left_out(ticks))
        ticks = replace(ticks, time=times.time, received=times.received)
        return _Scanned(ticks, stocks.symbols, stocks.of_row, block.bad, block, times.utc_offset)

    def _resendable(self) -> Contents:
        """The rows in which a stretch that was sent again can be told."""
        if self.layout.any_order:
            return Contents(0)
        of_single_orders = "id" in self.layout.columns  # which differ by an id that their ticks lack
        return Contents.TRADES if of_single_orders else ALL_ROWS

    def _stocks(self, block: Block) -> Stocks:
        places: dict[str, int] = {}
        of_row = np.zeros(len(block), np.int64)
        if self.layout.symbol:
            return Stocks([self.layout.symbol], of_row)
        if "suffix" in block:
            roots, suffixes = block.texts("symbol"), block.texts("suffix")
            endings = ["" if suffix.lower() in NULL_WORDS else f".{suffix}" for suffix in suffixes]
            pairs = block["symbol"] * len(endings) + block["suffix"]
            block.relabel(
                "symbol", pairs, lambda pair: roots[pair // len(endings)] + endings[pair % len(endings)]
            )

        def place_of(text: str) -> int:
            for symbol in text.split("\n") if self.layout.symbols_change else [text]:
                check_symbol(symbol)
            return places.setdefault(text, len(places))

        of_row[:] = block.interpret("symbol", place_of)
        return Stocks(list(places) or [""], of_row)

    def _markets(
        self, symbol: str, utc_offset: np.ndarray, rows: slice | np.ndarray
    ) -> Iterator[tuple[Market, slice | np.ndarray]]:
        """A stock's rows, parted where its offset from UTC changes if nothing else tells its time zone."""
        first = int(utc_offset[rows][0] if utc_offset.ndim else utc_offset)
        market = self.layout.market_of(symbol, None if first == MISSING else first)
        if market.timezone:
            yield market, rows
        elif self.layout.timezone not in (None, "UTC"):
            yield Market(self.layout.timezone).over(market), rows
        elif not utc_offset.ndim:
            yield _at_offset(int(utc_offset), market), rows
        else:
            places = np.arange(len(utc_offset))[rows]
            for part in np.split(places, np.flatnonzero(np.diff(utc_offset[places])) + 1):
                yield _at_offset(int(utc_offset[part[0]]), market), part


def _pass_over_untimed(block: Block, ticks: Ticks) -> None:
    """Count the rows that are left out and have no time, and no neighbour to take one from."""
    if not ticks.time.all() and (untimed := (ticks.time == 0) & ~block.bad).any():
        where = f"{block.place} {block.lines[untimed.argmax()]}"
        block.reading.bad_rows.add(int(untimed.sum()), f"{where}: a row that is left out has no time")
        block.bad |= untimed


def _each_symbol(stocks: Iterator[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    """One contract can be the front month and the most traded at once."""
    return ((symbol, rows) for symbols, rows in stocks for symbol in symbols.split("\n"))


def _at_offset(utc_offset: int, market: Market) -> Market:
    return market if utc_offset == MISSING else Market(offset_name(utc_offset)).over(market)
