"""Views: what a model may know of the book at one instant."""

import math

import numpy as np

from tickratio.engine.compiled import inline_kernel, plain_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.records import record

# Changes at the best quotes, counted with exponential decay. A removal is a cancellation or a fill.
FLOW_EVENTS = tuple(
    f"{side}_{event}"
    for side in ("bid", "ask")
    for event in ("additions", "removals", "advances", "retreats")
)
ADDITION, REMOVAL, ADVANCE, RETREAT = range(4)
# Each decay is 16 times the one before, so that one exponential and some squaring give them all.
FLOW_SCALES = ("4s", "250ms", "16ms", "1ms")
FLOW_DECAYS = (0.25, 4.0, 64.0, 1024.0)
FLOW_NAMES = tuple(f"{event}_{scale}" for scale in FLOW_SCALES for event in FLOW_EVENTS)
_EVENTS, _SCALES = len(FLOW_EVENTS), len(FLOW_SCALES)
_FLOOR = 1e-30  # keeps a count from decaying into the subnormal numbers, where arithmetic is slow

# `known` counts the session's orders that the view may use. A view with no book (sizes of 0) is blank.
VIEW = record(
    time="i8", known="i8", bid="i8", ask="i8", bid_size="f8", ask_size="f8", flow=("f4", len(FLOW_NAMES))
)


def look(
    tops: np.ndarray, flow: np.ndarray, rows: np.ndarray, time: np.ndarray, known: np.ndarray, keep: int
) -> tuple[np.ndarray, np.ndarray]:
    """A view from each of these rows of `tops` (-1 for a blank one), and the flow at row `keep`.

    `flow` holds the decayed counts as they were at the first row.
    """
    views = np.zeros(len(rows), VIEW)
    views["time"], views["known"] = time, known
    kept = np.empty_like(flow)
    _look(tops, flow.copy(), rows, rows.argsort(kind="stable"), views, views["flow"], keep, kept)
    return views, kept


@plain_kernel
def _look(
    tops: np.ndarray,
    flow: np.ndarray,
    rows: np.ndarray,
    by_row: np.ndarray,
    views: np.ndarray,
    view_flows: np.ndarray,
    keep: int,
    kept: np.ndarray,
) -> None:
    done = 0
    while done < len(rows) and rows[by_row[done]] < 0:
        done += 1
    last_row = max(keep, rows[by_row[-1]]) if len(rows) else keep
    for row in range(last_row + 1):
        top = tops[row]
        if row:
            last = tops[row - 1]
            if top.time > last.time:
                _decay(flow, top.time - last.time, flow)
            if last.bid_size > 0:
                _count(flow, 0, top.bid - last.bid, top.bid_size - last.bid_size)
                _count(flow, _EVENTS // 2, last.ask - top.ask, top.ask_size - last.ask_size)
        if row == keep:
            _decay(flow, 0, kept)
        while done < len(rows) and rows[by_row[done]] == row:
            view = views[by_row[done]]
            view.bid, view.ask, view.bid_size, view.ask_size = top.bid, top.ask, top.bid_size, top.ask_size
            _decay(flow, view.time - top.time, view_flows[by_row[done]])
            done += 1


@inline_kernel
def _decay(flow: np.ndarray, elapsed: int, out: np.ndarray) -> None:
    left = math.exp(-FLOW_DECAYS[0] / SECOND * elapsed)
    for scale in range(_SCALES):
        for event in range(_EVENTS):
            out[scale * _EVENTS + event] = max(flow[scale * _EVENTS + event] * left, _FLOOR)
        left = left**16 if left > 0.1 else 0.0


@inline_kernel
def _count(flow: np.ndarray, side_offset: int, advance: int, added: float) -> None:
    if advance or added:
        event = ADVANCE if advance > 0 else RETREAT if advance < 0 else ADDITION if added > 0 else REMOVAL
        for scale in range(_SCALES):
            flow[scale * _EVENTS + side_offset + event] += 1.0
