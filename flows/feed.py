"""One stock's ticks on their way into a run, which notes the days and the files that they came from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND, Market
from tickratio.engine.ticks import Ticks
from tickratio.flows.piece_times import Cut
from tickratio.flows.runtime.plan import Plan
from tickratio.replay.files.walk import walk
from tickratio.replay.pieces import FIRST_TICKS, Contents, Piece, Reader, Reading
from tickratio.replay.streams.stream import Stream
from tickratio.store.inputs import InputDay, InputFile, Inputs, Stamps, digest_of, stamp_of

_SPILL = 60 * SECOND  # by which a day's file may begin in the day before


def path_of(name: str) -> Path | None:
    """The file on the disk, which for a member is its archive. None for a frame."""
    return next((path.resolve() for path in (Path(name), *Path(name).parents) if path.is_file()), None)


def stamps_of(paths: Sequence[Path | None]) -> Stamps:
    return {str(path): stamp_of(path) for path in paths if path}


def stamps_under(paths: Sequence[str | Path]) -> Stamps:
    """Stamp every file and open none. A later stamp could vouch for rows that came after the reading."""
    found: list[Path] = []

    def note_and_skip(path: Path) -> bool:
        found.append(path)
        return True

    walk(paths, [], note_and_skip)
    return stamps_of(found)


def stamps_for(names: Sequence[str], before: Stamps) -> Stamps:
    """Those of these files: from `before`, or else as they are now."""
    paths = (path for path in map(path_of, names) if path)
    return {str(path): before.get(str(path)) or stamp_of(path) for path in paths}


@dataclass
class _Watched:
    """A piece's reader, which notes what passes."""

    read: Reader
    first_tick: int = 0
    last_tick: int = 0
    rows: Contents = Contents(0)  # noqa: RUF009

    def __call__(self, reading: Reading) -> Iterator[Ticks]:
        for ticks in self.read(reading):
            if len(ticks):
                self.first_tick = self.first_tick or int(ticks.time[:FIRST_TICKS].min())
                self.last_tick = int(ticks.time[-1])
            if len(self.rows) < 2:
                self.rows |= Contents.of(ticks)
            yield ticks


class Feed:
    """`kept` is what the run has of the stock already. Ticks up to the session `after` are passed over.

    `before` has the files' stamps from before they were opened, and `day_markets` some days' own hours.
    """

    def __init__(
        self,
        stream: Stream,
        before: Stamps,
        kept: Inputs | None = None,
        after: str = "",
        day_markets: dict[str, Market] | None = None,
    ) -> None:
        self.stream, self.kept, self.after = stream, kept or Inputs(stream.symbol), after
        self.day_markets = day_markets or {}
        self.stamps = {name: stamps_for([name], before) for name in stream.files}
        self.day = ""  # of the latest batch
        self._begun, self._bad_rows, self._notes = 0, 0, set[str]()  # what has been noted

    def read(self, plan: Plan, open_streams: int) -> Iterator[Ticks]:
        if not plan.predicts:
            yield from self.stream.read(open_streams)
            return
        self.stream.pieces = [replace(piece, read=_Watched(piece.read)) for piece in self.stream.pieces]
        days = {day.session: replace(day) for day in self.kept.days}
        adopted = next((day for day in self.kept.days[-1:] if day.adopted), None)
        for ticks in self.stream.read(open_streams):
            day = self._noted(days)
            if adopted:
                ticks = _after_adopted(ticks, adopted, days[max(days)])
            if day.session > self.after and len(ticks):
                self.day, day.last_tick = day.session, int(ticks.time[-1])
                day.last_received = 0 if ticks.received is None else int(ticks.received[-1])
                yield ticks
        if self.stream.days:
            self._noted(days)
            self.day = max(days) if max(days) > self.after else ""
        for session in self.day_markets.keys() & days.keys():
            days[session].hours = self.day_markets[session].hours
            days[session].calendar = self.day_markets[session].calendar
        files = {_identity(file): file for file in (*self.kept.files, *self._files(plan))}
        in_order = [days[name] for name in sorted(days)]
        replace(self.kept, days=in_order, files=list(files.values())).save(plan.run)

    def _noted(self, days: dict[str, InputDay]) -> InputDay:
        """The latest day, which takes what the readers have had to say since the last batch."""
        stream = self.stream
        for session, _ in stream.days[self._begun :]:
            days.setdefault(session.name, InputDay(session.name, session.start, session.end))
        day, self._begun = days[stream.days[-1][0].name], len(stream.days)
        if day.session > self.after:
            day.bad_rows += stream.bad_rows.count - self._bad_rows
            day.notes = day.notes + [
                n for n in (*stream.notes, *stream.bad_rows.messages) if n not in self._notes
            ]
            self._notes.update(day.notes)
        self._bad_rows = stream.bad_rows.count
        return day

    def _files(self, plan: Plan) -> list[InputFile]:
        """A record of each piece that was read. The cuts of one piece share theirs."""
        files: dict[int, InputFile] = {}
        for session, pieces in self.stream.days:
            for piece in pieces:
                watched = piece.read
                assert isinstance(watched, _Watched)
                cut = watched.read if isinstance(watched.read, Cut) else None
                whole = cut.whole if cut else piece
                if id(whole) not in files:
                    files[id(whole)] = self._file(whole, session.name, plan)
                file = files[id(whole)]
                file.last = session.name
                file.first_tick = file.first_tick or watched.first_tick
                file.last_tick = max(file.last_tick, min(watched.last_tick, session.end - 1))
                file.rows |= watched.rows.value
                file.left_out = list(dict.fromkeys(cut.left_out)) if cut else []
        return list(files.values())

    def _file(self, piece: Piece, session: str, plan: Plan) -> InputFile:
        stamps = {path: stamp for name in piece.files for path, stamp in self.stamps[name].items()}
        known_by = digest_of(stamps), piece.start, piece.contents.value
        file = InputFile(stamps, *known_by, session, session, plan.every_stock)
        file.changed_while_read = file.is_changed
        return file


def _identity(file: InputFile) -> tuple[str, int, int]:
    return file.digest, file.start, file.contents


def _after_adopted(ticks: Ticks, adopted: InputDay, day: InputDay) -> Ticks:
    """A session of an earlier release cannot go on, since its state was not kept."""
    if not (inside := ticks.time < adopted.end).any():
        return ticks
    if len(more := ticks.time[inside & (ticks.time > adopted.last_tick)]):
        problem = f"{ticks.symbol} has more ticks of {adopted.session}, which an earlier release replayed"
        if more.max() > adopted.last_tick + _SPILL and more.min() < adopted.end - _SPILL:
            raise InputError(f"{problem}: pass --redo, with all the files of that stock")
        day.notes = [*day.notes, f"{problem}: {len(more):,} were left out"]
    return ticks[~inside]
