"""A fit: every parameter that predicts one stock, as a JSON document and as models ready to run."""

import pickle
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from isal import isal_zlib

from tickratio.engine.covariates.plugins import PLUGINS, check_covariate, fingerprint
from tickratio.engine.covariates.scales import Scales
from tickratio.engine.covariates.table import COLUMNS, Table
from tickratio.engine.errors import InputError
from tickratio.engine.groups import Group
from tickratio.engine.horizons.model import HorizonFit
from tickratio.engine.market import SECOND
from tickratio.engine.models.custom import CUSTOM, Custom
from tickratio.engine.models.kinds import parse_model
from tickratio.engine.models.linear import LOADERS, REPEAT, evaluate, finite
from tickratio.engine.records import joined
from tickratio.engine.settings import BASELINE, duration_text

FIT_FORMAT = 2
DAY = 86_400 * SECOND
OLDEST_FIT = 45 * DAY  # that gets no warning: a monthly refit is never so old
_SUMMARY = ("id", "kind", "end_ns", "sessions", "typical", "fitted_for_latency_ms")


class Models:
    """Some models, with one set of coefficients each."""

    def __init__(self, names: Sequence[str], fitted: dict[str, Any]) -> None:
        self.count, self.plugins = len(names), list[str]()
        self.custom: dict[int, Custom] = {}
        terms = []
        for index, name in enumerate(names):
            if name != BASELINE and fitted[name]["kind"] == "custom":
                self.custom[index] = Custom(parse_model(name).base, fitted[name])
            linear = (
                REPEAT
                if name == BASELINE or index in self.custom
                else LOADERS[fitted[name]["kind"]](fitted[name])
            )
            terms.append(linear.terms(self._column_of))
        self.terms = joined(terms)
        self.in_python = bool(self.plugins or self.custom)

    def probabilities(self, table: Table, out: np.ndarray | None = None) -> np.ndarray:
        """Shaped (instants, models, PROBABILITIES). Predicting changes nothing."""
        x = np.hstack((table.matrix, table.columns(self.plugins))) if self.plugins else table.matrix
        out = np.empty((len(x), self.count, 3)) if out is None else out
        evaluate(self.terms, x, out)
        for index, custom in self.custom.items():
            out[:, index] = custom.probabilities(table.columns(custom.covariates))
        return out

    def _column_of(self, name: str) -> int:
        """Plugins' covariates follow the built-in ones."""
        check_covariate(name)
        if name not in COLUMNS and name not in self.plugins:
            self.plugins.append(name)
        return COLUMNS[name] if name in COLUMNS else len(COLUMNS) + self.plugins.index(name)


class Fit:
    """Every parameter that forecasts one stock, as `load_fit`, `fit` and `Run.fits` give it.

    `id` is the `fit` of the tables, and `end` is when its data end, in nanoseconds since the epoch.

    >>> import tickratio
    >>> fit = tickratio.load_fit("runs/demo/fits", symbol="SIMA.PA")
    >>> fit.symbol, fit.document["sessions"]
    ('SIMA.PA', ['2015-01-07'])
    """

    def __init__(self, document: dict[str, Any], models: tuple[str, ...]) -> None:
        """Make these models ready to run, or with none the document's first.

        Raises KeyError, TypeError or ValueError if the document is damaged.
        """
        models = models or (next(iter(document["models"]), BASELINE),)
        # As Python objects a document takes six times the room, and `live` holds thousands.
        self.deflated = isal_zlib.compress(pickle.dumps(document), 1)
        self.names = models
        self.summary = {key: document[key] for key in _SUMMARY if key in document}
        self.id, self.symbol, self.end = str(document["id"]), str(document["symbol"]), int(document["end_ns"])
        self.serves_from = max(int(document.get("serves_from_ns", self.end)), self.end)  # for forecasts
        self.group: Group = tuple(document.get("group", [self.symbol]))
        self.price_factor: int = document.get("multiply_prices", 1)
        for name in models:
            self._check(name, document)
        self.scales, fitted = Scales.from_json(document), document["models"]
        self.packed = self.scales.packed(
            finite(fitted["hawkes"]["beta"]).reshape(16) if "hawkes" in models else None
        )
        self.horizons = HorizonFit(document["horizons"], self.scales) if document.get("horizons") else None
        self.at_order = Models(models, fitted)
        self.published = (
            Models(models, fitted | document["published"]) if document.get("published") else self.at_order
        )

    @cached_property
    def document(self) -> dict[str, Any]:
        """The content of its JSON file."""
        return self.copy_of_document()

    def copy_of_document(self) -> dict[str, Any]:
        """Return the document without keeping it in memory."""
        return document_from(self.deflated)

    def age_warning(self, time: int) -> str:
        """Return a warning if the fit is too old for ticks of this time, or else an empty text."""
        if time - self.end <= OLDEST_FIT:
            return ""
        return (
            f"the fit {self.id} is {(time - self.end) // DAY:,} days older than the ticks, and may no longer "
            "suit the stock. Fit a recent session, or check that the nightly job still runs"
        )

    def has_horizon(self, horizon: int) -> bool:
        """Return whether it forecasts within so many nanoseconds."""
        return bool(self.horizons and horizon in self.horizons.models)

    def missing_horizon(self, horizon: int) -> str:
        """Return the message for a horizon that it lacks."""
        held = f", only {', '.join(map(duration_text, self.horizons.horizons))}" if self.horizons else ""
        return (
            f"the fit {self.id} has no horizon of {duration_text(horizon)}{held}: "
            f"run `tickratio fit` with --horizon {duration_text(horizon)}"
        )

    def __repr__(self) -> str:
        document = self.copy_of_document()
        orders = f"{document.get('orders', 0):,}{' SIMULATED' * bool(document.get('simulated'))} orders"
        horizons = ", ".join(map(duration_text, self.horizons.horizons)) if self.horizons else ""
        parts = (
            f"{orders} of {', '.join(document.get('sessions', ()))}",
            ", ".join(document["models"]) or BASELINE,
            f"latency {document.get('fitted_for_latency_ms') or 0:g}ms",
            horizons and f"horizons {horizons}",
            len(self.group) > 1 and f"group {', '.join(self.group)}",
            document.get("warnings") and f"warnings {len(document['warnings'])}",
        )
        return f"<Fit {self.id}: {'; '.join(part for part in parts if part)}>"

    def __reduce__(self) -> tuple[type, tuple]:
        return Fit, (self.document, self.names)

    def _check(self, name: str, document: dict[str, Any]) -> None:
        if name != BASELINE and name not in document["models"]:
            held = ", ".join(document["models"]) or BASELINE
            raise InputError(
                f"the fit {self.id} has no model {name}, only {held}: "
                "choose among those, or run `tickratio fit` again with this one"
            )
        for plugin, digest in fingerprints([name]).items():
            if document.get("plugins", {}).get(plugin, digest) != digest:
                raise InputError(
                    f"the plugin's {plugin} has changed since the fit {self.id}, whose parameters are for "
                    "the old one: restore it, or run `tickratio fit` again"
                )


def document_from(deflated: bytes) -> dict[str, Any]:
    """Return the document of a `Fit.deflated`."""
    return pickle.loads(isal_zlib.decompress(deflated))


def fingerprints(models: Sequence[str]) -> dict[str, str]:
    """Of the user's code that these models run."""
    parts = (
        part
        for name in models
        for parsed in [parse_model(name)]
        for part in (parsed.base, *parsed.covariates)
    )
    used = {part: CUSTOM.get(part) or PLUGINS.get(part) for part in parts}
    return {
        part: fingerprint(code)
        for part, code in used.items()
        if code and not code.__module__.startswith("tickratio.")
    }
