"""A run's warnings, read from its folder, for the terminal, `replay_frames`, the API and the report."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from tickratio.store.run_folder import RunFolder

Document = dict[str, Any]

MOST_ALIKE = 3  # warnings of one kind that are spelt out
MOST_NAMES = 6
_WITH_DIGIT = re.compile(r"Z\d(, Z\d)*\S*|\S*\d\S*")
_NAME = re.compile(r"(?!Z\d)[A-Za-z][\w+-]*\W*")  # such as marked-14689-146-146, whose digits are no figure


class Warned(NamedTuple):
    text: str  # with its remedy
    symbols: tuple[str, ...] = ()  # none if it is about the whole run
    session: str = ""  # with one symbol, if it is about one session

    def __str__(self) -> str:
        return f"{self.symbols[0]} {self.session}: {self.text}" if self.session else self.text


def all_warnings(run: RunFolder) -> list[Warned]:
    stocks = run.stock_documents()
    current = [warned for stock in stocks for warned in current_warnings(stock)]
    return run_warnings(run, stocks) + in_order(stored_warnings(run) + current)


def run_warnings(run: RunFolder, stocks: Sequence[Document]) -> list[Warned]:
    """Those that belong to no session: about the fits that these stocks lacked, and about the input."""
    processes = run.processes()
    has_ended = bool(processes) and all(process["state"] != "running" for process in processes)
    return [*_of_missing_fits(run, stocks, has_ended), *map(Warned, _of_the_input(run, processes))]


def stored_warnings(run: RunFolder, symbol: str | None = None) -> list[Warned]:
    """Those of closed sessions and their refits."""
    folders = run.sessions, run.scores, run.refits
    return [warned for folder in folders for warned in warnings_in(run.days(folder, symbol))]


def current_warnings(stock: Document) -> list[Warned]:
    """Those of a stock's latest session: about its data, then about its fit and plugins."""
    current = stock["current"]
    return warnings_in([current, current | {"warnings": stock["warnings"]}])


def warnings_in(days: Iterable[Document]) -> list[Warned]:
    """List the warnings of documents from `sessions`, `scores` or `refits`."""
    return [Warned(text, (day["symbol"],), day["session"]) for day in days for text in day["warnings"]]


def in_order(warnings: Iterable[Warned]) -> list[Warned]:
    """Each one once, by stock and session."""
    return sorted(dict.fromkeys(warnings), key=lambda warned: (warned.symbols, warned.session))


def by_kind(warnings: Iterable[Warned]) -> list[list[Warned]]:
    """Groups those that differ only in their figures, so that a common kind cannot crowd out a rare one."""
    kinds: dict[str, list[Warned]] = {}
    for warned in warnings:
        kind = _WITH_DIGIT.sub(lambda word: word[0] if _NAME.fullmatch(word[0]) else "#", warned.text)
        kinds.setdefault(kind, []).append(warned)
    return list(kinds.values())


def kind_summary(kind: list[Warned]) -> Document:
    """`text` is the latest of a kind, which stands for `more`. `lines` is how a list of warnings shows it."""
    lines, others = list(map(str, kind[:MOST_ALIKE])), kind[MOST_ALIKE:]
    if others:
        stocks = some(symbol for warned in others for symbol in warned.symbols)
        lines.append(f"and {len(others):,} more like these" + (f", of {stocks}" if stocks else ""))
    return {
        "text": str(max(kind, key=lambda warned: warned.session)),
        "more": len(kind) - 1,
        "symbols": list(dict.fromkeys(symbol for warned in kind for symbol in warned.symbols)),
        "lines": lines,
    }


def summaries(warnings: Iterable[Warned]) -> list[Document]:
    return list(map(kind_summary, by_kind(warnings)))


def some(symbols: Iterable[str]) -> str:
    names = list(dict.fromkeys(symbols))
    others = len(names) - MOST_NAMES
    return ", ".join(names[:MOST_NAMES]) + (f" and {others} more" if others > 0 else "")


def _of_the_input(run: RunFolder, processes: list[Document]) -> Iterator[str]:
    if run.reading_file.exists():
        reading = run.read(run.reading_file)
        if reading["bad_rows"]:
            yield f"{reading['bad_rows']:,} bad rows were skipped"
        yield from dict.fromkeys(reading["notes"])
    yield from dict.fromkeys(text for process in processes for text in process.get("split_groups", ()))
    if lost := sum(process.get("lost_messages", 0) for process in processes):
        yield f"{lost:,} messages expired unread, or were lost when Kafka truncated its log"
    if letters := sum(process.get("dead_letters", 0) for process in processes):
        yield f"{letters:,} of the messages could not be used: see {run.dead_letters.resolve()}"


def _of_missing_fits(run: RunFolder, stocks: Sequence[Document], has_ended: bool) -> Iterator[Warned]:
    """While the run goes on, a stock with no prediction may only be warming up."""
    settings, params = run.settings(), run.manifest()["fixed"].get("params")
    enough = max(settings.warmup, settings.min_orders) if settings.warmup else None
    found: dict[tuple[str, str], list[str]] = {}  # by the words before and after the symbols
    for stock in stocks:
        if has_ended and not any(stock["tallies"]["cumulative"][-1]):
            cause = _why_unpredicted(stock["totals"]["orders"], enough, params)
            found.setdefault(("no order of", f" was predicted, {cause}"), []).append(stock["symbol"])
        if params and stock["fit"] and stock["fit"]["kind"] == "warmup":
            words = f"{params} has no earlier fit of", ": it was fitted on its first orders"
            found.setdefault(words, []).append(stock["symbol"])
    for (before, after), symbols in found.items():
        yield Warned(f"{before} {some(symbols)}{after}", tuple(symbols))


def _why_unpredicted(orders: int, enough_to_warm_up: int | None, params: str | None) -> str:
    if not orders:
        return "as no trade became an order: see what was left out, and check --hours and --signing"
    if enough_to_warm_up and orders > enough_to_warm_up:
        return "though there were enough to warm up: a fit or a plugin failed, and the log says why"
    if params:
        other = "lower --warmup and --min-orders" if enough_to_warm_up else "leave out --warmup 0"
        return f"for want of an earlier fit in {params}: fit an earlier session, or {other}"
    return "for want of an earlier fit: give more sessions, or lower --warmup and --min-orders"
