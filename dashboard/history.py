"""One stock's sessions and fits over the days, for the dashboard and the report."""

from collections.abc import Iterator, Sequence
from typing import Any

from tickratio.dashboard.chosen_sets import chosen_in
from tickratio.dashboard.covariate_words import in_words
from tickratio.engine.scoring.tally import MEASURES
from tickratio.store.fit_store import FitStore
from tickratio.store.run_folder import RunFolder

Document = dict[str, Any]

SHOWN_COVARIATES = 8  # of a ratio that has more than the paper's ten
_RATIO_TITLES = {"side": "side", "sell": "aggressiveness of sells", "buy": "aggressiveness of buys"}
_CLASS_TITLES = ("aggressive sell", "passive buy", "aggressive buy")


def history_of(run: RunFolder, symbol: str, models: Sequence[str], latest: int | None = None) -> Document:
    fits = FitStore(run.fits).documents(symbol, latest)
    days = [day for day in run.days(run.scores, symbol, latest) if day["models"][models[-1]]["orders"]]
    return {
        "sessions": [day["session"] for day in days],
        "accuracy": {model: _with_intervals([day["models"][model] for day in days]) for model in models},
        "published_with_intervals": {
            model: _with_intervals([day["models"][model]["as_published"] for day in days]) for model in models
        },
        "published": {
            model: {m: [_short(day["models"][model]["as_published"][m]) for day in days] for m in MEASURES}
            for model in models
        },
        "fits": [
            {
                "label": fit["sessions"][-1] + (" warm-up" if fit["kind"] == "warmup" else ""),
                **{key: fit[key] for key in ("id", "end_ns", "orders")},
            }
            for fit in fits
        ],
        "coefficients": {
            model: _coefficients([f["models"].get(model, {}) for f in fits]) for model in models
        },
        "chosen_sets": chosen_in(fits),
        "hawkes": fits[-1]["hawkes"] if fits else None,
        "branching": {
            name: [_short(fit["hawkes"][name]["alpha"] / fit["hawkes"][name]["beta"]) for fit in fits]
            for name in (fits[-1]["hawkes"] if fits else ())
        },
    }


def _with_intervals(scores: list[Document]) -> Document:
    """By measure, each session's share, and its interval's ends if it has one."""
    return {
        m: [[_short(x) for x in (score[m], *(score["interval"][m] or ()))] for score in scores]
        for m in MEASURES
    }


def _coefficients(fitted: list[Document]) -> Document:
    """By ratio: how many covariates it has, and for those shown each fit's [estimate, error] or None."""
    ratios: dict[str, dict[str, list[Any]]] = {}
    for index, model in enumerate(fitted):
        for title, name, estimate, error in _estimates(model):
            series = ratios.setdefault(title, {}).setdefault(name, [None] * len(fitted))
            series[index] = [_short(estimate), _short(error)]
    return {title: _shown(series) for title, series in ratios.items()}


def _shown(series: dict[str, list[Any]]) -> Document:
    names = _most_significant(series)
    return {
        "count": len(series),
        "series": {name: series[name] for name in names},
        "words": {
            name: f"{words} ({name})" if (words := in_words(name)) and len(name) == 2 else words or name
            for name in names
        },
    }


def _estimates(model: Document) -> Iterator[tuple[str, str, float, float | None]]:
    for key in (key for key in (*_RATIO_TITLES, "classes") if key in model):
        columns = (model[key][column] for column in ("covariates", "coefficients", "standard_errors"))
        for name, estimate, error in zip(*columns, strict=True):
            if key == "classes":
                for title, *pair in zip(_CLASS_TITLES, estimate, error, strict=True):
                    yield f"{title} against passive sell", name, pair[0], pair[1]
            else:
                yield _RATIO_TITLES[key], name, estimate, error


def _most_significant(series: dict[str, list[Any]]) -> list[str]:
    def weight(name: str) -> float:
        return sum(abs(pair[0]) / pair[1] for pair in series[name] if pair and pair[1])

    return (
        sorted(series) if len(series) <= 10 else sorted(series, key=weight, reverse=True)[:SHOWN_COVARIATES]
    )


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.4g}")
