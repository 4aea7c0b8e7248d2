"""A horizon's sums, from format 3 to format 4. Those of format 4 pass unchanged."""

import numpy as np

# A horizon's sums were these fields, end to end: instants and unscored, block, open_losses, blocks, losses,
# products, calibration, ranks and move_errors.
_SIZES = 2, 1, 12, 3, 12, 48, 90, 720, 4
_OPEN_SESSION = 145  # the numbers that follow `unscored` in format 4
_PLAIN_LOGIT = 3  # its place among the rivals of format 4
_COARSE = 10**4


def horizon_sums_of_format_4(numbers: list[int]) -> list[int]:
    """Close the block that was under way. Its constant stays the fit's rate, as in the blocks before it."""
    if len(numbers) != sum(_SIZES):
        return numbers
    fields = np.split(numbers, np.cumsum(_SIZES)[:-1])
    counts, _, open_losses, blocks, losses, products, calibration, ranks, move_errors = fields
    open_losses = open_losses.reshape(3, 4)
    coarse = (open_losses + _COARSE // 2) // _COARSE
    products = products.reshape(3, 4, 4) + coarse[:, :, None] * coarse[:, None, :]
    fields = [
        counts,
        np.zeros(_OPEN_SESSION, np.int64),
        blocks + (open_losses[:, -1] > 0),
        _with_plain_logit(losses.reshape(3, 4) + open_losses, axis=1),
        _with_plain_logit(_with_plain_logit(products, axis=1), axis=2),
        calibration,
        _with_plain_logit(ranks.reshape(3, 3, -1), axis=1),
        _with_plain_logit(move_errors, axis=0),
    ]
    return np.concatenate(fields, axis=None).tolist()


def _with_plain_logit(sums: np.ndarray, axis: int) -> np.ndarray:
    return np.insert(sums, _PLAIN_LOGIT, 0, axis)
