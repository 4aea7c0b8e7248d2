"""From format 3 to format 4. Data that are of format 4 already pass unchanged.

The fields that format 4 adds need no step, since they may start at zero.
"""

from typing import Any

import numpy as np

from tickratio.engine.horizons.scores import from_json
from tickratio.engine.state import array_from, plain_array
from tickratio.store.migrations.plain import Plain

# A horizon's sums were these fields, end to end: instants, unscored, block, open_losses, blocks, losses,
# products, and then the rest.
_SIZES = 1, 1, 1, 12, 3, 12, 48
_LENGTH = 892
_OPEN_SESSION = 106  # the numbers that follow `unscored` in format 4
_COARSE = 10**4


def horizon_sums_of_format_4(numbers: list[int]) -> list[int]:
    """Close the block that was under way. Its constant stays the fit's rate, as in the blocks before it."""
    if len(numbers) != _LENGTH:
        return numbers
    instants, unscored, _, open_losses, blocks, losses, products, rest = np.split(numbers, np.cumsum(_SIZES))
    by_target = open_losses.reshape(3, 4)
    coarse = (by_target + _COARSE // 2) // _COARSE
    blocks += by_target[:, -1] > 0
    losses += open_losses
    products += (coarse[:, :, None] * coarse[:, None, :]).ravel()
    session = np.zeros(_OPEN_SESSION, np.int64)
    return np.concatenate((instants, unscored, session, blocks, losses, products, rest)).tolist()


def stages_of_format_4(stages: Plain) -> Plain:
    """Convert a stock's state in place, and drop the sums of the score `worth`."""
    sums: dict[str, Any] = stages.get("score", {}).get("scores", {}).get("sums", {})
    sums.pop("worth", None)
    for horizon, stored in sums.items():
        if '"open_losses"' in stored["layout"]:
            numbers = horizon_sums_of_format_4(array_from(stored).view(np.int64).tolist())
            sums[horizon] = plain_array(from_json(numbers))
    return stages
