"""The user's own models: Python classes, on a slower path than the built-in ones."""

import re
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import orjson

from tickratio.engine.covariates.plugins import PluginError
from tickratio.engine.errors import InputError

Definition = TypeVar("Definition", bound=type)
METHODS = ("fit", "probabilities", "to_json", "from_json")

CUSTOM: dict[str, Any] = {}


def model(definition: Definition) -> Definition:
    """Registers a class as a model, under its `name` or else the class's own, for use in `--models`.

    `fit(x, classes)` learns from a matrix with a row for each order and a column for each of `covariates`
    (by default those of `marked-extended`). `probabilities(x)` gives the four classes for each row.
    `to_json()` and the class method `from_json(parameters)` store and restore it.
    """
    name = getattr(definition, "name", definition.__name__)
    reserved = r"paper|hawkes|last-order|marked-(extended|auto)|(marked|ratio)-[\d-]+"
    if not re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII) or re.fullmatch(reserved, name):
        raise InputError(f"cannot register a model named {name!r}: give the class another `name`")
    if missing := [method for method in METHODS if not callable(getattr(definition, method, None))]:
        raise InputError(f"the model {name} lacks {', '.join(missing)}: a model has {', '.join(METHODS)}")
    CUSTOM[name] = definition
    return definition


class Custom:
    """A user's model as restored from its parameters, so that what is scored is what was stored."""

    def __init__(self, name: str, fitted: dict[str, Any]) -> None:
        self.name, self.covariates = name, list(fitted["covariates"])
        self.model = _called(name, "from_json", CUSTOM[name].from_json, fitted["parameters"])

    def probabilities(self, x: np.ndarray) -> np.ndarray:
        """Shaped (rows, PROBABILITIES)."""
        four = np.asarray(_called(self.name, "probabilities", self.model.probabilities, x), np.float64)
        if (
            four.shape != (len(x), 4)
            or not (four >= 0).all()
            or not np.abs(four.sum(axis=1) - 1).max() < 1e-3
        ):
            raise PluginError(
                f"the model {self.name} must return four probabilities that add up to 1 for each of the "
                f"{len(x)} rows; it returned shape {four.shape}, starting with {four.ravel()[:4].tolist()}"
            )
        four = four + 1e-12
        sells, buys = four[:, 0] + four[:, 1], four[:, 2] + four[:, 3]
        return np.column_stack((buys / (buys + sells), four[:, 3] / buys, four[:, 1] / sells))


def fit_custom(name: str, covariates: Sequence[str], x: np.ndarray, classes: np.ndarray) -> dict[str, Any]:
    """The model's entry in a fit's file."""
    instance = _called(name, "__init__", CUSTOM[name])
    instance.covariates = list(covariates)
    _called(name, "fit", instance.fit, x.copy(), classes.copy())
    options = orjson.OPT_SERIALIZE_NUMPY
    parameters = _called(
        name, "to_json", lambda: orjson.loads(orjson.dumps(instance.to_json(), option=options))
    )
    fitted = {"kind": "custom", "covariates": list(covariates), "parameters": parameters}

    # Given many rows at once, a model could read a later order off a later row's covariates.
    restored, rows = Custom(name, fitted), x[-256:]
    some = np.arange(len(rows))[len(rows) // 2 :: -3]
    if not np.allclose(
        restored.probabilities(rows.copy())[some], restored.probabilities(rows[some]), atol=1e-5
    ):
        raise PluginError(
            f"the model {name} depends on other rows than its own, or on earlier calls, which would be "
            "look-ahead: `probabilities` must treat each row alone, and change nothing"
        )
    return fitted


def _called(name: str, method: str, function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except InputError:
        raise
    except Exception as error:
        raise PluginError(f"the model {name} failed in {method} ({type(error).__name__}: {error})") from error
