"""tickratio predicts the side and the aggressiveness of a stock's next market order.

These names load on first use, so that the command line need not wait for numba. None needs Bytewax.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tickratio.engine.errors import InputError
    from tickratio.feature_table import features
    from tickratio.fits import fit, load_fit
    from tickratio.forecaster import Forecast, Forecaster, HorizonForecast
    from tickratio.run import Run

__version__ = "0.4.0"
__all__ = ["Forecast", "Forecaster", "HorizonForecast", "InputError", "Run", "features", "fit", "load_fit"]

_HOMES = {
    "InputError": "engine.errors",
    "Run": "run",
    "features": "feature_table",
    "fit": "fits",
    "load_fit": "fits",
}


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'forecaster')}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
