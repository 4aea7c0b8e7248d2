"""The register of the built-in covariates.

A definition is a kernel of `(book, orders, scales, x)`: what is known of the book and of the orders, the
fitted scales, and the record in which it sets its covariates by name. `table.fill` calls each one.
"""

from collections.abc import Callable, Sequence
from typing import Any

from tickratio.engine.compiled import Function, small_kernel

# How a covariate changes when buyers and sellers swap roles. A pair named bid_x and ask_x swaps places.
EVEN, ODD, PAIRED, FREE = "even", "odd", "paired", "free"

SYMMETRY: dict[str, str] = {}  # by name, in the order of `x`
NEEDS_FIT: set[str] = set()  # those that rest on the fitted scales
FIELDS: dict[str, Any] = {}  # of `x`


def defines(
    even: Sequence[str] = (),
    odd: Sequence[str] = (),
    paired: Sequence[str] = (),
    array: str | None = None,
    fitted: bool = True,
    layout: Any = None,
) -> Callable[[Function], Function]:
    """Registers a kernel's covariates. With `array`, it sets them by position in the field of that name.

    That field may instead be a record with a `layout` of its own.
    """
    named = dict.fromkeys(even, EVEN) | dict.fromkeys(odd, ODD) | dict.fromkeys(paired, PAIRED)
    SYMMETRY.update(named)
    NEEDS_FIT.update(named if fitted else ())
    FIELDS.update({array: layout or ("f8", len(named))} if array else dict.fromkeys(named, "f8"))
    return small_kernel


def both_sides(*names: str) -> list[str]:
    return [f"{side}_{name}" for name in names for side in ("bid", "ask")]


def signed(*names: str) -> list[str]:
    return [f"signed_{name}" for name in names]
