"""Reads the names of models. Light enough for the command line to check them before any work starts."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from tickratio.engine.errors import InputError
from tickratio.engine.settings import BASELINE, PAPER_MODELS

_SET = r"(0|[1-9]{1,9})"
_PATTERNS = {
    "extended": "marked-extended",
    "auto": "marked-auto",
    "marked": f"marked-{_SET}-{_SET}-{_SET}",
    "ratio": f"ratio-{_SET}",
    "hawkes": "hawkes",
    "last-order": BASELINE,
}


class ModelName(NamedTuple):
    form: str
    sets: tuple[tuple[str, ...], ...]  # for each ratio in the name: Z0, its digits' covariates, then `extra`
    extra: tuple[str, ...]  # covariates added with +


def parse_model(name: str) -> ModelName:
    base, *extra = name.split("+")
    for form, pattern in _PATTERNS.items():
        if (digits := re.fullmatch(pattern, base)) and not (extra and form in ("hawkes", "last-order")):
            sets = (("Z0", *(f"Z{digit}" for digit in group), *extra) for group in digits.groups())
            return ModelName(form, tuple(tuple(dict.fromkeys(names)) for names in sets), tuple(extra))
    raise InputError(
        f"unknown model {name!r}: use marked-extended, marked-auto, marked-A-B-C, ratio-A, hawkes, "
        "last-order or paper, where A, B and C are digits from 1 to 9, as in marked-14689-146-146"
    )


def expand_models(names: Iterable[str]) -> tuple[str, ...]:
    """Checks the names, spells out `paper`, and puts the baseline last."""
    models = [model for name in names for model in (PAPER_MODELS if name == "paper" else [name])]
    for model in models:
        parse_model(model)
    return (*dict.fromkeys(model for model in models if model != BASELINE), BASELINE)
