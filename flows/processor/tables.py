"""The one writer of a core's rows. What it costs the flow does not grow with the number of stocks.

Every few seconds all the stocks' rows are cut off as a segment. In `live` that goes to a file at once, so
that neither memory nor a snapshot holds it. The stocks' own Parquet files are then brought up to date in the
background, one group of stocks after another, and a segment is dropped when every group has had it.
"""

import math
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.core.stock import Stock
from tickratio.engine.records import joined, with_field
from tickratio.engine.state import array_from, compressed_array, from_plain, to_plain
from tickratio.flows.processor.filing import Document, Positions, StockTables, file_group, parts_of
from tickratio.flows.processor.unfiled import write_unfiled
from tickratio.flows.runtime.background import Background, seconds_until
from tickratio.flows.runtime.plan import Plan
from tickratio.store.dataset import Position
from tickratio.store.row_files import GROUP, Rows, check_size, read_rows, rows_file, write_rows

SEGMENT_SECONDS, SEGMENT_BYTES = 2.0, 32 << 20
# In which every group is filed: at least, and in `live` for each stock.
ROUND_SECONDS, SECONDS_A_STOCK = 5.0, 0.3
MOST_IN_MEMORY = 128 << 20  # bytes of segments that wait for the disk
KEPT_SNAPSHOTS = 3  # whose segments' files are kept: a resume takes the last one that Bytewax finished
_CHANCES = {"predictions": "prediction_chances", "forecasts": "forecast_chances"}


@dataclass
class Segment:
    number: int
    rows: Rows | None  # until it is in its file
    size: int
    saving: Future[None] | None = None


class Filed(NamedTuple):
    """How far a group's files have got. The writing thread replaces it whole."""

    segment: int
    positions: dict[int, Positions]  # by the stock's place
    plain: dict[int, dict[str, Any]]  # the same, ready for a snapshot


@dataclass
class Group:
    filed: Filed
    stocks: list[Stock] = field(default_factory=list)
    first_positions: dict[int, Positions] = field(default_factory=dict)  # of those that joined since,
    first_plain: dict[int, dict[str, Any]] = field(default_factory=dict)  # and the same for a snapshot
    documents: list[Document] = field(default_factory=list)
    filing: Future[None] | None = None
    is_queued: bool = False  # a filing that has not begun


class Tables:
    def __init__(self, plan: Plan, background: Background, name: str, now: float) -> None:
        self.plan, self.background, self.name = plan, background, name
        self.groups: list[Group] = []
        self.pieces: list[Rows] = []  # since the last segment,
        self.piece_bytes = 0  # and their size
        self.segments: list[Segment] = []
        self.last_segment = 0
        self.cut_at = self.filed_at = now
        self.next_group = 0
        self.named_by_snapshots = deque([0], KEPT_SNAPSHOTS)  # the last segment that each could do without
        self.removed = 0  # the last segment whose file has been
        self.filings: deque[Future[None]] = deque()

    @property
    def is_idle(self) -> bool:
        return not (
            self.pieces or self.segments or self.filings or any(each.documents for each in self.groups)
        )

    @property
    def is_full(self) -> bool:
        return self.plan.live and sum(each.size for each in self.segments[-64:] if each.rows) > MOST_IN_MEMORY

    def add_stock(self, stock: Stock, plain: dict[str, Any]) -> None:
        """`plain` has its positions in a snapshot. What a crashed run wrote after those is removed."""
        if stock.place % GROUP == 0:
            self.groups.append(Group(Filed(self.last_segment, {}, {})))
        positions = {}
        for name, parts in parts_of(self.plan, stock.symbol).items():
            positions[name] = from_plain(Position, plain[name]) if name in plain else Position()
            if self.plan.recover:
                parts.roll_back(positions[name])
        self.groups[-1].first_positions[stock.place] = positions
        self.groups[-1].first_plain[stock.place] = plain
        self.groups[-1].stocks.append(stock)

    def add_rows(self, rows: Rows) -> None:
        size = sum([own.nbytes for own in rows.values()])
        if size:
            self.pieces.append(rows)
            self.piece_bytes += size
        if self.piece_bytes > SEGMENT_BYTES:
            self.cut()
            if not self.plan.live:
                self.file(0)

    def add_document(self, stock: Stock, folder: str, session: str, content: dict[str, Any]) -> None:
        """Have it written after the rows so far."""
        self.cut()
        self.groups[stock.place // GROUP].documents.append(
            Document(stock.place, folder, session, self.last_segment, content)
        )

    def file(self, place: int) -> Future[None]:
        """Have a stock's rows so far written, and its documents."""
        self.cut()
        group = self.groups[place // GROUP]
        if not (group.is_queued and group.filing):
            group.is_queued = True
            group.filing = self.background.write(self._file_group, place // GROUP)
            self.filings.append(group.filing)
        return group.filing

    def tend(self, now: float) -> None:
        """Cut and file what is due. A writer that cannot keep up gets fewer and longer writes."""
        while self.filings and self.filings[0].done():
            self.filings.popleft().result()
            self._drop_filed_segments()
        if self.plan.live and now - self.cut_at >= SEGMENT_SECONDS:
            self.cut_at = now
            self.cut()
        least = min(self.plan.snapshot_seconds or ROUND_SECONDS, ROUND_SECONDS)
        period = max(least, SECONDS_A_STOCK * self.background.stocks if self.plan.live else 0)
        if self.groups and not self.filings and now - self.filed_at >= period / len(self.groups):
            self.filed_at = now
            self.next_group = (self.next_group + 1) % len(self.groups)
            if self._has_news(self.groups[self.next_group]):
                self.file(self.next_group * GROUP)

    def file_all(self, deadline: float) -> None:
        """Write what there is time for, by `time.monotonic`. Groups with a session's summary go first."""
        for number, group in sorted(enumerate(self.groups), key=lambda each: not each[1].documents):
            if self._has_news(group) and time.monotonic() < deadline:
                wait([self.file(number * GROUP)], seconds_until(deadline))
        for filing in [each for each in self.filings if deadline == math.inf or not each.cancel()]:
            filing.result()
        self.filings.clear()
        wait([segment.saving for segment in self.segments if segment.saving])
        self._drop_filed_segments()

    def write_unfiled(self) -> None:
        """Put what a stop has left unfiled where readers of the tables find it."""
        stocks = [stock for group in self.groups for stock in group.stocks]
        fit_ids = {key: fit_id for stock in stocks for key, fit_id in stock.fit_ids.items()}
        self.cut()
        write_unfiled(self.plan, self.name, self._unfiled_rows(), [stock.symbol for stock in stocks], fit_ids)

    def snapshot(self) -> dict[str, Any]:
        """It holds whatever is not yet on the disk, so that it need not wait for that."""
        self.cut()
        documents = [to_plain(document) for group in self.groups for document in list(group.documents)]
        filed = [group.filed for group in self.groups]  # after the documents, which go once this has changed
        positions = [
            own.plain.get(stock.place, group.first_plain[stock.place])
            for group, own in zip(self.groups, filed, strict=True)
            for stock in group.stocks
        ]
        segments = []
        for segment in self.segments:
            rows = segment.rows  # before the size, which the saving thread sets first
            plain = {kind: compressed_array(own) for kind, own in rows.items()} if rows else None
            segments.append({"number": segment.number, "rows": plain, "size": segment.size})
        self.named_by_snapshots.append(self.segments[0].number - 1 if self.segments else self.last_segment)
        self._remove_files(self.named_by_snapshots[0])
        unfiled = {"filed": [own.segment for own in filed], "segments": segments, "documents": documents}
        return {"positions": positions, "unfiled": unfiled | {"last_segment": self.last_segment}}

    def restore(self, unfiled: dict[str, Any], first_place: int) -> None:
        """Take up what a snapshot had yet to file, once its stocks are added from that place on."""
        self.last_segment = unfiled.get("last_segment", 0)
        for group, segment in zip(self.groups, unfiled.get("filed", ()), strict=False):
            group.filed = Filed(segment, {}, {})
        for plain in unfiled.get("segments", ()):
            rows = plain["rows"] and {kind: array_from(own) for kind, own in plain["rows"].items()}
            self._add_segment(Segment(plain["number"], rows, plain["size"]))
        for plain in unfiled.get("documents", ()):
            document = from_plain(Document, plain | {"place": first_place + plain["place"]})
            self.groups[document.place // GROUP].documents.append(document)

    def start(self) -> None:
        """Remove the files that no snapshot names, and write what a restored one left waiting."""
        first = self.segments[0].number if self.segments else self.last_segment + 1
        self.removed = first - 1
        if not self.plan.live:
            return
        for path in self._path(0).parent.glob("[0-9]*"):
            if not first <= int(path.name) <= self.last_segment:
                path.unlink()
        for number, group in enumerate(self.groups):
            if group.documents or _has_fresh_rows(group):
                self.file(number * GROUP)

    def _has_news(self, group: Group) -> bool:
        is_behind = bool(self.pieces) or group.filed.segment < self.last_segment
        return is_behind or bool(group.documents) or _has_fresh_rows(group)

    def cut(self) -> None:
        """End the segment."""
        if not self.pieces:
            return
        kinds = {kind: joined([piece[kind] for piece in self.pieces]) for kind in self.pieces[0]}
        for kind, name in _CHANCES.items():
            chances = kinds.pop(name)
            if len(chances):
                kinds[kind] = with_field(kinds[kind], "chances", chances.reshape(len(kinds[kind]), -1, 3))
        rows = {kind: own for kind, own in kinds.items() if len(own)}
        self._add_segment(Segment(self.last_segment + 1, rows, self.piece_bytes))
        self.last_segment += 1
        self.pieces, self.piece_bytes = [], 0

    def _add_segment(self, segment: Segment) -> None:
        if segment.rows is None:
            check_size(self._path(segment.number), segment.size)
        elif self.plan.live:
            segment.saving = self.background.saver.submit(self._save, segment)
        for earlier in self.segments[-8:]:
            if earlier.saving and earlier.saving.done():
                earlier.saving.result()  # such as a full disk
        self.segments.append(segment)

    def _save(self, segment: Segment) -> None:
        assert segment.rows
        segment.size = write_rows(self._path(segment.number), segment.rows, self.plan.recover)
        segment.rows = None

    def _file_group(self, number: int) -> None:
        """On the writing thread."""
        group = self.groups[number]
        group.is_queued = False
        documents = list(group.documents)  # before the segments, so that all their rows are among those
        segments = [each for each in list(self.segments) if each.number > group.filed.segment]
        for segment in segments:
            if segment.saving:
                segment.saving.result()
        sources = {each.number: each.rows or self._path(each.number) for each in segments}
        known = group.first_positions | group.filed.positions
        stocks = [
            StockTables(each.symbol, dict(each.fit_ids), known[each.place])
            for each in list(group.stocks)[: len(known)]
        ]
        written = self.background.call(file_group, self.plan, number, stocks, sources, documents)
        positions = dict(enumerate(written, number * GROUP))
        plain = {place: _plain_positions(own) for place, own in positions.items()}
        group.filed = Filed(max(sources, default=group.filed.segment), positions, plain)
        del group.documents[: len(documents)]

    def _drop_filed_segments(self) -> None:
        filed = min((group.filed.segment for group in self.groups), default=0)
        self.segments = [segment for segment in self.segments if segment.number > filed]
        if not self.plan.recover:
            self._remove_files(filed)

    def _remove_files(self, last: int) -> None:
        for number in range(self.removed + 1, last + 1) if self.plan.live else ():
            self.background.saver.submit(self._path(number).unlink, missing_ok=True)
        self.removed = max(self.removed, last)

    def _unfiled_rows(self) -> Iterator[Rows]:
        filed = np.array([group.filed.segment for group in self.groups])
        for segment in self.segments:
            rows = segment.rows or read_rows(self._path(segment.number))
            yield {
                kind: own.compress(filed[own["stock"] // GROUP] < segment.number)
                for kind, own in rows.items()
            }

    def _path(self, segment: int) -> Path:
        folder = self.plan.run.recovery if self.plan.recover else self.plan.run.scratch
        return rows_file(folder, self.name, segment)


def _plain_positions(positions: Positions) -> dict[str, Any]:
    return {name: to_plain(position) for name, position in positions.items()}


def _has_fresh_rows(group: Group) -> bool:
    """Only the state of an earlier format brings such rows."""
    unfiled = (own for place, own in group.first_positions.items() if place not in group.filed.positions)
    return any(position.fresh for positions in unfiled for position in positions.values())
