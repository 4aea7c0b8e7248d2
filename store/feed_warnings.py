"""What a session's ticks say against the feed or the settings, with remedies."""

from collections import Counter
from collections.abc import Iterator
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

import numpy as np

from tickratio.engine.guards.faults import size_ratio, time_of_day
from tickratio.engine.guards.gaps import JUMP, MISSING, TRADES
from tickratio.engine.guards.trades import SAME_RATIO, WRONG_SIDE
from tickratio.engine.market import SECOND, parse_timezone
from tickratio.engine.settings import Settings

if TYPE_CHECKING:
    from tickratio.engine.orders.progress import Progress

LOW_MATCH = 0.5  # hidden executions alone can be a third of a feed's trades
MOST_GAPS = 3  # that one warning spells out
SHORTEST_HALT = 120 * SECOND  # a thin stock's consolidated quotes can be locked for a minute
LEAST_OVERRUN = 10, 60 * SECOND  # trades with a footprint after the close, and for how long

UNSIGNED = ("unmatched", "inside_spread", "no_side", "no_book", "crossed_book")
DISTRUSTED = ("stale_book", "price_unit", "reversed_side", "size_unit", "off_market")

_NOT_QUIET = "It is not quiet trading, so it is left out of fits and scores"
_GAP_WARNINGS = {
    "halt": "trading was halted {}, and began again with an auction. The halt is left out of fits and "
    "scores, and the auction is no order",
    "ticks": f"there is a gap with no tick {{}}. {_NOT_QUIET}. Unless trading was halted, check the "
    "recording",
    "trades": f"there is a gap with quotes but no trade {{}}. {_NOT_QUIET}. Unless trading was halted, check "
    "that the trades cover the whole day",
    "orders": f"there is a gap with trades but no order {{}}. {_NOT_QUIET}. See what was left out",
    "jump": "all prices jump at once {}, as when a continuous future rolls to another contract. Windows "
    "across a jump are left out of fits and scores. If it is a roll, give each contract a symbol of its own",
}
CAUSES = tuple(_GAP_WARNINGS)


def has_low_match(signed: int, trades: int) -> bool:
    return trades >= 20 and signed < LOW_MATCH * trades


def feed_warnings(
    progress: "Progress", counts: Counter[str], hours: dict[str, Any], settings: Settings
) -> list[str]:
    """`counts` has the trades that were `signed`, and what was left out, by reason."""
    trades = sum(counts[reason] for reason in ("signed", *UNSIGNED, *DISTRUSTED))
    warnings = [
        *_of_the_sides(progress, counts),
        *_of_the_sizes(progress, counts, settings),
        *_of_the_book(counts, trades),
        *_of_the_clocks(progress),
    ]
    warnings = warnings or list(_of_the_signing(progress, counts))
    warnings += _of_the_gaps(progress, bool(warnings))
    warnings += _of_what_was_mended(counts, trades)
    warnings += _of_the_hours(progress, counts["outside_hours"], trades, hours, settings)
    if counts["late"]:
        warnings.append(
            f"{counts['late']:,} ticks came too late to be put in order. Raise --lateness, or sort them"
        )
    return warnings


def gaps_of(progress: "Progress") -> list[dict[str, Any]]:
    """Each by its first cause: where ticks are missing, so are trades and orders, and prices may jump."""
    gaps = [
        (_cause_of(missing, start, end, progress), start, end)
        for start, end, _, missing in progress.gaps.tolist()
    ]
    # Early in a session no silence is long enough to be a gap, but the book shows a halt all the same.
    gaps += [("halt", start, end) for start, end in progress.calls if end - start >= SHORTEST_HALT]
    named: list[dict[str, Any]] = []
    for cause, start, end in sorted(gaps, key=lambda gap: CAUSES.index(gap[0])):
        if cause == "jump":
            is_explained = any(gap["from_ns"] <= start <= gap["to_ns"] + SECOND for gap in named)
        else:
            shared = sum(max(min(end, gap["to_ns"]) - max(start, gap["from_ns"]), 0) for gap in named)
            is_explained = 2 * shared >= end - start
        if not is_explained:
            named.append({"from_ns": start, "to_ns": end, "missing": cause})
    return sorted(named, key=lambda gap: gap["from_ns"])


def _cause_of(missing: int, start: int, end: int, progress: "Progress") -> str:
    has_call = any(start < (since + until) // 2 < end for since, until in progress.calls)
    if missing == TRADES and (has_call or end in progress.signer["doubts"]["auctions"]):
        return "halt"
    return "jump" if missing == JUMP else MISSING[missing]


def _zone_of(progress: "Progress") -> tzinfo:
    return parse_timezone(progress.market.timezone or "UTC")


def _between(progress: "Progress", start: int, end: int | None) -> str:
    zone = _zone_of(progress)
    return f"from {time_of_day(start, zone)}" + (f" to {time_of_day(end, zone)}" if end else "")


def _when(progress: "Progress", fault: np.void) -> str:
    """Empty for a fault of the whole session."""
    if not fault["times"] or (fault["lasts"] and fault["cleared_before"] < 3):
        return ""
    between = _between(progress, fault["first"], None if fault["lasts"] else fault["until"])
    return f" {'at times ' * int(fault['times'] > 1)}{between} ({progress.market.timezone or 'UTC'})"


def _is_found(fault: np.void, votes: int) -> bool:
    """In a few trades, so many votes will do if there is none against."""
    return bool(fault["times"] or (fault["votes"] >= votes and not fault["cleared"]))


def _of_the_sides(progress: "Progress", counts: Counter[str]) -> Iterator[str]:
    fault = progress.evidence[0]["sides"]
    if _is_found(fault, 2 * WRONG_SIDE) or counts["reversed_side"]:
        when, rule = _when(progress, fault), "match" if _book_comes_first(progress) else "quote"
        swap = "" if when else "swap buy_values and sell_values in [columns], or "
        yield (
            f"the sides look reversed{when}: buys trade at the bid and sells at the ask, and "
            f"{counts['reversed_side']:,} trades were left out. A trade's side is that of the market order, "
            f"so {swap}use --signing {rule}"
        )


def _of_the_sizes(progress: "Progress", counts: Counter[str], settings: Settings) -> Iterator[str]:
    evidence = progress.evidence[0]
    when, ratio = _when(progress, evidence["sizes"]), size_ratio(evidence)
    # Consolidated quotes show too few trades to win the vote, but in one unit they show some.
    never_agree = ratio and 100 * evidence["sizes"]["cleared"] < progress.orders
    if not (_is_found(evidence["sizes"], 5 * SAME_RATIO) or counts["size_unit"] or never_agree):
        return
    if ratio and ratio < 1:
        fault = (
            f"too large{when}, since a queue loses {1 / ratio:.6g} times the size of the trade that hits it"
        )
    else:
        fault = f"like lots{when}, since trades are far larger than what their queues lose"
    option = f"--quote-size-unit {(ratio or 100) * settings.quote_size_unit:.6g}"
    remedy = f"Pass {option}" if ratio else f"Give the size of a lot, such as {option}"
    if when:
        remedy = f"Give quotes in one unit throughout: those of that time need {option}"
    yield f"the quote sizes look {fault}, and {counts['size_unit']:,} trades were left out. {remedy}"


def _of_the_book(counts: Counter[str], trades: int) -> Iterator[str]:
    if 10 * counts["price_unit"] > trades:
        yield (
            f"{counts['price_unit']:,} trades were left out as far from the quotes, as if in other price "
            "units (pence and pounds, say). Give trades and quotes in the same price units"
        )
    if counts["stale_book"] > max(trades // 1000, 2):
        yield (
            f"{counts['stale_book']:,} trades were left out because the quotes were stale: the book had "
            "stopped while trades went on. Check that the quotes cover the same times as the trades"
        )


def _of_the_clocks(progress: "Progress") -> Iterator[str]:
    signer = progress.signer[0]
    if signer["splits"] > max(progress.orders // 10, 2):
        yield (
            f"{signer['splits']:,} of {progress.orders:,} orders follow one of the same side within "
            "microseconds, as if a receive clock had split one order's fills, which inflates the scores. "
            "Give the exchange's timestamp as `time`, and the receiver's as `received`. If the exchange "
            "stamps each fill apart, read the files with --join-fills 500us"
        )
    if progress.market.rule == "quote" and _book_comes_first(progress):
        yield (
            f"the book shows {signer['runs_shown_first'] / signer['runs_shown']:.0%} of the trades before "
            "they are reported, and the quote rule cannot allow for that lag, so the scores at the order "
            "cannot be trusted. Use --signing match"
        )


def _has_only_books_of_trades(progress: "Progress") -> bool:
    """As in Databento's `tbbo`. The quote rule is exact there, and a footprint is a coincidence."""
    signer = progress.signer[0]
    return bool(3 * signer["runs_with_book"] > signer["runs"] > 2 * signer["runs_shown"])


def _book_comes_first(progress: "Progress") -> bool:
    first, runs = (int(progress.signer[name][0]) for name in ("runs_shown_first", "runs"))
    enough = 0.4 if progress.stated.rule == "quote" else 0.1  # there, many matches are coincidences
    return first >= 10 and first > enough * runs and not _has_only_books_of_trades(progress)


def _of_the_signing(progress: "Progress", counts: Counter[str]) -> Iterator[str]:
    """No remedy names a rule that would only lead back to this one."""
    signed, reason = counts["signed"], max(UNSIGNED, key=counts.__getitem__)
    trades = signed + sum(counts[each] for each in UNSIGNED)
    own_books = _has_only_books_of_trades(progress)
    # Against its own book, a trade inside the spread is a hidden execution.
    if not has_low_match(signed, trades) or (own_books and reason == "inside_spread"):
        return
    widen = "the clocks of trades and book are further apart than --match-window, widen it"
    if reason == "unmatched" and own_books:
        remedy = "The quotes are only those before each trade, and show no footprint: use --signing quote"
    elif reason == "unmatched" and _book_comes_first(progress):
        remedy = (
            f"The rest left no footprint in the book. Check that it is that of the trades' venue; if {widen}"
        )
    elif reason == "unmatched":
        remedy = f"If the quotes are consolidated, use --signing quote; if {widen}"
    elif reason == "inside_spread" and progress.signer["runs_shown"][0] > progress.orders:
        remedy = "The quotes may be stale or another venue's; for one venue's book use --signing match"
    else:
        remedy = {
            "inside_spread": "The rest are inside the spread, and left no footprint. Unless they are hidden "
            "executions, the quotes are stale or another venue's: give those of the trades' venue",
            "no_side": "The trades have no side: use --signing match or --signing quote",
            "no_book": "The book has no bid or no ask: check that the quotes cover the same times "
            "as the trades",
            "crossed_book": "The book is locked or crossed: check --hours, which should leave out the "
            "auctions, and that the quotes hold no price that should have gone",
        }[reason]
    yield f"only {signed / trades:.0%} of {trades:,} trades became orders. {remedy}"


def _of_the_gaps(progress: "Progress", has_other_warnings: bool) -> Iterator[str]:
    gaps, zone = gaps_of(progress), progress.market.timezone or "UTC"
    for cause, warning in _GAP_WARNINGS.items():
        times = [_times_of(progress, gap) for gap in gaps if gap["missing"] == cause]
        # Where another warning says why trades were left out, the want of orders needs none.
        if times and not (cause == "orders" and has_other_warnings):
            more = f", and {len(times) - MOST_GAPS:,} more times" if len(times) > MOST_GAPS else ""
            yield warning.format(f"{', '.join(times[:MOST_GAPS])} ({zone}){more}")


def _times_of(progress: "Progress", gap: dict[str, Any]) -> str:
    if gap["missing"] == "jump":
        return f"at {time_of_day(gap['from_ns'], _zone_of(progress))}"
    return _between(progress, gap["from_ns"], gap["to_ns"])


def _of_what_was_mended(counts: Counter[str], trades: int) -> Iterator[str]:
    """A few stray trades are only counted."""
    if counts["repeated_trade"] > max(trades // 1000, 2):
        yield (
            f"{counts['repeated_trade']:,} repeated trades were left out. "
            "Check for files that overlap, or make the producer idempotent"
        )
    if counts["off_market"] > max(trades // 1000, 2):
        yield (
            f"{counts['off_market']:,} off-market prints were left out: each was over 1% beyond quotes that "
            "did not follow it. Give only the trades of this book, without block trades or late reports"
        )
    if counts["stale_level"]:
        yield (
            f"the book stayed crossed, so stale levels were removed, {counts['stale_level']:,} in all. The "
            "feed has lost updates or has stray ones: have it send the whole book from time to time"
        )


def _of_the_hours(
    progress: "Progress", outside: int, inside: int, hours: dict[str, Any], settings: Settings
) -> Iterator[str]:
    session, (start, end) = progress.session, progress.window
    if outside and session.is_holiday:
        yield (
            f"{outside:,} trades fall on a day when the calendar {hours['calendar']} is closed. If the "
            f"market was open, pass --hours {hours['hours']}, or another --calendar"
        )
    elif outside and not inside:
        yield "every trade is outside the hours. Check --hours and --timezone"
    # Hours that were narrowed on purpose are still covered from end to end.
    elif (
        outside > inside
        and end - start < 0.9 * (session.close - session.open)
        and progress.last_tick > session.close
    ):
        yield (
            f"{outside / (outside + inside):.0%} of the trades are outside the hours {hours['hours']} "
            f"({hours['timezone']}). If the times carry no offset, give their time zone with --timezone, or "
            "with timezone in [columns]; otherwise check --hours"
        )
    elif not settings.market.hours and (close := _true_close(progress)):
        yield (
            f"trading goes on until {close}, after the hours {hours['hours']} ({hours['timezone']}): "
            f"{outside:,} trades were left out. If they are part of continuous trading, replay this day with "
            f"--hours {hours['hours'][:-5]}{close}"
        )
    elif not settings.market.hours and progress.signer["shown_outside"][0] > max(inside // 10, 2):
        yield (
            f"trading goes on outside the hours {hours['hours']} ({hours['timezone']}): {outside:,} trades "
            "were left out. If they are part of continuous trading, pass that day's --hours, or another "
            "--calendar"
        )


def _true_close(progress: "Progress") -> str | None:
    """When trading stopped, to the next five minutes, if it went on after the close at much the same pace."""
    until, shown = progress.signer["overrun"][0].tolist()
    start, end = progress.window
    overrun = until - progress.session.close
    if shown < LEAST_OVERRUN[0] or overrun < LEAST_OVERRUN[1] or not progress.orders:
        return None
    if 3 * shown / overrun < progress.signer["runs_shown"][0] / (end - start):
        return None
    step = 300 * SECOND
    return time_of_day((until // step + 1) * step, _zone_of(progress))[:5]
