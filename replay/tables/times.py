"""From a block's dates, clocks and offsets to instants."""

import re
from dataclasses import KW_ONLY, dataclass
from datetime import datetime, timedelta
from functools import lru_cache, partial
from typing import Any

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.engine.guards.wrong_times import JUMP
from tickratio.engine.market import MILLISECOND, SECOND, parse_timezone
from tickratio.replay.limits import EARLIEST, LATEST
from tickratio.replay.tables.blocks import INSTANT, LOCAL_TIME, Block
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.dates import DAY, EXCEL_EPOCH, HOUR, parse_date, parse_offset
from tickratio.replay.tables.layout import EXCEL_DECIMALS, MAPPED, Layout
from tickratio.replay.tables.scanner import FIXED

_AFTER_CLOCK = re.compile(r"(?:([ap])\.?m\.?)?\s*(.*)", re.IGNORECASE | re.DOTALL)
QUARTER_HOUR = HOUR // 4  # clocks change only on these


@dataclass
class TimedBlock(Block):
    """A block while its times are read. A row that is `excused` is never rejected: it becomes `untimed`."""

    _: KW_ONLY
    excused: np.ndarray
    untimed: np.ndarray

    @classmethod
    def of(cls, block: Block, excused: np.ndarray) -> "TimedBlock":
        """A view, which shares the block's cells and its marks of bad rows."""
        return cls(**vars(block), excused=excused, untimed=np.zeros(len(block), bool))

    def reject(
        self, rows: np.ndarray, problem: str, remedy: str = "Correct it", harmless: bool = True
    ) -> None:
        self.untimed |= rows & self.excused
        super().reject(rows & ~self.excused, problem, remedy, harmless)


def written_times(
    block: Block, field: str, layout: Layout, date_order: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's time as written, and the offset written with it or MISSING (a scalar if all agree).

    `field` is one of CLOCK_FIELDS. Where there are two, either may be empty, and is then undefined here.
    """
    time, offset = block[field], np.asarray(MISSING)
    stated: Any = time != MISSING if "received" in block or "event" in block else True
    name, type_ = "receive time" if field == "received" else "time", layout.columns[field].type
    if layout.packed_clock and type_ == FIXED:
        time = _unpacked(time)
    if f"{field}_zone" in block:
        offset = block.interpret(f"{field}_zone", _written_offset, stated)
        half_day = block.interpret(f"{field}_zone", _half_day)
        if np.any(half_day >= 0):
            time = np.where(half_day >= 0, time % (12 * HOUR) + half_day * 12 * HOUR, time)
    elif type_ == LOCAL_TIME and "date" in block:
        time = np.where(time == MISSING, time, time % DAY)
    elif layout.excel_time:
        days, fraction = np.divmod(time, 10**EXCEL_DECIMALS)
        milliseconds = np.rint(fraction * (DAY / MILLISECOND / 10**EXCEL_DECIMALS)).astype(np.int64)
        time = np.clip(days - EXCEL_EPOCH, 0, LATEST // DAY) * DAY + milliseconds * MILLISECOND
    dated = ((layout.day and type_ != LOCAL_TIME) or "date" in block) and type_ != INSTANT
    if dated and (time.min() < 0 or time.max() >= DAY):
        block.reject(((time < 0) | (time >= DAY)) & stated, f"the {name} is missing or is not a time of day")

    if dated and layout.day:
        return time + parse_date(layout.day, None), offset
    if dated or f"{field}_date" in block:
        dates = "date" if dated else f"{field}_date"
        return time + block.interpret(dates, partial(parse_date, order=date_order), stated), offset
    if time.min() < EARLIEST or time.max() >= LATEST:
        block.reject(
            ((time < EARLIEST) | (time >= LATEST)) & stated,
            f"the {name} is missing or is not between 1980 and 2100",
            "Check time_unit in [columns]" if layout.format == MAPPED and type_ == FIXED else "Correct it",
        )
        time = np.clip(time, EARLIEST, LATEST)
    return time, offset if layout.excel_time or type_ == LOCAL_TIME else np.asarray(0)  # the epoch is UTC


def _unpacked(clock: np.ndarray) -> np.ndarray:
    """From HHMMSS and nine decimals. What is no time of day comes out negative."""
    whole = clock // SECOND
    hours, minutes = whole // 10_000, whole // 100
    sound = (whole - 100 * minutes < 60) & (minutes - 100 * hours < 60) & (clock >= 0)
    return np.where(sound, clock - (40 * minutes + 2_400 * hours) * SECOND, -1)


def zone_offsets(local: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """How far ahead of UTC each local time is: taking an hour that the clocks repeat first, and second."""
    first, last = int(local.min()) // QUARTER_HOUR, int(local.max()) // QUARTER_HOUR
    if last - first <= 4 * 24 * 7 and len(ends := {*offsets_at(zone, first), *offsets_at(zone, last)}) == 1:
        return (np.asarray(ends.pop()),) * 2
    quarters, places = np.unique(local // QUARTER_HOUR, return_inverse=True)
    offsets = np.array([offsets_at(zone, quarter) for quarter in quarters.tolist()])
    return offsets[places, 0], offsets[places, 1]


@lru_cache(256)
def offsets_at(zone: str, quarter: int) -> tuple[int, ...]:
    """As `zone_offsets`, for a local time in quarters of an hour since the epoch."""
    wall = datetime(1970, 1, 1) + timedelta(seconds=min(max(quarter * 900, 0), LATEST // SECOND))
    spans = (parse_timezone(zone).utcoffset(wall.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return tuple(int(span.total_seconds()) * SECOND for span in spans)


@kernel
def out_of_order(
    time: np.ndarray, stock: np.ndarray, bad: np.ndarray, latest: np.ndarray, lateness: int
) -> np.ndarray:
    """By how much each row breaks its stock's order of time, if by more than `lateness`; otherwise 0.

    `latest` has each stock's latest time, and the two before that. It is updated.
    A time of 0 is not stated. A row may go on from before one or two times that were far ahead: `wrong_times`
    leaves those out.
    """
    misplaced = np.zeros(len(time), np.int64)
    for row in range(len(time)):
        if bad[row] or time[row] == 0:
            continue
        own = stock[row]
        before = latest[own, 0]
        if time[row] < before - lateness:
            if before - time[row] <= JUMP or time[row] < latest[own, 2] - lateness:
                misplaced[row] = before - time[row]
                continue
            before = time[row]
        # One row dated a little late would otherwise put every row after it in the wrong.
        leaps = row + 2 < len(time) and lateness < time[row] - time[row + 1] <= JUMP
        for after in range(row + 1, row + 3 if leaps else 0):
            leaps &= stock[after] == stock[row] and not bad[after] and time[after] > 0
            leaps &= before <= time[after] < time[row] - lateness
        if leaps:
            misplaced[row] = time[row] - time[row + 1]
        elif time[row] != latest[own, 0]:
            latest[own, 2] = min(latest[own, 1], before)
            latest[own, 0], latest[own, 1] = max(before, time[row]), before
    return misplaced


def _after_clock(text: str) -> tuple[str, str]:
    parts = _AFTER_CLOCK.fullmatch(text)
    return ((parts[1] or "").lower(), parts[2]) if parts else ("", text)


def _written_offset(text: str) -> int:
    zone = _after_clock(text)[1]
    if zone[:1].isdigit():
        raise ValueError(f"the time is followed by {zone[:60]!r}")
    return parse_offset(zone) if zone else MISSING


def _half_day(text: str) -> int:
    return {"a": 0, "p": 1, "": -1}[_after_clock(text)[0]]
