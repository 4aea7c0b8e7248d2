"""What is wrong with a stock's feed just now, in words."""

import re

import numpy as np

from tickratio.engine.guards.faults import recent_faults
from tickratio.engine.guards.watchdog import lasting_outage

_FIGURES = re.compile(r"[\d,.]+")


def faults_of(state: np.ndarray | None) -> dict[str, str]:
    """By their words without the figures, which change while a fault lasts."""
    if state is None:
        return {}
    texts = filter(None, [*recent_faults(state["tracker"]), lasting_outage(state["watchdog"])])
    return {_FIGURES.sub("", text): text for text in map(str, texts)}
