"""The models by name. Each is one function, which fits it and returns its entry in a fit's file."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import Function
from tickratio.engine.covariates import extended
from tickratio.engine.covariates.book_memory import FLOW_NAMES
from tickratio.engine.covariates.paper import PAPER_COVARIATES
from tickratio.engine.covariates.plugins import check_covariate
from tickratio.engine.covariates.register import signed
from tickratio.engine.covariates.related import RELATED_NAMES
from tickratio.engine.errors import InputError
from tickratio.engine.estimators.hawkes_multivariate import fit_multivariate_hawkes
from tickratio.engine.estimators.marked import fit_marked_ratio
from tickratio.engine.estimators.ratio import fit_ratio
from tickratio.engine.estimators.ratio_ridge import Evidence
from tickratio.engine.estimators.selection import select_covariates
from tickratio.engine.models import boosted  # noqa: F401  (it registers its model)
from tickratio.engine.models.custom import CUSTOM, fit_custom, new_model
from tickratio.engine.models.sample import RATIOS, Design
from tickratio.engine.models.symmetric import Symmetric, describe_ratio, fit_symmetric
from tickratio.engine.settings import BASELINE, PAPER_MODELS

EXTENDED = (
    *("Z0", "Z1", "Z2", "Z3", "Z4", "Z6", "Z8", "Z9"),
    *extended.QUEUES,
    *("log_spread", "wide_spread", "signed_log_spread"),
    *extended.LAST_ORDER,
    *signed(*extended.LAST_ORDER),
    *("second_last_aggressive", *extended.EARLIER_ORDERS),
    *extended.ORDER_COUNTS,
    *FLOW_NAMES,
    *extended.RETURNS,
    *("bid_log_age", "ask_log_age"),
    *extended.DEPTH,
    *(*extended.HIDDEN, *signed(*extended.HIDDEN)),
)

LEAST_WITH_RELATED = 30  # orders that met a related book in use. With fewer, its covariates are not fitted


class ModelName(NamedTuple):
    base: str  # without the covariates that are added with +
    fitter: "Fitter | None"  # None for the baseline, which has nothing to fit
    sets: tuple[
        tuple[str, ...], ...
    ]  # for each group of digits in the name: Z0, its covariates, the added ones
    covariates: tuple[str, ...]  # the added ones; of a user's model, all


Fitter = Callable[[Design, ModelName], dict[str, Any]]

KINDS: dict[str, Fitter] = {}  # by name, in which a capital stands for digits


def kind(name: str) -> Callable[[Function], Function]:
    def register(fitter: Function) -> Function:
        KINDS[name] = fitter
        return fitter

    return register


@kind("marked-extended")
def fit_extended(design: Design, name: ModelName, others: list[Evidence] | None = None) -> dict[str, Any]:
    fitted = {"kind": "marked", **symmetric_fit(design, name, others).ratios}
    if design.with_related >= LEAST_WITH_RELATED:
        related = name._replace(covariates=(*name.covariates, *RELATED_NAMES))
        fitted["related"] = symmetric_fit(design, related, others).ratios
    return fitted


def symmetric_fit(design: Design, name: ModelName, others: list[Evidence] | None = None) -> Symmetric:
    names = tuple(dict.fromkeys((*EXTENDED, *name.covariates)))
    x, places = design.in_place(names)
    latest = design.sample.latest_fits
    latest[names] = fit_symmetric(x, names, design.classes, others, places, latest.get(names), design.prior)
    return latest[names]


@kind("marked-A-B-C")
def fit_marked(design: Design, name: ModelName) -> dict[str, Any]:
    x, *y = (design.columns(names) for names in name.sets)
    sides, marks = np.divmod(design.classes, 2)
    fit = fit_marked_ratio(
        x, sides, y, marks, type_count=2, mark_counts=2, x_names=name.sets[0], y_names=name.sets[1:]
    )
    ratios = zip(RATIOS, (fit.type_ratio, *fit.mark_ratios), strict=True)
    return {"kind": "marked", **{ratio: describe_ratio(fitted) for ratio, fitted in ratios}}


@kind("marked-auto")
def fit_selected(design: Design, name: ModelName) -> dict[str, Any]:
    names = tuple(dict.fromkeys(PAPER_COVARIATES + name.covariates))
    x = design.columns(names)
    chosen = (
        select_covariates(x[rows], outcome, class_count=2).best for rows, outcome in design.steps().values()
    )
    return fit_marked(
        design, name._replace(sets=tuple(tuple(names[j] for j in (0, *best)) for best in chosen))
    )


@kind("ratio-A")
def fit_unmarked(design: Design, name: ModelName) -> dict[str, Any]:
    fit = fit_ratio(design.columns(name.sets[0]), design.classes, class_count=4, names=name.sets[0])
    return {"kind": "ratio", "classes": describe_ratio(fit)}


@kind("hawkes")
def fit_four_hawkes(design: Design, name: ModelName) -> dict[str, Any]:
    sample = design.sample
    fit = fit_multivariate_hawkes([sample.seconds([k]) for k in range(4)], 0.0, sample.duration)
    return {
        "kind": "hawkes",
        **{key: getattr(fit, key).tolist() for key in ("mu", "alpha", "beta")},
        "log_likelihood": float(fit.log_likelihood),
        "converged": bool(fit.converged),
    }


def fit_users(design: Design, name: ModelName, **pooled: Any) -> dict[str, Any]:
    return fit_custom(name.base, name.covariates, design.columns(name.covariates), design.classes, **pooled)


def parse_model(name: str) -> ModelName:
    base, *added = name.split("+")
    if base in CUSTOM:
        own = getattr(CUSTOM[base], "covariates", EXTENDED)
        return ModelName(base, fit_users, (), tuple(dict.fromkeys((*own, *added))))
    if name == BASELINE:
        return ModelName(base, None, (), ())
    for pattern, fitter in KINDS.items():
        digits = re.fullmatch(re.sub("[A-Z]", "(0|[1-9]{1,9})", pattern), base)
        if digits and not (added and fitter is fit_four_hawkes):
            sets = (("Z0", *(f"Z{digit}" for digit in group), *added) for group in digits.groups())
            return ModelName(base, fitter, tuple(tuple(dict.fromkeys(names)) for names in sets), tuple(added))
    raise InputError(
        f"unknown model {name!r}: use {', '.join([*KINDS, *CUSTOM, BASELINE])} or paper, where A, B and C "
        "are digits from 1 to 9, as in marked-14689-146-146. A model of your own needs its --plugin"
    )


def expand_models(names: Iterable[str]) -> tuple[str, ...]:
    """Checks the models, spells out `paper`, and puts the baseline last."""
    models = [model for name in names for model in (PAPER_MODELS if name == "paper" else [name])]
    for model in map(parse_model, models):
        for covariate in model.covariates:
            check_covariate(covariate)
        if model.base in CUSTOM:
            new_model(model.base, model.covariates)  # shows a missing library at once
    return (*dict.fromkeys(model for model in models if model != BASELINE), BASELINE)
