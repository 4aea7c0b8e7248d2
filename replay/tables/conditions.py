"""Which trades are not continuous lit trading, by their flags and qualifiers."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import REASONS
from tickratio.replay.options import ReadOptions

Rule = Callable[[str], int]  # gives KEPT or `left_out(reason)` for a cell's text

KEPT = 0
NULL_WORDS = ("", "na", "nan", "none", "null")  # as R and pandas write an empty cell

_MMT_QUALIFIER = re.compile(r"([^;\[\]]*)\[\s*MMT_CLASS\s*\]", re.IGNORECASE)
# Flags of 14 characters, such as 12--------H---. Some are always unset, so an id does not look like them.
_MMT_FLAGS = re.compile(r"(?=.*--)[1-9][-0-9A-Z]{13}", re.IGNORECASE)
_PADDING = re.compile(r'[\s"]+')
_PRINTED_LIST = re.compile(r"\[(?:[\d\s,]+|\s*'.*')\]")
_LIT_MECHANISMS = ("1", "7")  # a central order book, and a hybrid market


def left_out(reason: str) -> int:
    """A reason as a negative number, which no kind of tick is."""
    return -1 - REASONS.index(reason)


def off_exchange(venue: str) -> int:
    """In US data, venue D reports the trades that no exchange made."""
    return left_out("off_book") if venue.upper() == "D" else KEPT


def only_venue(*names: str) -> Rule:
    return partial(_by_venue, {name.upper() for name in names})


def _by_venue(names: set[str], venue: str) -> int:
    return KEPT if venue.upper() in names else left_out("other_venue")


def one_venue(file: str, name: str, chosen: bool) -> Rule:
    """For a file that should hold one venue's book. Unless it was `chosen`, another stops the run."""
    return partial(_by_sole_venue, file, name, chosen)


def _by_sole_venue(file: str, name: str, chosen: bool, text: str) -> int:
    venue = text.lower().removesuffix(".0")
    if venue == name:
        return KEPT
    if not venue:
        raise ValueError("the venue is missing")
    if not chosen:
        raise InputError(
            f"{file} mixes the books of the venues {name} and {venue[:60]}: choose one, as in --venue {name}"
        )
    return left_out("other_venue")


def listed_codes(text: str) -> list[str]:
    """Codes parted by semicolons, bars, commas or spaces. Within value[FID], the last two part nothing."""
    codes = []
    for part in re.split("[;|]", text):
        codes.append(_PADDING.sub("", part))
        if "[" not in part or _PRINTED_LIST.fullmatch(part):
            codes += re.split(r"""[\s,"'\[\]]+""", re.sub(r"(?<=\d)\.0$", "", part))
    return codes


def letter_codes(text: str) -> list[str]:
    """Codes of one character, run together as in FTI."""
    bare = "" if text.lower() in NULL_WORDS else _PADDING.sub("", text)
    return [bare, *bare]


def are_letter_codes(cells: Iterable[str]) -> bool:
    """Whether a column's first cells show codes run together: by padding, or by a code seen alone."""
    texts = {cell for cell in cells if cell.lower() not in NULL_WORDS}
    if not all(re.fullmatch(r"[A-Z0-9@ ]{1,4}", text) for text in texts):
        return False
    runs = [text for text in texts if len(text) > 1 and re.search("[A-Z@]", text)]
    return any(letter in texts or letter in "@ " for text in runs for letter in text)


def trade_filters(options: ReadOptions, own: Mapping[str, Rule] | None = None) -> dict[str, Rule]:
    """Fields, each with its rule: a format's `own`, and those for any table. The first reason counts."""
    regular = {"mmt": _by_mmt_class, "qualifiers": _by_mmt_qualifier, **(own or {})}
    # A user who says which qualifiers a trade needs has replaced the built-in idea of a regular trade.
    return {"venue": off_exchange} | ({} if options.require_qualifiers else regular)


def patterns_among(patterns: tuple[str, ...], codes: list[str]) -> set[str]:
    """Which patterns match a code. They are value[FID], value or [FID], where * stands for anything."""
    return {pattern for pattern in patterns if any(map(_compiled(pattern).fullmatch, filter(None, codes)))}


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    bare = _PADDING.sub("", pattern)
    choice = ".*".join(map(re.escape, bare.split("*")))
    before, after = ".+" if bare.startswith("[") else "", "" if "[" in bare else r"(\[.*\])?"
    return re.compile(before + choice + after, re.IGNORECASE)


def _by_mmt_class(text: str) -> int:
    """The first character is the market mechanism, and the second the trading mode."""
    mechanism, mode = text[:1], text[1:2].upper()
    if text.lower() in NULL_WORDS:
        return KEPT
    if mechanism == "-" or (mechanism in _LIT_MECHANISMS and mode in ("2", "-", "")):
        return KEPT
    if mechanism == "3":
        return left_out("hidden")
    if mechanism == "5" or mode in ("1", "O", "K", "I", "U"):
        return left_out("auction")
    return left_out("qualifier" if mechanism in _LIT_MECHANISMS and mode in ("3", "4") else "off_book")


def _by_mmt_qualifier(text: str) -> int:
    """The class may be marked as Tick History's, or be known by its form, alone or among other codes."""
    if "MMT_CLASS" in text.upper() and (found := _MMT_QUALIFIER.search(text)):
        return _by_mmt_class(_PADDING.sub("", found[1]))
    flags = next(filter(are_mmt_flags, listed_codes(text)), "") if "--" in text else ""
    return _by_mmt_class(flags)


def are_mmt_flags(text: str) -> bool:
    return bool(_MMT_FLAGS.fullmatch(text))
