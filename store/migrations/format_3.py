"""A stock's state, from format 3 to format 4. One of format 4 passes unchanged.

The fields that format 4 adds need no step, since they may start at zero.
"""

import numpy as np

from tickratio.engine.book import TOP
from tickratio.engine.horizons.scores import from_json
from tickratio.engine.orders.order import ORDER
from tickratio.engine.state import array_from, plain_array, recast
from tickratio.store.migrations.format_3_scores import horizon_sums_of_format_4
from tickratio.store.migrations.plain import Plain


def stages_of_format_4(stages: Plain) -> Plain:
    """Convert the state in place, and return it."""
    _convert_sums(stages.get("score", {}).get("scores", {}).get("sums", {}))
    for position in stages.get("learn", {}).get("recorded", {}).get("positions", {}).values():
        for rows in position["fresh"]:
            _convert_unwritten_rows(rows["arrays"])
    return stages


def _convert_sums(sums: Plain) -> None:
    sums.pop("worth", None)
    for horizon, stored in sums.items():
        if '"open_losses"' in stored["layout"]:
            numbers = horizon_sums_of_format_4(array_from(stored).view(np.int64).tolist())
            sums[horizon] = plain_array(from_json(numbers))


def _convert_unwritten_rows(arrays: Plain) -> None:
    """Give them today's types, which the state does not name since they differ by table."""
    for name, kind in (("orders", ORDER), ("tops", TOP)):
        if name in arrays:
            arrays[name] = plain_array(recast(array_from(arrays[name]), kind))
