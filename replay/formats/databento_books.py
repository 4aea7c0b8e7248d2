"""From Databento's rows to ticks of the book, for its schemas of levels and of single orders."""

from collections.abc import Iterator

import numpy as np

from tickratio.engine.ticks import ASK, BID, BOOK, LEFT_OUT, LEVEL, REASONS, TRADE, UNSIGNED, Ticks
from tickratio.replay.arrays import interleave
from tickratio.replay.tables import order_book
from tickratio.replay.tables.builder import StockRows, TickBuilder
from tickratio.replay.tables.trade_books import TradeBooks

_LAST, _TOP_OF_BOOK = 128, 64  # flags
_NO_SIDE = REASONS.index("no_side")
_ORDER_ACTIONS = {
    "T": order_book.PASS,
    "A": order_book.PLACE,
    "M": order_book.PLACE,
    "C": order_book.CANCEL,
    "R": order_book.CLEAR,
    "F": order_book.NOTHING,
    "N": order_book.NOTHING,
}


class _CountingSides(TickBuilder):
    """Some datasets give few trades a side."""

    signed = unsigned = 0

    def count(self, ticks: Ticks) -> Ticks:
        self.signed += int(np.count_nonzero(ticks.kind == TRADE))
        self.unsigned += int(np.count_nonzero((ticks.kind == LEFT_OUT) & (ticks.side == _NO_SIDE)))
        return ticks

    def finish(self) -> Iterator[Ticks]:
        if self.unsigned > self.signed:
            self.reading.note(
                f"{self.file}: most trades have no side, and are left out. Pass --signing quote to sign them"
            )
        return super().finish()


class Levels(_CountingSides, TradeBooks):
    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        if ticks.depth and (unsigned := (ticks.kind == TRADE) & (ticks.side == UNSIGNED)).any():
            # Between the quotes of its own row, a trade met an order that the book does not show.
            (bid, ask), sizes = ticks.book_price[:, :, 0].T, ticks.book_size[:, :, 0]
            hidden = unsigned & (bid < ticks.price) & (ticks.price < ask) & sizes.all(axis=1)
            ticks.kind[hidden], ticks.side[hidden] = LEFT_OUT, REASONS.index("hidden")
        return super().push(self.count(ticks), rows)


class TradesOnly(Levels):
    """Where every row is a trade, each row's book also shows what the trade before took.

    That would be mistaken for the row's own footprint, so a fill of part of a queue takes it off at once.
    """

    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        taken = (ticks.kind == TRADE)[:, None] & (ticks.book_price[:, :, 0] == ticks.price[:, None])
        taken &= ticks.book_size[:, :, 0] > ticks.size[:, None]
        fills = np.flatnonzero(taken.any(axis=1))
        after = ticks[fills]
        after.book_size[:, :, 0] -= taken[fills] * after.size[:, None]
        after.kind[:], after.side[:], after.price[:], after.size[:] = BOOK, 0, 0, 0
        return super().push(interleave([ticks, after], [np.arange(len(ticks)), fills]), rows)


class Orders(_CountingSides, order_book.OrderBook):
    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        actions = rows.meanings("type", lambda text: _ORDER_ACTIONS.get(text.upper(), order_book.PASS))
        flags = rows["flags"]
        if len(odd := np.flatnonzero((ticks.kind == LEFT_OUT) | (flags & _TOP_OF_BOOK > 0))):
            self._mend(ticks, rows, actions, odd)
        ids = rows["id"]
        return self.apply(self.count(ticks), order_book.Changes(actions, ids, ids, flags & _LAST > 0))

    @staticmethod
    def _mend(ticks: Ticks, rows: StockRows, actions: np.ndarray, odd: np.ndarray) -> None:
        """Other venues' rows pass. A feed of best quotes sets a side with A, or empties it with no price."""
        left_out = ticks.kind[odd] == LEFT_OUT
        actions[odd[left_out & (ticks.side[odd] != REASONS.index("empty_quote"))]] = order_book.PASS
        tops = odd[(actions[odd] == order_book.PLACE) & (rows["flags"][odd] & _TOP_OF_BOOK > 0)]
        sides = rows.meanings("side", lambda text: {"B": BID, "A": ASK}.get(text.upper(), UNSIGNED))
        actions[tops], ticks.kind[tops], ticks.side[tops] = order_book.SET_SIDE, LEVEL, sides[tops]
