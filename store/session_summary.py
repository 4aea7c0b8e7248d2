"""What became of a session's ticks."""

from collections import Counter
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from tickratio.engine.market import SIGNING_RULES, describe_hours
from tickratio.engine.orders.order import TRADE_OUTCOMES
from tickratio.engine.records import FOREVER
from tickratio.engine.related.states import MISSING, STATES, described, session_warnings
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import REASONS
from tickratio.store.feed_warnings import (
    DISTRUSTED,
    LOW_MATCH,
    UNSIGNED,
    feed_warnings,
    gaps_of,
    has_low_match,
)

if TYPE_CHECKING:
    from tickratio.engine.orders.progress import Progress

__all__ = ["LOW_MATCH", "counts_of", "has_low_match", "session_summary", "unfitted_spans"]


def session_summary(progress: "Progress", settings: Settings) -> dict[str, Any]:
    """What became of a session's ticks."""
    counts = dict(zip(TRADE_OUTCOMES, progress.signer["trade_outcomes"][0].tolist(), strict=True))
    left_out = Counter(dict(zip(REASONS, progress.left_out.tolist(), strict=False))) + Counter(counts)
    del left_out["signed"]
    totals, hours = counts_of(progress), describe_hours(progress.market, progress.session)
    signed_by = dict(zip(SIGNING_RULES, progress.signer["signed_by"][0].tolist(), strict=True))
    used = [rule for rule, orders in signed_by.items() if 100 * orders > progress.orders]
    # The user's hours are often only a part of the day, to fit on.
    usual = replace(settings.market, hours=None).over(progress.stated)
    related = described(settings.groups.others(progress.symbol), progress.related_books, progress.forecasts)
    if progress.symbol not in settings.groups.named:  # a symbol need not trade on every --venue
        related = [book for book in related if book["state"] != STATES[MISSING]]
    warnings = feed_warnings(progress, Counter({**left_out, **counts}), hours, settings)
    return {
        "symbol": progress.symbol,
        "session": progress.session.name,
        **hours,
        "breaks_ns": unfitted_spans(progress),
        "gaps": gaps_of(progress),
        "usual_market": asdict(usual),
        "signing": progress.market.rule or "+".join(used) or None,
        "signed_by": {rule: orders for rule, orders in signed_by.items() if orders},
        "window_ns": list(progress.window),
        "last_tick_ns": progress.last_tick,
        **totals,
        "matched_share": totals["signed"] / totals["trades"] if totals["trades"] else None,
        "lag_ms": progress.lag,
        "left_out": dict(left_out),
        **({"related": related} if related else {}),
        "warnings": warnings + session_warnings(related),
    }


def counts_of(progress: "Progress") -> dict[str, int]:
    counts = dict(zip(TRADE_OUTCOMES, progress.signer["trade_outcomes"][0].tolist(), strict=True))
    trades = sum(counts[outcome] for outcome in ("signed", *UNSIGNED, *DISTRUSTED))
    return {"ticks": progress.ticks, "trades": trades, "signed": counts["signed"], "orders": progress.orders}


def unfitted_spans(progress: "Progress", known_by: int = FOREVER) -> list[list[int]]:
    """The breaks in the hours and the gaps in the data, in order, with those that overlap joined."""
    gaps = [(start, end) for start, end, found, _ in progress.gaps.tolist() if found < known_by]
    spans: list[list[int]] = []
    for start, end in sorted([*progress.session.breaks, *gaps]):
        if spans and start <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], end)
        else:
            spans.append([start, end])
    return spans
