"""From the given pieces to a feed for each stock that has something new, or to a refusal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tickratio.engine.errors import InputError
from tickratio.engine.records import FOREVER
from tickratio.engine.settings import Settings
from tickratio.flows.appending.day_hours import DayHours
from tickratio.flows.appending.finding import is_whole, pieces_in
from tickratio.flows.appending.in_step import books_ahead
from tickratio.flows.appending.losses import RecordedOrders, refusal
from tickratio.flows.appending.records import Records
from tickratio.flows.appending.stock_choice import StockChoice
from tickratio.flows.feed import Feed, path_of
from tickratio.replay.options import ReadOptions, absent_symbols, matching_symbols
from tickratio.replay.pieces import Contents, Piece
from tickratio.replay.streams.day import lacking_partner
from tickratio.replay.streams.stream import streams_of
from tickratio.store.dataset import parts_by_stock
from tickratio.store.files import file_name
from tickratio.store.inputs import Stamps


@dataclass
class Choice:
    """Without `redo`, no result may be replaced but by more of the same files. It writes nothing."""

    records: Records
    options: ReadOptions
    settings: Settings
    stamps: Stamps  # of the files, from before any was opened
    redo: bool

    def feeds(self, pieces: Sequence[Piece], hours: DayHours | None) -> tuple[list[Feed], list[str]]:
        """The feeds, and warnings."""
        pieces = self._wanted(pieces)
        hours = hours and hours.with_day(self._stocks(pieces))
        stocks = self._chosen(pieces, hours)
        if not self.redo and (found := self._lacking_pieces(stocks)):
            stocks = self._chosen([*pieces, *found], hours)
        self._check_nothing_is_lost(stocks)
        notes = [note for stock in stocks for note in stock.notes]
        chosen = [piece for stock in stocks if self._has_both(stock, notes) for piece in stock.chosen]
        streams, reading_notes = streams_of(chosen, replace(self.options, symbols=()))
        notes += reading_notes + self._of_stocks_left_behind(stocks)
        if presumed := sum(stock.presumed for stock in stocks):
            notes.append(
                f"{presumed:,} files are of sessions that an earlier release replayed, and were taken to be "
                "the same as then. If one has been corrected, replay all the files into a new folder"
            )
        by_symbol, feeds = {stock.symbol: stock for stock in stocks}, []
        for stream in streams:
            stock = by_symbol[stream.symbol]
            feeds.append(Feed(stream, self.stamps, stock.resumed(), stock.after, stock.day_markets))
        return feeds, list(dict.fromkeys(notes))

    def _wanted(self, pieces: Sequence[Piece]) -> list[Piece]:
        asked, present = self.options.symbols, {*self.records.inputs, *(piece.symbol for piece in pieces)}
        if absent := absent_symbols(asked, present):
            raise InputError(f"the input has no ticks of {', '.join(absent)}: check --symbols")
        wanted = matching_symbols(asked, present)
        return [piece for piece in pieces if piece.symbol in wanted]

    def _chosen(self, pieces: Sequence[Piece], hours: DayHours | None) -> list[StockChoice]:
        """Have each stock choose, and again while one must go back with a related book."""
        going_back: dict[str, int] = {}
        while True:
            stocks = self._stocks(pieces)
            if hours:
                hours.give_to(stocks)
            for stock in stocks:
                stock.go_back_to(going_back.get(stock.symbol, FOREVER))
                stock.choose()
            if not (ahead := books_ahead(stocks, self.settings.groups)):
                return stocks
            going_back |= ahead

    def _stocks(self, pieces: Sequence[Piece]) -> list[StockChoice]:
        run, by_symbol = self.records.run, dict[str, list[Piece]]()
        for piece in pieces:
            by_symbol.setdefault(piece.symbol, []).append(piece)
        for book in (book for symbol in list(by_symbol) for book in self.settings.groups.others(symbol)):
            if book in self.records.inputs:
                by_symbol.setdefault(book, [])
        parts, stocks = parts_by_stock(run.orders), []
        for symbol, own in by_symbol.items():
            orders = RecordedOrders(run, symbol, parts.get(file_name(symbol), []), self.settings.match_window)
            stocks.append(StockChoice(self.records, orders, own, self.stamps, self.options, self.redo))
        return stocks

    def _lacking_pieces(self, stocks: Sequence[StockChoice]) -> list[Piece]:
        """Open the needed files where the run read them. A plain append passes over those that it has."""
        needed: dict[str, set[str]] = {}  # by path: the stocks that lack it
        for stock in stocks:
            for path in (path for file in stock.lacking if not file.is_changed for path in file.stamps):
                needed.setdefault(path, set()).add(stock.symbol)
        pieces = pieces_in(sorted(needed), self.options, []) if needed else []
        return [piece for piece in pieces if piece.symbol in needed[str(path_of(piece.files[0]))]]

    def _check_nothing_is_lost(self, stocks: Sequence[StockChoice]) -> None:
        if not (losing := [stock for stock in stocks if stock.lacking or stock.losses]):
            return
        losses = [loss for stock in losing for loss in stock.losses]
        sessions = [day.session for stock in losing for day in stock.days[stock.kept :]]
        names: list[str] = []
        for stock in losing:
            for file in sorted(stock.lacking, key=lambda file: file.start):
                names += file.stamps or [f"the frame of {stock.symbol} from {file.first}"]
        since = min([*sessions, *(loss.session for loss in losses if not sessions)])
        raise refusal(self.records.run, since, losses, list(dict.fromkeys(names)))

    def _has_both(self, stock: StockChoice, notes: list[str]) -> bool:
        """Whether it has trades and the book. If not, the run records nothing, and can take both later."""
        contents = Contents(0)
        for piece in stock.chosen:
            contents |= piece.contents
        if not stock.chosen or is_whole(contents) or stock.chosen[0].whole_market:
            return True
        problem = lacking_partner(stock.chosen[0], Contents.TRADES in contents)
        later = "When the other file has come, give both; with --redo, if later days have been added by then"
        if not self.options.skip_bad_rows:
            raise InputError(
                f"{problem}. Orders are rebuilt from both. {later}. To add the other stocks now, pass "
                "--skip-bad-rows"
            )
        notes.append(f"{problem}, so it is skipped. {later}")
        return False

    def _of_stocks_left_behind(self, stocks: Sequence[StockChoice]) -> list[str]:
        """Name those that a corrected file of many stocks no longer has."""
        corrected = {path for stock in stocks for file in stock.replaced for path in file.stamps}
        corrected &= {str(path_of(name)) for stock in stocks for piece in stock.new for name in piece.files}
        others = matching_symbols(self.options.symbols, {*self.records.inputs, *(s.symbol for s in stocks)})
        others -= {stock.symbol for stock in stocks if stock.new}
        notes = []
        for symbol in sorted(others & self.records.inputs.keys()) if corrected else ():
            files = (file for file in self.records.inputs[symbol].files if corrected & file.stamps.keys())
            if stale := [path for file in files if file.is_changed for path in file.stamps]:
                notes.append(f"{min(stale)} no longer has {symbol}, whose sessions stay as they were")
        return notes
