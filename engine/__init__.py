"""The mathematics: arrays in, arrays out. No Bytewax and no I/O.

The names in `__all__` are the public ones. They load on first use, so that `--help` need not wait for numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tickratio.engine.covariates.context import Context
    from tickratio.engine.covariates.plugins import covariate
    from tickratio.engine.errors import InputError
    from tickratio.engine.estimators.bayes import fit_marked_ratio_bayes, fit_ratio_bayes
    from tickratio.engine.estimators.goodness import hawkes_goodness
    from tickratio.engine.estimators.hawkes import fit_hawkes
    from tickratio.engine.estimators.hawkes_multivariate import fit_multivariate_hawkes
    from tickratio.engine.estimators.marked import fit_marked_ratio
    from tickratio.engine.estimators.ratio import fit_ratio
    from tickratio.engine.estimators.selection import select_covariates
    from tickratio.engine.models.custom import model

__all__ = [
    "Context",
    "InputError",
    "covariate",
    "fit_hawkes",
    "fit_marked_ratio",
    "fit_marked_ratio_bayes",
    "fit_multivariate_hawkes",
    "fit_ratio",
    "fit_ratio_bayes",
    "hawkes_goodness",
    "model",
    "select_covariates",
]

_MODULES = (
    "errors",
    "estimators.hawkes",
    "estimators.ratio",
    "estimators.marked",
    "estimators.hawkes_multivariate",
    "estimators.goodness",
    "estimators.selection",
    "estimators.bayes",
    "covariates.plugins",
    "models.custom",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in (import_module(f"{__name__}.{module}") for module in _MODULES):
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
