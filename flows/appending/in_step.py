"""The rule that a group's books are replayed together: each one's results rest on the others' quotes."""

from collections.abc import Sequence

from tickratio.engine.errors import InputError
from tickratio.engine.groups import Groups
from tickratio.flows.appending.stock_choice import StockChoice
from tickratio.flows.piece_times import LATE_TICK


def books_ahead(stocks: Sequence[StockChoice], groups: Groups) -> dict[str, int]:
    """Return, by symbol, the time to which a book must go back, since a related one is replayed from then.

    Without --redo that is refused, unless a file has only grown.
    """
    by_symbol, ahead = {stock.symbol: stock for stock in stocks}, dict[str, int]()
    for stock in (stock for stock in stocks if stock.chosen and groups.others(stock.symbol)):
        start = stock.replayed_from
        for other in (by_symbol[book] for book in groups.others(stock.symbol) if book in by_symbol):
            if not (other.kept and other.days[other.kept - 1].last_tick > start + LATE_TICK):
                continue
            if not (stock.redo or stock.kept < len(stock.days)):
                raise _came_late(stock, other, start)
            ahead[other.symbol] = min(start, ahead.get(other.symbol, start))
    return ahead


def _came_late(stock: StockChoice, other: StockChoice, start: int) -> InputError:
    session = next(day.session for day in other.days if day.end > start)
    return InputError(
        f"{stock.records.run.path} has {other.symbol} on {session} without these ticks of its related book "
        f"{stock.symbol}. Pass --redo with the files of both, to replay that session and the later ones"
    )
