"""Read a table as ticks: take its cells, place its rows in time, and part them by stock."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tickratio.engine.market import Market
from tickratio.engine.ticks import Ticks
from tickratio.replay.limits import check_symbol
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.pieces import Reading
from tickratio.replay.tables.assemble import assemble
from tickratio.replay.tables.blocks import Block, Rows
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.clocks import Clocks, Stocks
from tickratio.replay.tables.conditions import NULL_WORDS
from tickratio.replay.tables.dates import offset_name
from tickratio.replay.tables.layout import Layout
from tickratio.replay.tables.stage import Stage, StockRows


@dataclass(frozen=True)
class Table:
    name: str
    rows: Rows
    layout: Layout
    options: ReadOptions

    def blocks(self, reading: Reading) -> Iterator[Block]:
        return self.rows.blocks(self.layout.columns, reading)

    def __call__(self, reading: Reading) -> Iterator[Ticks]:
        layout, clocks = self.layout, Clocks(self.name, self.layout, self.options)
        stages: dict[str, Stage] = {}
        for block in self.blocks(reading):
            if layout.amend:
                layout.amend(block)
            stocks = self._stocks(block)
            time, received, ahead = clocks.read(block, stocks)
            whole = replace(assemble(block, time, layout, self.options), received=received)
            if not layout.any_order:
                clocks.check_order(block, stocks, time, received)
            for symbol, own in stocks.rows(without=block.bad):
                for market, rows in self._markets(symbol, ahead, own):
                    ticks = replace(whole[rows], symbol=symbol, market=market)
                    if layout.stage:
                        if not self.options.wants(symbol):
                            continue
                        if symbol not in stages:
                            stages[symbol] = layout.stage(self.name, reading)
                        ticks = stages[symbol].push(ticks, StockRows(block, rows))
                    if len(ticks):
                        yield ticks
        for stage in stages.values():
            yield from filter(len, stage.finish())
        clocks.finish(reading)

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
        of_row[:] = block.interpret("symbol", lambda text: places.setdefault(check_symbol(text), len(places)))
        return Stocks(list(places) or [""], of_row)

    def _markets(
        self, symbol: str, ahead: np.ndarray, rows: slice | np.ndarray
    ) -> Iterator[tuple[Market, slice | np.ndarray]]:
        """A stock's rows, parted where its offset from UTC changes if nothing else tells its time zone."""
        first = int(ahead[rows][0] if ahead.ndim else ahead)
        market = self.layout.market_of(symbol, None if first == MISSING else first)
        if market.timezone:
            yield market, rows
        elif self.layout.timezone not in (None, "UTC"):
            yield Market(self.layout.timezone).over(market), rows
        elif not ahead.ndim:
            yield _at_offset(int(ahead), market), rows
        else:
            places = np.arange(len(ahead))[rows]
            for part in np.split(places, np.flatnonzero(np.diff(ahead[places])) + 1):
                yield _at_offset(int(ahead[part[0]]), market), part


def _at_offset(ahead: int, market: Market) -> Market:
    return market if ahead == MISSING else Market(offset_name(ahead)).over(market)
