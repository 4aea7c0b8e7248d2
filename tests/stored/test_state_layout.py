"""The fields and records of plain state are a stored format. A change needs a new one, and a migration."""

import dataclasses
from pathlib import Path
from typing import get_args, get_type_hints

from tickratio.engine.covariates.book_memory import VIEW
from tickratio.engine.forecast.journal import ENTRY, SKEW
from tickratio.engine.forecast.step import FORECAST_STATE
from tickratio.engine.orders.history import FILL
from tickratio.engine.orders.order import FATES, ORDER
from tickratio.engine.orders.signing import SIGNER
from tickratio.engine.packed import HEAD_WORDS
from tickratio.engine.scoring.tally import TALLY
from tickratio.engine.scoring.worth import SHAPE
from tickratio.engine.state import STATE_FORMAT
from tickratio.flows.live import flow  # noqa: F401  (imports every step)
from tickratio.flows.steps.step import Step
from tickratio.forecaster import _Saved

# The other records of the state are parts of these.
RECORDS = {
    "forecast state": FORECAST_STATE,
    "entry": ENTRY,
    "skew": SKEW,
    "fill": FILL,
    "signer": SIGNER,
    "order": ORDER,
    "view": VIEW,
    "tally": TALLY,
}


def steps(kind=Step):
    return [step for child in kind.__subclasses__() for step in (child, *steps(child))]


def field_paths(kind, path):
    """Each field by the names that lead to it, which is all that a snapshot says of the classes."""
    if dataclasses.is_dataclass(kind):
        for field in dataclasses.fields(kind):
            yield f"{path}.{field.name}"
            yield from field_paths(get_type_hints(kind)[field.name], f"{path}.{field.name}")
    for part in get_args(kind):
        yield from field_paths(part, path)


def record_lines(dtype, path):
    for name in dtype.names:
        part = dtype[name]
        yield f"{path}.{name} {'record' if part.base.names else part.base.str} {list(part.shape)}"
        yield from record_lines(part.base, f"{path}.{name}") if part.base.names else ()


def layout():
    states = {step.__name__: step.State for step in steps() if step.State} | {"Forecaster": _Saved}
    fields = sorted(path for name, state in states.items() for path in field_paths(state, name))
    records = [line for name, dtype in RECORDS.items() for line in record_lines(dtype, name)]
    return [
        *fields,
        *records,
        f"packed {' '.join(HEAD_WORDS)}",
        f"fates {' '.join(FATES)}",
        f"worth {list(SHAPE)}",
    ]


def test_the_state_has_the_layout_of_its_format():
    pinned = Path(__file__).with_name(f"format-{STATE_FORMAT}-state.txt")
    assert layout() == pinned.read_text().splitlines()
