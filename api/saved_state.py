"""Forecasters' state as JSON. Kernels trust their state, so it is checked before they get it."""

import base64
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import orjson
from isal import igzip, isal_zlib

from tickratio.engine.book import TICK
from tickratio.engine.errors import InputError
from tickratio.engine.forecast.stepper import StockState
from tickratio.engine.models.fitted_feed import FittedFeed
from tickratio.engine.related.relayed import RELAYED
from tickratio.engine.state import STATE_FORMAT, from_plain, to_plain
from tickratio.engine.ticks import MAX_DEPTH
from tickratio.store.migrations.format_2 import renamed

_DAMAGE: tuple[Any, ...] = (
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    OverflowError,
    SyntaxError,
    OSError,
    EOFError,
    isal_zlib.error,
)


@dataclass
class Saved:
    stock: StockState
    latest: list[float]  # the forecast that stood
    symbol: str = ""
    # The ticks that came after this state, and whose times are in doubt.
    held: Annotated[np.ndarray, TICK] = field(default_factory=lambda: np.empty(0, TICK))


@dataclass
class SavedStock:
    """One of `Forecasters`."""

    saved: Saved
    feed: FittedFeed  # as which its ticks were taken
    relayed: Annotated[np.ndarray, RELAYED] | None  # if it is in a group


@dataclass
class SavedStocks:
    stocks: list[SavedStock]


def encoded(saved: Saved | SavedStocks) -> bytes:
    state = orjson.dumps(to_plain(saved), default=lambda data: {"base64": base64.b64encode(data).decode()})
    return orjson.dumps({"format": STATE_FORMAT, "crc32": zlib.crc32(state), "state": orjson.Fragment(state)})


def compressed(saved: SavedStocks) -> bytes:
    """Most of a stock's state is zeros, or the same for all."""
    return igzip.compress(encoded(saved), mtime=0)


def decompressed(data: bytes) -> SavedStocks:
    with _explaining_damage():
        return from_plain(SavedStocks, _state_in(igzip.decompress(data))[1])


def decoded(text: bytes) -> Saved:
    with _explaining_damage():
        version, state = _state_in(text)
        saved = from_plain(Saved, renamed(state) if version == 2 else state)
        if version == 2 and not _is_sound(saved):
            raise ValueError("a value in it is out of range")
    if version < 4 and (state := saved.stock.state) is not None:
        state["watchdog"]["orders"] = state["orders"]["events"]  # or it would wait for them again
    saved.symbol = saved.symbol or saved.stock.fit_id.rpartition("@")[0]
    return saved


@contextmanager
def _explaining_damage() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(
            f"cannot restore this state ({error}): give the bytes that `save` returned"
        ) from None


def _state_in(text: bytes) -> tuple[int, Any]:
    """Return the format version, and the state as plain data."""
    document = orjson.loads(text)
    version, state = document["format"], document["state"]
    if version not in range(2, STATE_FORMAT + 1):
        raise ValueError(f"it has format {version}, and this tickratio reads 2 to {STATE_FORMAT}")
    if document.get("crc32") != (zlib.crc32(orjson.dumps(state)) if version > 2 else None):
        raise ValueError("its checksum is wrong")
    return version, _with_bytes(state)


def _with_bytes(plain: Any) -> Any:
    if isinstance(plain, list):
        return [_with_bytes(item) for item in plain]
    if isinstance(plain, dict) and "base64" in plain:
        return base64.b64decode(plain["base64"], validate=True)
    return {key: _with_bytes(value) for key, value in plain.items()} if isinstance(plain, dict) else plain


def _is_sound(saved: Saved) -> bool:
    """Format 2 has no checksum. These fields are kernels' indices, or must be in order."""
    state, session = saved.stock.state, saved.stock.session
    if state is None or session is None:
        return state is session and not saved.latest
    tracker, orders = state["tracker"], state["orders"]
    book, provisional = tracker["book"], tracker["provisional"]
    events = provisional["order"], state["recent_orders"]
    flags = (
        provisional["sides"],
        *(each[name] for each in events for name in ("side", "aggressive", "amends")),
    )
    return bool(
        state.shape == (1,)
        and len(saved.latest) in (0, 3)
        and all(0 <= chance <= 1 for chance in saved.latest)
        and all(flag.view(np.uint8).max() <= 1 for flag in flags)
        and np.isin(orders["signs"], (-1, 0, 1)).all()
        and np.isin(orders["marks"], (0, 1)).all()
        and 0 <= book["depth"].min() <= book["depth"].max() <= MAX_DEPTH
        and 0 <= book["top"]["state"][0] <= 2
        and 0 <= provisional["rule"][0] <= 3
        and all(0 <= count[0] < 1 << 48 for count in (provisional["items"], orders["events"]))
        and [session.start, *session.edges, session.end]
        == sorted([session.start, *session.edges, session.end])
        and session.start == tracker["start"][0] <= tracker["clock"][0] < session.end < 1 << 62
        and _is_finite(state)
    )


def _is_finite(records: np.ndarray) -> bool:
    if names := records.dtype.names:
        return all(_is_finite(records[name]) for name in names)
    return records.dtype.kind != "f" or bool((np.abs(records) < 1e30).all())
