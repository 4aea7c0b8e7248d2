"""tickratio predicts the side and the aggressiveness of a stock's next market order.

These names load on first use, so that the command line need not wait for numba. None needs Bytewax.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tickratio.engine.errors import InputError
    from tickratio.engine.models.fit import Fit
    from tickratio.feature_table import features
    from tickratio.fits import fit, load_fit
    from tickratio.forecast_table import forecast
    from tickratio.forecaster import Forecaster
    from tickratio.forecasters import Forecasters
    from tickratio.forecasts import Forecast, HorizonForecast
    from tickratio.run import Run
    from tickratio.tick_batches import read_ticks

__version__ = "0.4.0"
__all__ = [
    "Fit",
    "Forecast",
    "Forecaster",
    "Forecasters",
    "HorizonForecast",
    "InputError",
    "Run",
    "features",
    "fit",
    "forecast",
    "load_fit",
    "read_ticks",
]

_HOMES = {
    "Fit": "engine.models.fit",
    "Forecast": "forecasts",
    "Forecaster": "forecaster",
    "Forecasters": "forecasters",
    "HorizonForecast": "forecasts",
    "InputError": "engine.errors",
    "Run": "run",
    "features": "feature_table",
    "fit": "fits",
    "forecast": "forecast_table",
    "load_fit": "fits",
    "read_ticks": "tick_batches",
}


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
