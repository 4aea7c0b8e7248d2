"""Under several --venue, each venue's rows of a symbol are a book of their own, named SYMBOL:VENUE."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from tickratio.engine.groups import VENUE_MARK, book_on
from tickratio.engine.ticks import LEFT_OUT, REASONS, Ticks
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import NoRows, Piece, Reader, Reading, Unwanted

_OTHER_VENUE = REASONS.index("other_venue")


def pieces_by_venue(find: Callable[[ReadOptions], list[Piece]], options: ReadOptions) -> list[Piece]:
    """Find a file's pieces once for each venue. A format that has no venues keeps its symbols."""
    if not options.venues:
        return find(options)
    shares = tuple(symbol.rpartition(VENUE_MARK)[0] for symbol in options.symbols)
    pieces, symbols = [], (*options.symbols, *filter(None, shares))
    for venue in options.venues:
        try:
            found = find(replace(options, venue=venue, venues=(), symbols=symbols))
        except NoRows:
            raise
        except Unwanted:
            continue
        if not all(piece.is_of_venue for piece in found):
            return found
        pieces += [_renamed(piece, venue) for piece in found if _has_own_rows(piece)]
    return pieces


def absent_venues(pieces: Sequence[Piece], options: ReadOptions) -> list[str]:
    """Return a warning for each venue that has no book."""
    present = {piece.symbol.rpartition(VENUE_MARK)[2] for piece in pieces}
    absent = (venue for venue in options.venues if venue not in present and not options.symbols)
    return [f"the input has no ticks of the venue {venue}: check --venue" for venue in absent]


@dataclass(frozen=True)
class _Renaming:
    read: Reader
    venue: str

    def __call__(self, reading: Reading) -> Iterator[Ticks]:
        for ticks in self.read(reading):
            yield replace(ticks, symbol=book_on(ticks.symbol, self.venue))


def _renamed(piece: Piece, venue: str) -> Piece:
    return replace(piece, symbol=book_on(piece.symbol, venue), read=_Renaming(piece.read, venue))


def _has_own_rows(piece: Piece) -> bool:
    """A bad row is passed over here, and is judged when the piece is read for its ticks."""
    batches = piece.read(Reading(skip_bad_rows=True))
    return any(((ticks.kind != LEFT_OUT) | (ticks.side != _OTHER_VENUE)).any() for ticks in batches)
