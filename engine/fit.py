"""A fit: every parameter that predicts one stock, as a JSON document and as models ready to run."""

from typing import Any

from tickratio.engine import extended  # noqa: F401  (registers its covariates)
from tickratio.engine.calibration import HAWKES_STREAMS, Calibration
from tickratio.engine.errors import InputError
from tickratio.engine.models import KINDS, LastOrder, Model
from tickratio.engine.settings import BASELINE

FIT_FORMAT = 1


class Fit:
    """Raises KeyError, TypeError or ValueError if the document is damaged."""

    def __init__(self, document: dict[str, Any], models: tuple[str, ...]) -> None:
        self.document, self.names = document, models
        self.id, self.end = str(document["id"]), int(document["end_ns"])
        self.calibration = Calibration.from_json(document)
        if set(self.calibration.hawkes) != set(HAWKES_STREAMS):
            raise ValueError("it lacks one of the six Hawkes processes")
        self.models = [self._model(name) for name in models]
        self.streams = [self.calibration.streams, *(s for model in self.models for s in model.streams)]

    def __reduce__(self) -> tuple[type, tuple]:
        return Fit, (self.document, self.names)

    def _model(self, name: str) -> Model:
        if name == BASELINE:
            return LastOrder({})
        if name not in self.document["models"]:
            held = ", ".join(self.document["models"]) or BASELINE
            raise InputError(
                f"the fit {self.id} has no model {name}, only {held}: "
                "choose among those with --models, or run `tickratio fit` again with this one"
            )
        fitted = self.document["models"][name]
        return KINDS[fitted["kind"]](fitted)
