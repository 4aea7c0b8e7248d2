"""Takes a stock, or a group of related books, through the core for its rows of a table of forecasts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from tickratio.engine.core.core import NO_TICKS
from tickratio.engine.core.sample import QUESTION, Sampler
from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.models.fitted_feed import FittedFeed
from tickratio.engine.records import FOREVER, NEVER, joined
from tickratio.engine.settings import Settings
from tickratio.engine.tick_batch import TickBatch, in_pieces
from tickratio.flows.forecast_notes import StockNotes
from tickratio.flows.forecast_times import Piece, Rows, RowTimes, known_times
from tickratio.flows.python_options import Options
from tickratio.replay.streams.stream import Stream
from tickratio.replay.streams.together import read_group
from tickratio.replay.venues import market_of
from tickratio.store.forecast_rows import forecasts_table
from tickratio.store.params import Params


class GroupForecasts:
    """As in a `Forecaster`, the ticks are taken as the fit's were, unless an option says otherwise."""

    def __init__(
        self, streams: Sequence[Stream], params: Params, settings: Settings, options: Options
    ) -> None:
        self.streams, self.params = streams, params
        self.sources = sources = {book: params.of(book) for book in settings.groups.of(streams[0].symbol)}
        newest = {book: source.between(FOREVER - 1, FOREVER - 1)[-1:] for book, source in sources.items()}
        self.feeds = {book: FittedFeed.of(fit) for book, fits in newest.items() for fit in fits}
        feed = next(iter(self.feeds.values()), FittedFeed())
        if feed.price_factor != 1 and options.files.multiply_prices is None:
            raise InputError(
                f"the fits of {next(iter(self.feeds))} were made with --multiply-prices {feed.price_factor}: "
                "give that too, or 1 if these ticks were converted with it"
            )
        shared = {name: getattr(settings, name) for name in ("models", "horizons", "related", "venues")}
        self.settings = options.market.settings(feed.settings, **shared)
        self.sampler = Sampler(self.settings, lambda book: (market_of(book), sources[book]))
        self.stocks: dict[str, StockNotes] = {}

    def tables(self, times: dict[str, RowTimes]) -> Iterator[tuple[str, pa.Table]]:
        """Yield the next rows of one of these books, again and again."""
        self.stocks = {symbol: StockNotes(self.sampler.core.stock(symbol)) for symbol in times}
        for piece in self._pieces():
            yield from self._answered(piece.batch, {book: own.within(piece) for book, own in times.items()})
            for stock in self.stocks.values():
                stock.look()
        yield from self._answered(NO_TICKS, {book: own.rest() for book, own in times.items()})

    def notes(self) -> list[str]:
        """Return the warnings, once the tables are made."""
        notes = [note for stream in self.streams for note in stream.warnings]
        if absent := sorted(self.sources.keys() - {stream.symbol for stream in self.streams}):
            notes.append(
                f"{', '.join(self.stocks)}: the input lacks the related {', '.join(absent)}, so the "
                "forecasts do without. Give those ticks too, also in any --symbols, or pass --related none"
            )
        return notes + [note for stock in self.stocks.values() for note in stock.notes(str(self.params))]

    def _pieces(self) -> Iterator[Piece]:
        reached = clock = NEVER
        for ticks in read_group(self.streams):
            for batch in in_pieces(ticks):
                markets = {book: self._market_of(book, stated) for book, stated in batch.markets.items()}
                clock, known = max(clock, int(batch.time.max())), known_times(batch, reached)
                sessions = {book: self.settings.session_at(clock, each)[1] for book, each in markets.items()}
                reached = int(known[-1])
                yield Piece(replace(batch, markets=markets), known, sessions)

    def _market_of(self, book: str, stated: Market) -> Market:
        return self.feeds.get(book, FittedFeed()).market.over(stated.over(market_of(book)))

    def _answered(self, batch: TickBatch, rows: dict[str, Rows]) -> Iterator[tuple[str, pa.Table]]:
        questions = joined([self._questions(book, own) for book, own in rows.items()])
        times = np.concatenate([own.times for own in rows.values()])
        if len(rows) > 1:
            order = questions["after"].argsort(kind="stable")
            questions, times = questions.take(order), times[order]
        for answers in self.sampler.follow(batch, questions):
            for book, notes in self.stocks.items():
                is_own = questions["stock"][answers.questions] == notes.stock.place
                if is_own.any():
                    own = times[answers.questions][is_own]
                    samples, chances = answers.samples.compress(is_own), answers.chances.compress(is_own, 0)
                    notes.add(own, samples)
                    has_horizon = bool(self.settings.horizons)
                    yield book, forecasts_table(book, own, samples, chances, notes.stock.fit_ids, has_horizon)

    def _questions(self, book: str, rows: Rows) -> np.ndarray:
        questions = np.empty(len(rows.times), QUESTION)
        questions["stock"] = self.stocks[book].stock.place
        questions["after"] = rows.after
        questions["time"] = rows.as_of
        return questions
