"""The file of `timing --orders`: a row for each simulated order and rule."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from tickratio.engine.horizons.fees import Fees
from tickratio.engine.horizons.timing import TimedBlock
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.store.columns import SIDES, TIME, flags, labels, numbers, table_of
from tickratio.store.export import labelled_writer

ROW_GROUP = 100_000
_TEXT = pa.dictionary(pa.int32(), pa.string())
_SCHEMA = pa.schema(
    pa.field(name, kind, nullable=False)
    for names, kind in (
        (("symbol", "rule", "side"), _TEXT),
        (("start", "end"), TIME),
        (("price", "fee"), pa.float64()),
        (("passive",), pa.bool_()),
        (("saved_bp", "price_at_once", "bid", "ask"), pa.float64()),
        (("fit",), _TEXT),
    )
    for name in names
)

Write = Callable[[str, str, TimedBlock], None]  # takes the symbol, the fit's id and a block


@contextmanager
def writing_timed_orders(path: Path, fees: Fees, simulated: bool) -> Iterator[Write]:
    """The file appears only once it is whole."""
    waiting: list[pa.Table] = []
    with labelled_writer(path, _SCHEMA, simulated, store_schema=False) as writer:

        def flush() -> None:
            if waiting:
                writer.write_table(pa.concat_tables(waiting).unify_dictionaries())
                waiting.clear()

        def write(symbol: str, fit: str, block: TimedBlock) -> None:
            waiting.append(_table(symbol, fit, block, fees))
            if sum(map(len, waiting)) >= ROW_GROUP:
                flush()

        yield write
        flush()


def _table(symbol: str, fit: str, block: TimedBlock, fees: Fees) -> pa.Table:
    """Rows are by start, then side, then rule."""
    rules, quotes = list(block.ends), block.waiting.block.starts
    shape = len(rules), len(SIDES), len(quotes)

    def column(values: ArrayLike) -> np.ndarray:
        return np.broadcast_to(values, shape).T.ravel()

    def money(values: ArrayLike) -> pa.Array:
        return numbers(column(values) / PRICE_SCALE)

    ends, (rule, side, _) = block.ends.values(), np.indices(shape)
    return table_of(
        {
            "symbol": labels(column(0), [symbol]),
            "rule": labels(column(rule), rules),
            "side": labels(column(side), SIDES),
            "start": numbers(column(quotes["time"]), TIME),
            "end": numbers(column([each.time for each in ends]), TIME),
            "price": money([each.price for each in ends]),
            "fee": money([each.fees(fees) for each in ends]),
            "passive": flags(column([each.passive for each in ends])),
            "saved_bp": numbers(column([block.saved_bp[name] for name in rules])),
            "price_at_once": money(block.waiting.at_once.price),
            "bid": money(quotes["bid"]),
            "ask": money(quotes["ask"]),
            "fit": labels(column(0), [fit]),
        }
    )
