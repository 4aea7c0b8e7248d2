"""The register of covariates, and the paper's Z0 to Z9."""

import importlib
import importlib.util
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tickratio.engine.calibration import HAWKES_STREAMS
from tickratio.engine.context import Context
from tickratio.engine.errors import InputError

Definition = Callable[[Context], np.ndarray]

# How a covariate changes when buyers and sellers swap roles. A pair named bid_x and ask_x swaps places.
EVEN, ODD, PAIRED, FREE = "even", "odd", "paired", "free"


@dataclass(frozen=True, eq=False)
class Family:
    """Covariates that one function computes together, as the rows of one array."""

    names: tuple[str, ...]
    definition: Definition
    symmetry: str

    def values(self, context: Context) -> np.ndarray:
        values = context.computed(self.definition)
        if self.symmetry == FREE:
            values = self._checked(values, len(context))
        return values.reshape(len(self.names), -1)

    def _checked(self, values: np.ndarray, rows: int) -> np.ndarray:
        values = np.ascontiguousarray(values, np.float64)
        if values.shape != (rows,) or not np.isfinite(values).all():
            raise InputError(
                f"the covariate {self.names[0]} must return one finite number for each of the {rows} "
                f"instants; it returned shape {values.shape} with "
                f"{np.count_nonzero(~np.isfinite(values))} NaN or infinite"
            )
        return values


FAMILIES: dict[str, Family] = {}  # by the name of each member


def family(names: Sequence[str], symmetry: str) -> Callable[[Definition], Definition]:
    def register(definition: Definition) -> Definition:
        FAMILIES.update(dict.fromkeys(names, Family(tuple(names), definition, symmetry)))
        return definition

    return register


def covariate(definition: Definition) -> Definition:
    """Registers a function of a `Context` under its own name, for use as in `marked-extended+NAME`."""
    name = definition.__name__
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or (
        name in FAMILIES and FAMILIES[name].symmetry != FREE
    ):
        raise InputError(f"cannot register a covariate named {name!r}: give the function another name")
    return family([name], FREE)(definition)


def family_of(name: str) -> Family:
    if name not in FAMILIES:
        raise InputError(f"no covariate is named {name!r}: load the module that registers it with --plugin")
    return FAMILIES[name]


def load_plugins(plugins: Sequence[str]) -> None:
    """Imports the user's modules, each given by name or as a .py file, so that they register covariates."""
    for plugin in plugins:
        try:
            if not plugin.endswith(".py"):
                importlib.import_module(plugin)
            elif (name := f"tickratio_plugin:{Path(plugin).resolve()}") not in sys.modules:
                spec = importlib.util.spec_from_file_location(name, plugin)
                assert spec is not None
                assert spec.loader is not None
                sys.modules[name] = importlib.util.module_from_spec(spec)
                spec.loader.exec_module(sys.modules[name])
        except Exception as error:
            sys.modules.pop(f"tickratio_plugin:{Path(plugin).resolve()}", None)
            cause = f"{type(error).__name__}: {error}"
            raise InputError(
                f"cannot load the plugin {plugin} ({cause}): give a .py file or a module"
            ) from error


def columns(context: Context, names: Sequence[str]) -> np.ndarray:
    """These covariates, shaped (instants, names)."""
    families = [family_of(name) for name in names]
    rows = [f.values(context)[f.names.index(name)] for name, f in zip(names, families, strict=True)]
    return np.array(rows, np.float64).T


@family(["Z0"], EVEN)
def intercept(context: Context) -> np.ndarray:
    return np.ones(len(context))


@family(["Z1"], ODD)
def imbalance(context: Context) -> np.ndarray:
    return (context.bid_size - context.ask_size) / (context.bid_size + context.ask_size)


@family(["Z2"], ODD)
def last_sign(context: Context) -> np.ndarray:
    return context.last_sign


@family(["Z3"], ODD)
def signed_spread(context: Context) -> np.ndarray:
    return np.where(context.relative_spread > 1, context.last_sign, -context.last_sign)


def _log_intensity(name: str) -> Definition:
    return lambda context: np.log(context.intensities[name])


for _name in HAWKES_STREAMS:
    family([_name], PAIRED)(_log_intensity(_name))
