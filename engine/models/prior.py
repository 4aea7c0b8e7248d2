"""The coefficients that ship with the product, towards which `marked-extended` is shrunk.

scripts/make_prior.py writes prior.json. The covariates are free of the market's units, so the coefficients
carry across markets and years.
"""

from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import orjson

from tickratio.engine.market import MILLISECOND
from tickratio.engine.settings import Settings

Coefficients = dict[str, dict[str, float]]  # by ratio, `side` or `buy`, and by covariate


class ShippedPrior(NamedTuple):
    name: str
    at_order: Coefficients
    published: Coefficients


def prior_for(settings: Settings, end: int) -> ShippedPrior | None:
    """Return the prior for a fit whose data end at this time.

    There is none for a fit that ends before the prior's own data do, which it would then know in advance.
    """
    if not settings.prior or end < (shipped := _shipped())["end_ns"]:
        return None
    wanted = _roughly(settings.latency)
    nearest = min(shipped["published"], key=lambda each: abs(_roughly(each["latency_ns"]) - wanted))
    return ShippedPrior(shipped["name"], shipped["at_order"], nearest["coefficients"])


def _roughly(latency: int) -> int:
    """On a scale on which each tenfold step from 0.1 ms on is about as long."""
    return (latency + MILLISECOND // 30).bit_length()


@cache
def _shipped() -> dict[str, Any]:
    return orjson.loads(files(__package__).joinpath("prior.json").read_bytes())
