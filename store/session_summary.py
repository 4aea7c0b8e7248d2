"""What became of a session's ticks, and what they say against the feed or the settings, with remedies."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from tickratio.engine.market import SIGNING_RULES, describe_hours
from tickratio.engine.orders.order import TRADE_OUTCOMES
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import REASONS

if TYPE_CHECKING:
    from tickratio.engine.orders.session import Progress

LOW_MATCH = 0.5  # hidden executions alone can be a third of a feed's trades

UNSIGNED_REMEDIES = {
    "unmatched": "If the quotes are consolidated, use --signing quote; if the clocks of trades and book are "
    "further apart than --match-window, widen it",
    "inside_spread": "The quotes may be stale or another venue's; for one venue's book use --signing match",
    "no_side": "The trades have no side: use --signing match or --signing quote",
    "no_book": "The book has no bid or no ask: check that the quotes cover the same times as the trades",
    "crossed_book": "The book is locked or crossed: check --hours, which should leave out the auctions",
}
DISTRUSTED = ("stale_book", "price_unit", "reversed_side", "size_unit")


def has_low_match(signed: int, trades: int) -> bool:
    return trades >= 20 and signed < LOW_MATCH * trades


def session_summary(progress: "Progress", settings: Settings) -> dict[str, Any]:
    """What became of a session's ticks."""
    counts = dict(zip(TRADE_OUTCOMES, progress.signer["trade_outcomes"][0].tolist(), strict=True))
    left_out = Counter(dict(zip(REASONS, progress.left_out.tolist(), strict=False))) + Counter(counts)
    signed, hours = left_out.pop("signed", 0), describe_hours(progress.market, progress.session)
    trades = signed + sum(counts[reason] for reason in (*UNSIGNED_REMEDIES, *DISTRUSTED))
    signed_by = dict(zip(SIGNING_RULES, progress.signer["signed_by"][0].tolist(), strict=True))
    used = [rule for rule, orders in signed_by.items() if 100 * orders > progress.orders]
    # The user's hours are often only a part of the day, to fit on.
    usual = replace(settings.market, hours=None).over(progress.stated)
    return {
        "symbol": progress.symbol,
        "session": progress.session.name,
        **hours,
        "breaks_ns": [list(pause) for pause in progress.session.breaks],
        "usual_market": asdict(usual),
        "signing": progress.market.rule or "+".join(used) or None,
        "signed_by": {rule: orders for rule, orders in signed_by.items() if orders},
        "window_ns": list(progress.window),
        "last_tick_ns": progress.last_tick,
        "ticks": progress.ticks,
        "trades": trades,
        "signed": signed,
        "matched_share": signed / trades if trades else None,
        "orders": progress.orders,
        "lag_ms": progress.lag,
        "left_out": dict(left_out),
        "warnings": feed_warnings(progress, counts, hours, settings),
    }


def feed_warnings(
    progress: "Progress", counts: dict[str, int], hours: dict[str, Any], settings: Settings
) -> list[str]:
    signed = counts["signed"]
    trusted = counts["signed"] + sum(counts[reason] for reason in UNSIGNED_REMEDIES)
    trades = trusted + sum(counts[reason] for reason in DISTRUSTED)
    warnings = list(_of_the_feed(progress, counts, trades))
    if has_low_match(signed, trusted) and not warnings:
        remedy = UNSIGNED_REMEDIES[max(UNSIGNED_REMEDIES, key=counts.__getitem__)]
        warnings.append(f"only {signed / trusted:.0%} of {trusted:,} trades became orders. {remedy}")
    warnings += _of_the_hours(progress, counts["outside_hours"], trades, hours, settings)
    if counts["late"]:
        warnings.append(
            f"{counts['late']:,} ticks came too late to be put in order. Raise --lateness, or sort them"
        )
    return warnings


def _of_the_feed(progress: "Progress", counts: dict[str, int], trades: int) -> Iterator[str]:
    signer = progress.signer[0]
    doubts = signer["doubts"]
    if counts["reversed_side"] or doubts["wrong_side"] > max(2 * doubts["right_side"], 1):
        yield (
            "the sides look reversed: buys trade at the bid and sells at the ask. A trade's side is that "
            "of the market order, so swap buy_values and sell_values in [columns], or use --signing quote"
        )
    if counts["size_unit"] or doubts["in_lots"] > max(2 * doubts["right_size"] + doubts["unshown"] // 12, 4):
        yield (
            "the quote sizes look like lots, since trades are far larger than the queues that they hit. "
            "Give the size of a lot, such as --quote-size-unit 100"
        )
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
    if signer["splits"] > max(progress.orders // 10, 2):
        yield (
            f"{signer['splits']:,} of {progress.orders:,} orders follow one of the same side within "
            "microseconds, as if a receive clock had split one order's fills, which inflates the scores. "
            "Give the exchange's timestamp as `time`, and the receiver's as `received`"
        )
    shown, first = signer["runs_shown"], signer["runs_shown_first"]
    # Beside consolidated quotes, many matches are coincidences.
    enough = 0.4 if progress.stated.rule == "quote" else 0.1
    if progress.market.rule == "quote" and first >= 10 and first > enough * signer["runs"]:
        yield (
            f"the book shows {first / shown:.0%} of the trades before they are reported, and the quote rule "
            "cannot allow for that lag, so the scores cannot be trusted. Use --signing match"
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
    elif not settings.market.hours and progress.signer["shown_outside"][0] > max(inside // 10, 2):
        yield (
            f"trading goes on outside the hours {hours['hours']} ({hours['timezone']}): {outside:,} trades "
            "were left out. If they are part of continuous trading, pass that day's --hours, or another "
            "--calendar"
        )
