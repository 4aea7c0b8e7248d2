"""Which of the given files a run lacks, and from which day each stock goes on."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND
from tickratio.flows.feed import Feed, path_of, stamps_of
from tickratio.replay.files.walk import walk
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Contents, Piece, Reading
from tickratio.replay.streams.day import BOOK_ROWS
from tickratio.replay.streams.discover import find_pieces
from tickratio.replay.streams.stream import streams_of
from tickratio.store.inputs import InputDay, InputFile, Inputs, checkpoint_file, digest_of, stamp_of
from tickratio.store.run_folder import RunFolder

MOST_NAMED = 60  # files, in one message
_ALL = ""  # in place of a symbol


def unread_pieces(
    paths: Sequence[str | Path], options: ReadOptions, had: dict[str, Inputs], ignored: list[str]
) -> list[Piece]:
    """A file that has the path, size and time of one in `had` is not even opened."""
    readers: dict[str, set[str]] = {}  # by path: the stocks that have it
    for inputs in had.values():
        for file in inputs.files:
            if not _is_changed(file):
                for path in file.stamps:
                    readers.setdefault(path, set()).add(_ALL if file.every_stock else inputs.symbol.upper())
    wanted, skipped = {symbol.upper() for symbol in options.symbols} or {_ALL}, list[Path]()

    def is_read(path: Path) -> bool:
        if found := _ALL in (stocks := readers.get(str(path), set())) or wanted <= stocks:
            skipped.append(path)
        return found

    sources = walk(paths, ignored, is_read)
    try:
        return find_pieces(paths, sources, options, ignored)
    except InputError as error:
        if skipped and str(error).startswith("no ticks found"):
            return []
        raise


def feeds_of(
    run: RunFolder, had: dict[str, Inputs], pieces: Sequence[Piece], options: ReadOptions, redo: bool
) -> tuple[list[Feed], list[str]]:
    """One for each stock that has something new, and warnings. Without `redo`, nothing may be replaced."""
    by_stock: dict[str, list[Piece]] = {}
    for piece in (piece for piece in pieces if options.wants(piece.symbol)):
        by_stock.setdefault(piece.symbol, []).append(piece)
    stocks = {symbol: _Stock(run, had[symbol], own) for symbol, own in by_stock.items() if symbol in had}
    chosen = [piece for symbol, own in by_stock.items() if symbol not in had for piece in own]
    for stock in stocks.values():
        chosen += stock.redone() if redo else stock.added()
    if lacking := [stock for stock in stocks.values() if stock.lacking]:
        raise _needs_files(lacking)
    known = {symbol.upper() for symbol in had}
    if absent := [s for s in options.symbols if s.upper() not in known | {*map(str.upper, by_stock)}]:
        raise InputError(f"the input has no ticks of {', '.join(absent)}: check --symbols")
    streams, notes = streams_of(chosen, replace(options, symbols=()))
    changed = {path for stock in stocks.values() for file in stock.replaced for path in file.stamps}
    changed &= {
        str(path_of(name)) for stock in stocks.values() for piece in stock.new for name in piece.files
    }
    for symbol, inputs in had.items():
        stale = (
            {path for file in inputs.files if _is_changed(file) for path in changed & file.stamps.keys()}
            if changed
            else ()
        )
        if stale and options.wants(symbol) and not (symbol in stocks and stocks[symbol].new):
            notes.append(f"{min(stale)} no longer has {symbol}, whose sessions stay as they were")
    if presumed := sum(stock.presumed for stock in stocks.values()):
        notes.append(
            f"{presumed:,} files are of sessions that an earlier release replayed, and were taken to be the "
            "same as then. If one has been corrected, replay all the files into a new folder"
        )
    return [Feed(s, *stocks[s.symbol].resumed()) if s.symbol in stocks else Feed(s) for s in streams], notes


class _Stock:
    """A stock that the run has. `added` or `redone` chooses the pieces to read, and the days to keep."""

    def __init__(self, run: RunFolder, inputs: Inputs, pieces: Sequence[Piece]) -> None:
        self.run, self.inputs, self.days, self.kept = run, inputs, inputs.days, len(inputs.days)
        self.given, self.new = list[tuple[InputFile, Piece]](), list[Piece]()
        self.lacking, self.replaced, self.presumed, self.after = list[InputFile](), list[InputFile](), 0, ""
        files, moved = {(file.start, file.digest): file for file in inputs.files if file.digest}, False
        starts = {file.start for file in inputs.files}
        for piece in pieces:
            stamps = stamps_of(list(map(path_of, piece.files)))
            if file := piece.start in starts and files.get((piece.start, digest_of(stamps))):
                moved, file.stamps = moved or stamps != file.stamps, stamps
                self.given.append((file, piece))
            else:
                self.new.append(piece)
        if moved:  # so that the next append need not open them
            inputs.save(run)

    def added(self) -> list[Piece]:
        for piece in (piece for piece in self.new if not self._follows(piece)):
            start = _true_start(piece)
            day = self.days[min(self._day_at(start), len(self.days) - 1)]
            recorded = any(file.first <= day.session <= file.last for file in self.inputs.files)
            if not (day.adopted and day.start <= start) or recorded:
                raise self._refusal(piece, day, day.start <= start)
            self.presumed += len(piece.files)
        self.after = max((day.session for day in self.days if day.adopted), default="")
        if self.new and self.days and not self._has_checkpoint(self.kept):
            raise InputError(
                f"{self.run.path} has lost the state of {self.inputs.symbol} after {self.days[-1].session}: "
                "pass --redo, with that day's files too"
            )
        return self.new

    def redone(self) -> list[Piece]:
        if not self.new:
            return []
        early = [(piece, self._day_at(_true_start(piece))) for piece in self.new if not self._follows(piece)]
        given = [file for file, _ in self.given]
        absent = [file for file in self.inputs.files if file not in given]
        replaced = self.replaced = [
            file for file in absent if any(self._replaces(*each, file) for each in early)
        ]
        sessions = [day.session for day in self.days]
        self.kept = min([self.kept, *(at for _, at in early), *(sessions.index(f.first) for f in replaced)])
        while self.kept and not self._has_checkpoint(self.kept):
            self.kept -= 1
        if self.kept == len(self.days):
            return self.added()
        self.after = sessions[self.kept - 1] if self.kept else ""
        later = [file for file in self.inputs.files if file.last > self.after]
        # A file of trades or of quotes cannot be read without its partners, though its first days are kept.
        halves = (file for file in later if not _is_whole(Contents(file.contents)))
        since = min((file.first for file in halves), default=sessions[self.kept])
        needed = [file for file in self.inputs.files if file.last >= min(since, sessions[self.kept])]
        self.lacking = [file for file in needed if file in absent and file not in replaced]
        pieces = self.new + [piece for file, piece in self.given if file in needed]
        self._check_adopted(pieces)
        return pieces

    def resumed(self) -> tuple[Inputs, str]:
        days = self.days[: self.kept]
        files = [file for file in self.inputs.files if days and file.last <= days[-1].session]
        return Inputs(self.inputs.symbol, days, files), self.after

    def _follows(self, piece: Piece) -> bool:
        """Whether it begins after the stock's last tick. It may go on with the same session."""
        if not self.days or piece.start >= (last := self.days[-1]).end:
            return True
        if piece.received and last.last_received:
            return piece.received >= last.last_received
        late = SECOND * piece.recorded  # parts of a recording may overlap by a late tick
        return (
            bool(last.last_tick)
            and _true_start(piece) >= last.last_tick - late
            and not self._starts_one(piece)
        )

    def _starts_one(self, piece: Piece) -> bool:
        return any(
            file.start == piece.start and file.contents == piece.contents.value for file in self.inputs.files
        )

    def _day_at(self, instant: int) -> int:
        """The place of the day that has it, or else of the next."""
        return sum(day.end <= instant for day in self.days)

    def _has_checkpoint(self, days: int) -> bool:
        return checkpoint_file(self.run, self.inputs.symbol, self.days[days - 1].session).exists()

    def _replaces(self, piece: Piece, at: int, file: InputFile) -> bool:
        if at == len(self.days) or _true_start(piece) < self.days[at].start:
            return False
        session, paths = self.days[at].session, {str(path_of(name)) for name in piece.files}
        alike = session == file.first and bool(piece.contents & Contents(file.contents))
        return alike or (file.first <= session <= file.last and bool(paths & file.stamps.keys()))

    def _check_adopted(self, pieces: Sequence[Piece]) -> None:
        """Their files are not known, so the pieces are read to see which days they have."""
        if not (wanted := {day.session: day for day in self.days[self.kept :] if day.adopted}):
            return
        for piece in pieces:
            for ticks in piece.read(Reading(True)):
                found = (
                    n for n, d in wanted.items() if ((d.start <= ticks.time) & (ticks.time < d.end)).any()
                )
                for name in list(found):
                    del wanted[name]
        if wanted:
            raise InputError(
                f"an earlier release replayed {self.inputs.symbol} into {self.run.path}, and kept no state "
                f"to go back to. To redo a day of it, also give its files of {', '.join(wanted)}"
            )

    def _refusal(self, piece: Piece, day: InputDay, is_in_it: bool) -> InputError:
        symbol, run = self.inputs.symbol, self.run.path
        problem = (
            f"has changed, or is new: {run} has {symbol} on {day.session} from other ticks"
            if is_in_it
            else f"has a session of {symbol} that is earlier than {self.days[-1].session}, the last in {run}"
        )
        return InputError(
            f"{' or '.join(piece.files)} {problem}. Pass --redo to replay that session and the later ones, "
            "or leave the file out"
        )


def _is_changed(file: InputFile) -> bool:
    return any(stamp_of(Path(path)) != stamp for path, stamp in file.stamps.items())


def _true_start(piece: Piece) -> int:
    """By the clock that the files are merged by. A `start` at midnight may be only a bound."""
    if piece.received or piece.start % (86_400 * SECOND):
        return piece.received or piece.start
    return next((int(ticks.time[0]) for ticks in piece.read(Reading(True))), piece.start)


def _is_whole(contents: Contents) -> bool:
    return Contents.TRADES in contents and bool(contents & BOOK_ROWS)


def _needs_files(stocks: Sequence[_Stock]) -> InputError:
    named = (
        file.stamps or [f"the frame of {s.inputs.symbol} from {file.first}"]
        for s in stocks
        for file in s.lacking
    )
    names = list(dict.fromkeys(name for each in named for name in each))
    more = f"\n  and {len(names) - MOST_NAMED:,} more: give their folder" * (len(names) > MOST_NAMED)
    first = min(stock.days[stock.kept].session for stock in stocks)
    return InputError(
        f"--redo replays from {first} on, since later sessions rest on earlier fits and scores. Give these "
        "files too:" + "".join(f"\n  {name}" for name in names[:MOST_NAMED]) + more
    )
