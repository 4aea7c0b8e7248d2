"""The user's own models: Python classes, on a slower path than the built-in ones."""

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import orjson

from tickratio.engine.covariates.plugins import CUSTOM, PluginError
from tickratio.engine.errors import InputError

Definition = TypeVar("Definition", bound=type)
METHODS = ("fit", "probabilities", "to_json", "from_json")
RESERVED = r"paper|hawkes|last-order|marked-(extended|auto|boosted)|(marked|ratio)-[\d-]+"
CHECKED_ROWS = 256


def model(definition: Definition) -> Definition:
    """Registers a class as a model, under its `name` or else the class's own, for use in `--models`.

    `fit(x, classes)` learns from a matrix with a row for each order and a column for each of `covariates`
    (by default those of `marked-extended`). The classes 0 to 3 are passive sell, aggressive sell, passive buy
    and aggressive buy. `probabilities(x)` gives those four for each row. `to_json()` and the class method
    `from_json(parameters)` store and restore what was learnt.

    To learn from other stocks in `fit --pool`, add `fit_pool(x, classes, stocks)`. It runs once on all their
    orders, and each stock's `fit` then also gets its result as `pool=`, and the stock's number as `stock=`.

    >>> import numpy as np
    >>> import tickratio
    >>> from tickratio.engine import model
    >>> @model
    ... class Shares:
    ...     def fit(self, x, classes):
    ...         self.shares = np.bincount(classes, minlength=4) / len(classes)
    ...     def probabilities(self, x):
    ...         return np.tile(self.shares, (len(x), 1))
    ...     def to_json(self):
    ...         return self.shares.tolist()
    ...     @classmethod
    ...     def from_json(cls, parameters):
    ...         restored = cls()
    ...         restored.shares = np.array(parameters)
    ...         return restored
    >>> [fit] = tickratio.fit("runs/demo-ticks/SIMA.PA-2015-01-05*", models="Shares")
    >>> tickratio.Forecaster(fit).model
    'Shares'
    """
    if not isinstance(definition, type):
        raise InputError(f"@model goes on a class, with the methods {', '.join(METHODS)}")
    name = vars(definition).get("name", definition.__name__)  # a subclass must not replace its parent
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII)) or (
        re.fullmatch(RESERVED, name) and not definition.__module__.startswith("tickratio.")
    ):
        raise InputError(
            f"cannot register a model named {name!r}: give the class a `name` of letters, digits, - and _ "
            "that no built-in model has"
        )
    if missing := [method for method in METHODS if not callable(getattr(definition, method, None))]:
        raise InputError(f"the model {name} lacks {', '.join(missing)}: a model has {', '.join(METHODS)}")
    names = getattr(definition, "covariates", ["Z0"])
    if not (isinstance(names, list | tuple) and names and all(isinstance(each, str) for each in names)):
        raise InputError(f'the covariates of the model {name} must be a list of names, such as ["Z1", "Z2"]')
    CUSTOM[name] = definition
    return definition


class Custom:
    """A user's model as restored from its parameters, so that what is scored is what was stored."""

    def __init__(self, name: str, fitted: dict[str, Any]) -> None:
        self.name, self.covariates = name, list(fitted["covariates"])
        # A copy, or a model that took its parameters apart would damage the fit that is to be stored.
        parameters = orjson.loads(orjson.dumps(fitted["parameters"]))
        self.model = _called(name, "from_json", lambda: CUSTOM[name].from_json(parameters))
        if not isinstance(self.model, CUSTOM[name]):
            raise PluginError(
                f"from_json of the model {name} must return the model; it returned {self.model!r:.60}"
            )
        _called(name, "from_json", lambda: setattr(self.model, "covariates", list(self.covariates)))

    def probabilities(self, x: np.ndarray) -> np.ndarray:
        """Shaped (rows, PROBABILITIES)."""
        four = _called(self.name, "probabilities", lambda: np.asarray(self.model.probabilities(x), float))
        if four.shape != (len(x), 4):
            raise PluginError(
                f"the model {self.name} must return four probabilities for each row, shaped {(len(x), 4)}; "
                f"it returned the shape {four.shape}"
            )
        sound = (four >= 0).all(axis=1) & (np.abs(four.sum(axis=1) - 1) < 1e-3)
        if not sound.all():
            raise PluginError(
                f"the model {self.name} must return four probabilities that add up to 1 for each row; "
                f"it returned {four[sound.argmin()].tolist()}"
            )
        four = four + 1e-12
        sells, buys = four[:, 0] + four[:, 1], four[:, 2] + four[:, 3]
        return np.column_stack((buys / (buys + sells), four[:, 3] / buys, four[:, 1] / sells))


def new_model(name: str, covariates: Sequence[str]) -> Any:
    instance = _called(name, "__init__", CUSTOM[name])
    _called(name, "__init__", lambda: setattr(instance, "covariates", list(covariates)))
    return instance


def can_pool(name: str) -> bool:
    return hasattr(CUSTOM.get(name), "fit_pool")


def fit_custom_pool(
    name: str, covariates: Sequence[str], x: np.ndarray, classes: np.ndarray, stocks: np.ndarray
) -> Any:
    instance = new_model(name, covariates)
    return _called(name, "fit_pool", lambda: instance.fit_pool(x, classes, stocks))


def fit_custom(
    name: str, covariates: Sequence[str], x: np.ndarray, classes: np.ndarray, **pooled: Any
) -> dict[str, Any]:
    """The model's entry in a fit's file. The model may overwrite `x`."""
    instance, rows = new_model(name, covariates), x[-CHECKED_ROWS:].copy()
    _called(name, "fit", lambda: instance.fit(x, classes.copy(), **pooled))
    stored = _called(name, "to_json", lambda: orjson.dumps(instance.to_json(), default=_plain))
    fitted = {"kind": "custom", "covariates": list(covariates), "parameters": orjson.loads(stored)}
    restored = Custom(name, fitted)
    _check_row_by_row(restored, rows)
    expected = _called(name, "probabilities", lambda: instance.probabilities(rows.copy()))
    if not np.allclose(restored.model.probabilities(rows.copy()), expected, atol=1e-3):
        raise PluginError(
            f"the model {name} gives other probabilities after to_json and from_json: store all it learnt"
        )
    return fitted


def _check_row_by_row(custom: Custom, rows: np.ndarray) -> None:
    """Given many rows at once, a model could read an order's class off the next row's covariates."""
    together, count = custom.probabilities(rows.copy()), len(rows)
    scattered = np.arange(count)[count // 2 :: -3]
    for some in (scattered, *np.arange(count)[:: max(count // 8, 1), None]):
        if not np.allclose(together[some], custom.probabilities(rows[some]), atol=1e-5):
            raise PluginError(
                f"the model {custom.name} depends on other rows than its own, on earlier calls or on chance, "
                "which could be look-ahead: `probabilities` must treat each row alone, and change nothing"
            )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError


def _called(name: str, method: str, call: Callable[[], Any]) -> Any:
    try:
        return call()
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if isinstance(error, InputError) and method == "__init__":
            raise
        raise PluginError(f"the model {name} failed in {method} ({cause})") from error
