"""One stock's ticks on their way into a run, which notes the days and the files that they came from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND
from tickratio.engine.ticks import Ticks
from tickratio.flows.runtime.plan import Plan
from tickratio.replay.pieces import Piece
from tickratio.replay.streams.stream import Stream
from tickratio.store.inputs import InputDay, InputFile, Inputs, digest_of, stamp_of

_SPILL = 60 * SECOND  # by which a day's file may begin in the day before


@dataclass(frozen=True)
class DayEnd:
    """Follows a day's last tick."""

    session: str


def path_of(name: str) -> Path | None:
    """The file on the disk, which for a member is its archive. None for a frame."""
    return next((path.resolve() for path in (Path(name), *Path(name).parents) if path.is_file()), None)


def stamps_of(paths: list[Path | None]) -> dict[str, list[int]]:
    return {str(path): stamp_of(path) for path in paths if path}


class Feed:
    """`kept` is what the run has of the stock already. Ticks up to the session `after` are passed over."""

    def __init__(self, stream: Stream, kept: Inputs | None = None, after: str = "") -> None:
        self.stream, self.kept, self.after = stream, kept or Inputs(stream.symbol), after
        self.paths = {name: path_of(name) for name in stream.files}
        self.day = ""  # of the latest batch
        self._begun, self._bad_rows, self._notes = 0, 0, set[str]()  # what has been noted

    def read(self, plan: Plan, open_streams: int) -> Iterator[Ticks]:
        if not plan.predicts:
            yield from self.stream.read(open_streams)
            return
        stamps = {name: stamps_of([path]) for name, path in self.paths.items()}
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
        files = list(self.kept.files)
        for piece, first, last in self._spans():
            own = {path: stamp for name in piece.files for path, stamp in stamps[name].items()}
            known_by = digest_of(own), piece.start, piece.contents.value
            files.append(InputFile(own, *known_by, first, last, plan.every_stock))
        files = list({(file.digest, file.start, file.contents): file for file in files}.values())
        Inputs(self.stream.symbol, [days[name] for name in sorted(days)], files).save(plan.run)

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

    def _spans(self) -> Iterator[tuple[Piece, str, str]]:
        spans: dict[int, tuple[Piece, str, str]] = {}
        for session, pieces in self.stream.days:
            for piece in pieces:
                spans[id(piece)] = piece, spans.get(id(piece), (piece, session.name))[1], session.name
        return iter(spans.values())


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
