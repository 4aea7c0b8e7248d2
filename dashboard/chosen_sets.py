"""How often QAIC chose each set of covariates, for `select` and the report."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from tickratio.engine.covariates.paper import PAPER_COVARIATES

RATIO_TITLES = {"side": "Side", "sell": "Aggressiveness of sells", "buy": "Aggressiveness of buys"}
SELECTING_MODEL = "marked-auto"
TOP = 4  # sets of each stock in the paper's tables


def frequencies(sets: Iterable[str]) -> list[tuple[str, float]]:
    """Each set and its share, most chosen first. Ties go to the smaller set."""
    count = Counter(sets)
    return [(s, count[s] / count.total()) for s in sorted(count, key=lambda s: (-count[s], len(s), s))]


def chosen_in(fits: list[dict[str, Any]]) -> dict[str, Any] | None:
    """By ratio, over a stock's daily fits of SELECTING_MODEL."""
    daily = [
        f["models"][SELECTING_MODEL] for f in fits if f["kind"] != "warmup" and SELECTING_MODEL in f["models"]
    ]
    if not daily:
        return None
    return {"fits": len(daily)} | {
        ratio: frequencies(_digits(model[ratio]["covariates"]) for model in daily) for ratio in RATIO_TITLES
    }


def _digits(covariates: list[str]) -> str:
    return "".join(name[1] for name in PAPER_COVARIATES[1:] if name in covariates) or "0"
