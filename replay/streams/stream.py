"""All the ticks of one stock, from however many files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime

from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND, Session
from tickratio.engine.ticks import Ticks
from tickratio.replay.formats.proposal import advice_for_stocks
from tickratio.replay.options import ReadOptions, absent_symbols, matching_symbols
from tickratio.replay.pieces import BadRows, Contents, GivenTwice, Piece, Reading
from tickratio.replay.streams.day import BOOK_ROWS, given_twice, lacking_partner
from tickratio.replay.streams.merge import merge
from tickratio.replay.streams.trades import corrected
from tickratio.replay.streams.venue_books import absent_venues

_FULL_SIZED_STREAMS = 4  # each takes up to some 40 MB
_MAX_SHRINK = 16


class Stream:
    """Picklable. `progress`, `bad_rows` and `notes` describe the latest call of `read`."""

    def __init__(self, pieces: Sequence[Piece], options: ReadOptions) -> None:
        self.pieces = sorted(pieces, key=lambda piece: (piece.start, piece.files))
        self.options = options
        self._reading = Reading(options.skip_bad_rows)
        self.symbol = pieces[0].symbol
        self.format = " and ".join(sorted({piece.format for piece in pieces}))
        self.files = tuple(name for piece in self.pieces for name in piece.files)
        self.size = sum(piece.size for piece in pieces)
        self.first_notes: list[str] = []  # from before the reading, if nobody else reports them
        self._check_exchanges()
        with self._suspecting_several_stocks():
            self._check_doubles()
        self._check_partners()

    @property
    def progress(self) -> float:
        return min(1.0, self._reading.bytes_read / max(1, self.size))

    @property
    def bad_rows(self) -> BadRows:
        return self._reading.bad_rows

    @property
    def days(self) -> list[tuple[Session, list[Piece]]]:
        """Those begun so far, each with its pieces. The last is that of the latest batch."""
        return self._reading.days

    @property
    def notes(self) -> list[str]:
        """Warnings, such as a day with quotes and no trades."""
        return self.first_notes + self._reading.notes

    @property
    def warnings(self) -> list[str]:
        """The notes, the first bad rows, and how many of those were skipped."""
        skipped = [f"{self.bad_rows.count:,} bad rows were skipped in reading {self.symbol}"]
        return self.notes + self.bad_rows.messages + skipped * bool(self.bad_rows)

    def read(self, open_streams: int = 1, as_recorded: bool = False) -> Iterator[Ticks]:
        """Every day's ticks. A caller that keeps many streams open says so, and gets smaller batches.

        `as_recorded` is for a caller that plays the feed: a single recording then keeps its wrong times.
        """
        shrink = min(max(open_streams // _FULL_SIZED_STREAMS, 1), _MAX_SHRINK)
        reading = self._reading = Reading(self.options.skip_bad_rows, shrink=shrink, as_recorded=as_recorded)
        seen = Contents(0)
        of_trades = next(piece.files[0] for piece in self.pieces if Contents.TRADES in piece.contents)
        with self._suspecting_several_stocks():
            for ticks in corrected(merge(self.pieces, reading, self.options), self.options, of_trades):
                seen |= Contents.of(ticks) if len(seen) < 2 else seen
                yield ticks
        traded, quoted = Contents.TRADES in seen, Contents.QUOTES in seen
        # Columns for both do not mean rows of both.
        if traded and not quoted:
            if not reading.skip_bad_rows:
                raise _one_sided(self.pieces[0], True)
            reading.note(f"{lacking_partner(self.pieces[0], True)}, so it has no orders")
        if quoted and not traded and not any("trades are missing" in note for note in reading.notes):
            reading.note(lacking_partner(self.pieces[0], False))
        if self.options.venue and not (traded or quoted):
            reading.note(f"{self.symbol} has no ticks of the venue {self.options.venue}: check --venue")
        for pattern in (*self.options.exclude_qualifiers, *self.options.require_qualifiers):
            if pattern not in reading.matched:
                reading.note(
                    f"the qualifier pattern {pattern!r} matched nothing in {self.symbol}. A pattern is a "
                    "whole code, value[FID] or [FID], and * stands for anything"
                )
        reading.advance(self.size)

    @contextmanager
    def _suspecting_several_stocks(self) -> Iterator[None]:
        try:
            yield
        except GivenTwice as error:
            if advice := advice_for_stocks(self.pieces, self.options):
                raise InputError(f"{str(error).rpartition(': ')[0]}. {advice}") from None
            if self.options.mapping and not (self.options.venue or self.options.venues):
                raise GivenTwice(f"{error}. If the files are of two venues, give --venue for each") from None
            raise

    def _check_exchanges(self) -> None:
        if len(files := {piece.exchange: piece.files[0] for piece in self.pieces if piece.exchange}) > 1:
            (one, file), (other, other_file), *_ = files.items()
            raise InputError(
                f"{self.symbol} is of the venue {one} in {file}, and of {other} in {other_file}: choose one, "
                f"as in --venue {one}, or make a book of each with --venue {one} --venue {other}"
            )

    def _check_doubles(self) -> None:
        """The cases that show before reading; `day.Day` finds the rest."""
        seen: dict[object, Piece] = {}
        for piece in self.pieces:
            if Contents.TRADES | Contents.QUOTES in piece.contents:
                continue  # its rows may be of either kind
            if piece.start % (86_400 * SECOND) == 0:
                continue  # perhaps only a bound
            if (other := seen.setdefault((piece.start, piece.contents), piece)) is not piece:
                day = piece.day or datetime.fromtimestamp(piece.start // SECOND, UTC).date().isoformat()
                raise given_twice(other, piece, day)

    def _check_partners(self) -> None:
        trades = [piece for piece in self.pieces if Contents.TRADES in piece.contents]
        books = [piece for piece in self.pieces if piece.contents & BOOK_ROWS]
        if not (trades and books):
            raise _one_sided(self.pieces[0], bool(trades))
        if all(piece.day for piece in self.pieces) and not self.options.skip_bad_rows:
            unpaired = {piece.day for piece in trades} ^ {piece.day for piece in books}
            for piece in self.pieces:
                if piece.day in unpaired:
                    problem = lacking_partner(piece, Contents.TRADES in piece.contents, piece.day)
                    self._reading.reject(problem, remedy="Add that day's other file")


class _LacksPartner(InputError):
    pass


def _one_sided(piece: Piece, has_trades: bool) -> InputError:
    return _LacksPartner(
        f"{lacking_partner(piece, has_trades)}. Orders are rebuilt from both: give the file of "
        f"{'quotes or depth' if has_trades else 'trades'} too. If other stocks have both, choose them with "
        "--symbols, or pass --skip-bad-rows"
    )


def streams_of(pieces: Sequence[Piece], options: ReadOptions) -> tuple[list[Stream], list[str]]:
    """One for each wanted stock, by symbol; and warnings of what was assumed or skipped."""
    wanted = matching_symbols(options.symbols, (piece.symbol for piece in pieces))
    notes = sorted({note for piece in pieces if piece.symbol in wanted for note in piece.notes})
    notes += absent_venues(pieces, options) if pieces else []
    stocks: dict[str, list[Piece]] = {}
    for piece in pieces:
        if options.multiply_prices != 1 and not piece.multiplies_prices:
            raise InputError(f"{piece.files[0]} holds its prices as integers: leave out --multiply-prices")
        stocks.setdefault(piece.symbol, []).append(piece)
    if absent := absent_symbols(options.symbols, wanted):
        others = f" (found {', '.join(sorted(stocks)[:10])})" if stocks else ""
        raise InputError(f"the input has no ticks of {', '.join(absent)}{others}: check --symbols")
    streams, lacking, idle = [], dict[str, str](), dict[str, str]()
    for symbol in sorted(wanted):
        try:
            streams.append(Stream(stocks[symbol], options))
        except _LacksPartner as error:
            (idle if stocks[symbol][0].whole_market else lacking)[symbol] = str(error)
    if (lacking and not options.skip_bad_rows) or ((lacking or idle) and not streams):
        raise InputError(next(iter((lacking or idle).values())))
    if idle:
        names = ", ".join(list(idle)[:10]) + ", ..." * (len(idle) > 10)
        notes.append(f"stocks with no trades or no quotes are skipped, {len(idle):,} in all: {names}")
    notes += [f"{error.partition('. Orders are')[0]}, so it is skipped" for error in lacking.values()]
    return streams, notes
