"""Which trades are not continuous lit trading, by their flags and qualifiers."""

import re
from collections.abc import Callable, Iterator
from functools import cache, partial

from tickratio.engine.ticks import REASONS
from tickratio.replay.options import ReadOptions

KEPT = 0

_MMT_QUALIFIER = re.compile(r"([^;\[\]]*)\[\s*MMT_CLASS\s*\]", re.IGNORECASE)
_PADDING = re.compile(r'[\s"]+')


def left_out(reason: str) -> int:
    """A reason as a negative number, which no kind of tick is."""
    return -1 - REASONS.index(reason)


def trade_filters(options: ReadOptions) -> Iterator[tuple[str, Callable[[str], int]]]:
    """Fields, each with the rule that gives KEPT or `left_out` for its text. The first reason counts."""
    yield "venue", lambda venue: left_out("off_book") if venue.upper() == "D" else KEPT
    # A user who says which qualifiers a trade needs has replaced the built-in idea of a regular trade.
    if not options.require_qualifiers:
        yield "mmt", _by_mmt_class
        yield "qualifiers", _by_mmt_qualifier
        yield "flag", _by_flag


def qualifier_test(patterns: tuple[str, ...]) -> Callable[[str], int]:
    """Whether a text has one of the patterns: value[FID], value or [FID], where * stands for anything."""
    return partial(_has_qualifier, _compiled(patterns))


@cache
def _compiled(patterns: tuple[str, ...]) -> re.Pattern[str]:
    choices = []
    for pattern in patterns:
        bare = _PADDING.sub("", pattern)
        choice = ".*".join(map(re.escape, bare.split("*")))
        choices.append(
            (".+" if bare.startswith("[") else "") + choice + ("" if "[" in bare else r"(\[.*\])?")
        )
    return re.compile("|".join(choices), re.IGNORECASE)


def _has_qualifier(pattern: re.Pattern[str], text: str) -> int:
    return any(pattern.fullmatch(part) for part in re.split("[;|]", _PADDING.sub("", text)) if part)


def _by_mmt_class(text: str) -> int:
    """The first character is the market mechanism, and the second the trading mode."""
    mechanism, mode = text[:1], text[1:2].upper()
    if mechanism in ("", "-") or (mechanism == "1" and mode in ("2", "-", "")):
        return KEPT
    if mechanism == "3":
        return left_out("hidden")
    if mechanism == "5" or mode in ("1", "O", "K", "I", "U"):
        return left_out("auction")
    return left_out("qualifier" if mechanism == "1" and mode in ("3", "4") else "off_book")


def _by_mmt_qualifier(text: str) -> int:
    found = _MMT_QUALIFIER.search(text) if "MMT_CLASS" in text.upper() else None
    return _by_mmt_class(_PADDING.sub("", found[1])) if found else KEPT


def _by_flag(text: str) -> int:
    flag = text.lower()
    if flag in ("uncategorized", "", "()"):
        return KEPT
    if "auction" in flag:
        return left_out("auction")
    return left_out("off_book" if re.search("off.?(book|market|exchange)|otc|block", flag) else "qualifier")
