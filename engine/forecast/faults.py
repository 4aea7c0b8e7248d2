"""What is wrong with a stock's feed just now, in words."""

import re

import numpy as np

from tickratio.engine.guards.faults import recent_faults
from tickratio.engine.guards.watchdog import lasting_outage
from tickratio.engine.records import FOREVER

_FIGURES = re.compile(r"[\d,.]+")


def faults_of(state: np.ndarray | None, looked_at: int = FOREVER) -> dict[str, str]:
    """By their words without the figures, which change while a fault lasts. `looked_at` is the last look."""
    if state is None:
        return {}
    texts = filter(None, [*recent_faults(state["tracker"], looked_at), lasting_outage(state["watchdog"])])
    return {_FIGURES.sub("", text): text for text in map(str, texts)}
