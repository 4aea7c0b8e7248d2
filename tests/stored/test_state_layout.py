"""The fields and records of plain state are a stored format. A change needs a new one, and a migration."""

import dataclasses
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np

from tickratio.engine.core.rows import STOCK
from tickratio.engine.core.stock import StockFacts
from tickratio.engine.core.work import TABLE_ROWS
from tickratio.engine.orders.order import TRADE_OUTCOMES
from tickratio.engine.state import STATE_FORMAT
from tickratio.flows.live.dead_letters import Written
from tickratio.flows.processor.filing import Document
from tickratio.flows.processor.learning import Learning
from tickratio.saved_state import Saved, SavedStocks
from tickratio.store.dataset import Position
from tickratio.store.stock_status import Standing


def described(kind, path, seen):
    """Each field by the names that lead to it, which is all that a snapshot says of the classes."""
    if (dataclasses.is_dataclass(kind) or isinstance(kind, np.dtype)) and kind in seen:
        yield f"{path} as {seen[kind]}"
    elif dataclasses.is_dataclass(kind):
        seen[kind], hints = path, get_type_hints(kind, include_extras=True)
        yield f"{path}: {' '.join(hints)}"
        for name, hint in hints.items():
            yield from described(hint, f"{path}.{name}", seen)
    elif isinstance(kind, np.dtype) and kind.names:
        seen[kind] = path
        parts = {name: kind[name] for name in kind.names}
        types = (
            f"{n}={'' if p.base.names else p.base.str[1:]}{list(p.shape) or ''}" for n, p in parts.items()
        )
        yield f"{path}: {' '.join(types)}"
        for name, part in parts.items():
            yield from described(part.base, f"{path}.{name}", seen) if part.base.names else ()
    for part in get_args(kind):
        yield from described(part, path, seen)


def layout():
    states = {
        "stocks": STOCK,
        "facts": StockFacts,
        "learning": Learning,
        "standing": Standing,
        "positions": Position,
        "rows": TABLE_ROWS,
        "documents": Document,
        "dead_letters": Written,
        "Forecaster": Saved,
        "Forecasters": SavedStocks,
    }
    seen = {}
    fields = [line for name, state in states.items() for line in described(state, name, seen)]
    return [*fields, f"trade outcomes: {' '.join(TRADE_OUTCOMES)}"]


def test_the_state_has_the_layout_of_its_format():
    pinned = Path(__file__).with_name(f"format-{STATE_FORMAT}-state.txt")
    assert layout() == pinned.read_text().splitlines()


if __name__ == "__main__":
    print("\n".join(layout()))
