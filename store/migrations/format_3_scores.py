"""A horizon's sums, from format 3 to format 4. Those of format 4 pass unchanged."""

import numpy as np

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
