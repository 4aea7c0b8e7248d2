"""The shape of a fit's document, so that damage shows when the file is read and not in its use."""

import math
from typing import Any

import numpy as np

from tickratio.engine.covariates.register import SYMMETRY
from tickratio.engine.groups import checked_groups
from tickratio.engine.market import Market
from tickratio.engine.models.linear import LOADERS, finite
from tickratio.engine.settings import Settings

# A key that ends in ? is absent from the fits of some release, and * stands for any key.
_MAYBE = (float, None)
_RATIO = {"covariates": [str], "coefficients": list, "standard_errors": list, "qaic": _MAYBE}
_MODELS = {"*": {"kind": str, **dict.fromkeys(("side?", "sell?", "buy?", "classes?"), _RATIO)}}
_MARKET = dict.fromkeys(("timezone", "hours", "signing", "calendar"), (str, None))
_HAWKES = {
    **dict.fromkeys(("mu", "alpha", "beta"), float),
    **dict.fromkeys(("ks_statistic", "ks_p_value"), _MAYBE),
    **{"converged": bool, "events": int, "qq": {"expected": [_MAYBE], "observed": [_MAYBE]}},
}
STORED_SETTINGS = ("latency", "throttle", "window", "min_orders", "max_orders")
_FIT = {
    **dict.fromkeys(("id", "symbol", "kind", "start", "end", "hours?"), str),
    **dict.fromkeys(("end_ns", "serves_from_ns?", "orders", "multiply_prices?"), int),
    **dict.fromkeys(("sessions", "warnings"), [str]),  # noqa: RUF024
    **dict.fromkeys(("median_spread", "lot"), float),
    "fitted_for_latency_ms?": _MAYBE,
    "settings?": dict.fromkeys(STORED_SETTINGS, int) | {"prior?": bool},
    "group?": [str],
    "prior?": (str, None),
    "feed?": {"market": _MARKET, "match_window": int, "lateness": int, "quote_size_unit": float},
    "typical?": dict.fromkeys(("price", "size", "queue", "tick?"), float),
    "plugins?": {"*": str},
    "hawkes": {"*": _HAWKES},
    "models": _MODELS,
    "published?": (_MODELS, None),
    "horizons?": (dict, None),
    "order_sizes": {"size": [float], "share_at_least": [float]},
}


def check_document(document: dict[str, Any]) -> None:
    """Raises KeyError, TypeError or ValueError. `Fit` checks the scales and the horizons."""
    _check(document, _FIT, "")
    if not (document["id"] and document["symbol"] and document["sessions"]):
        raise ValueError("its id, symbol or sessions are empty")
    if document["kind"] not in ("session", "warmup") or document["end_ns"] < 0:
        raise ValueError("its kind or its end is out of range")
    if "typical" in document and not min(document["typical"]["size"], document["typical"]["queue"]) > 0:
        raise ValueError("its typical sizes are not positive")
    if document.get("multiply_prices", 1) < 1:
        raise ValueError("its multiply_prices is not positive")
    if "group" in document and document["symbol"] not in checked_groups([document["group"]])[0]:
        raise ValueError("its group lacks its own symbol")
    feed = dict(document.get("feed", {"market": {}}))
    Settings(market=Market(**feed.pop("market")), **feed, **document.get("settings", {}))
    published = document.get("published") or {}
    if published and (missing := document["models"].keys() - {"hawkes", *published}):
        raise KeyError(f"published.{min(missing)}")
    for name, model in (*document["models"].items(), *published.items()):
        _check_model(name, model, document.get("plugins"))
        if "related" in model:
            _check(model["related"], dict.fromkeys(("side", "sell", "buy"), _RATIO), f"{name}.related")
            _check_model(name, {"kind": "marked", **model["related"]}, document.get("plugins"))


def _check_model(name: str, model: dict[str, Any], plugins: dict[str, str] | None) -> None:
    if model["kind"] == "custom":
        _check(model, {"covariates": [str], "parameters": object}, name)
        used = model["covariates"]
    else:
        used = []
        for covariates, coefficients in LOADERS[model["kind"]](model).scores:
            finite(coefficients).reshape(len(covariates))
            used += covariates
        if model["kind"] == "hawkes" and list(map(len, model["beta"])) != [4] * 4:
            raise ValueError("a Hawkes parameter is missing")
    for ratio in (model[key] for key in ("side", "sell", "buy", "classes") if key in model):
        estimates, errors = (np.array(ratio[key], float).shape for key in ("coefficients", "standard_errors"))
        if (
            estimates != errors
            or estimates[1:] not in ((), (3,))
            or not 0 < estimates[0] == len(ratio["covariates"])
        ):
            raise ValueError(f"the lists of {name} differ in length")
    if plugins is not None and (unknown := set(used) - SYMMETRY.keys() - plugins.keys()):
        raise ValueError(f"{name} has the unknown covariate {min(unknown)!r}")


def _check(value: Any, shape: Any, place: str) -> None:
    if isinstance(shape, tuple):  # that, or null
        if value is not None:
            _check(value, shape[0], place)
    elif isinstance(shape, dict) and isinstance(value, dict):
        for key, inner in (dict.fromkeys(value, shape["*"]) if "*" in shape else shape).items():
            if (name := key.removesuffix("?")) in value:
                _check(value[name], inner, f"{place}.{name}".lstrip("."))
            elif name == key:
                raise KeyError(f"{place}.{name}".lstrip("."))
    elif isinstance(shape, list) and isinstance(value, list):
        if not _are_plain(value, shape[0]):
            for item in value:
                _check(item, shape[0], place)
    elif shape is float and type(value) in (int, float) and math.isfinite(value):
        return
    elif not (shape is object or (type(value) is shape and (shape is not int or abs(value) < 2**62))):
        raise TypeError(f"{place} is {value!r:.40}")


def _are_plain(items: list[Any], shape: Any) -> bool:
    """All text, or all finite numbers. A fit has thousands, and `live` reads it while ticks wait."""
    types = set(map(type, items))
    return types <= {str} if shape is str else types <= {float} and math.isfinite(sum(items))
