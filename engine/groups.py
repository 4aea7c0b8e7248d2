"""Which books are one share on several venues."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from zlib import crc32

from tickratio.engine.errors import InputError

MOST_BOOKS = 8  # in a group
VENUE_MARK = ":"  # in SYMBOL:VENUE

Group = tuple[str, ...]


def checked_groups(groups: Iterable[Sequence[str]]) -> tuple[Group, ...]:
    """Return the groups in order, so that equal ones compare equal however they were written."""
    checked = sorted({tuple(sorted(set(group))) for group in groups})
    seen: set[str] = set()
    for group in checked:
        if not 2 <= len(group) <= MOST_BOOKS:
            raise InputError(
                f"--related {','.join(group)[:200]} names {len(group):,} book{'s' * (len(group) != 1)}: "
                f"give 2 to {MOST_BOOKS} with commas between them, as in --related AMS,AMSe"
            )
        if twice := seen.intersection(group):
            raise InputError(f"--related has {min(twice)} in two groups: put all its related books in one")
        seen.update(group)
    return tuple(checked)


class Groups:
    """The groups that were named; and with several `venues`, each other symbol's books on them."""

    def __init__(self, named: Iterable[Group] = (), venues: Sequence[str] = ()) -> None:
        self.named = {symbol: group for group in named for symbol in group}
        self.venues = sorted(venues)

    def __bool__(self) -> bool:
        return bool(self.named or self.venues)

    def of(self, symbol: str) -> Group:
        """Return a book's group, which is only that book if it has none."""
        if symbol in self.named:
            return self.named[symbol]
        share, _, venue = symbol.rpartition(VENUE_MARK)
        if venue not in self.venues:
            return (symbol,)
        books = (book_on(share, each) for each in self.venues)
        return tuple(book for book in books if book not in self.named)

    def others(self, symbol: str) -> list[str]:
        return [book for book in self.of(symbol) if book != symbol]

    def name_of(self, symbol: str) -> str:
        """Return the symbol that stands for a book's group in Kafka's keys and in snapshots."""
        return self.of(symbol)[0]


@lru_cache(8)
def groups_of(named: tuple[Group, ...], venues: tuple[str, ...]) -> Groups:
    return Groups(named, venues)


def book_on(symbol: str, venue: str) -> str:
    return f"{symbol}{VENUE_MARK}{venue}"


@lru_cache(1 << 12)
def book_key(symbol: str) -> int:
    """Return the number by which the state names a related book. It is never 0."""
    return crc32(symbol.encode()) + 1
