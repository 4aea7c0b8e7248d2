"""For one stock of a run that grows: the days that stay, and the pieces to read after them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND, Market
from tickratio.flows.appending.finding import is_whole
from tickratio.flows.appending.losses import Loss, RecordedOrders
from tickratio.flows.appending.records import Records
from tickratio.flows.appending.replacing import Replacements
from tickratio.flows.feed import stamps_for
from tickratio.flows.piece_times import LATE_TICK, PieceTimes
from tickratio.replay.options import ReadOptions, matching_symbols
from tickratio.replay.pieces import Contents, Piece, Reading
from tickratio.store.inputs import InputDay, InputFile, Inputs, Span, Stamps, checkpoint_file, digest_of


class StockChoice:
    """It sorts the pieces into those that the run has and the new ones. `choose` does the rest."""

    def __init__(
        self,
        records: Records,
        orders: RecordedOrders,
        pieces: Sequence[Piece],
        stamps: Stamps,
        options: ReadOptions,
        redo: bool,
    ) -> None:
        self.records, self.orders, self.stamps = records, orders, stamps
        self.symbol, self.options, self.redo = orders.symbol, options, redo
        self.inputs = records.inputs.get(self.symbol) or Inputs(self.symbol)
        self.days = self.inputs.days
        self.day_markets = {
            day.session: Market(hours=day.hours, calendar=day.calendar)
            for day in self.days
            if day.hours or day.calendar
        }
        self.given: list[tuple[InputFile, Piece]] = []  # those that the run has
        self.new: list[Piece] = []
        self.notes: list[str] = []
        self.kept = len(self.days)  # how many of the days stay
        self.after = ""  # the session up to which ticks are passed over
        self.chosen: list[Piece] = []
        self.replaced: list[InputFile] = []
        self.lacking: list[InputFile] = []  # needed, and not given
        self.losses: list[Loss] = []
        self.presumed = 0  # files that are taken to be those of adopted days
        self._times: dict[int, PieceTimes] = {}  # by id of piece
        self._sort(pieces)

    @cached_property
    def sessions_given(self) -> set[str]:
        sessions = {name for piece in self.new for name in PieceTimes(piece, self.options).sessions}
        for file, _ in self.given:
            sessions.update(day.session for day in self.days if file.first <= day.session <= file.last)
        return sessions

    @property
    def replayed_from(self) -> int:
        """The time of the first tick to be replayed, once it has chosen some pieces."""
        first = min(_true_start(piece) for piece in self.chosen)
        return max(first, self.days[self.kept - 1].last_tick) if self.kept else first

    def go_back_to(self, instant: int) -> None:
        self.kept = min(self.kept, self._day_at(instant))

    def give_hours(self, session: str, market: Market) -> None:
        """If that changes a day that the run has, it is replayed."""
        if self.day_markets.get(session, Market()) == market:
            return
        if session in self.orders.sessions and not self.redo:
            raise InputError(
                f"{self.records.run.path} has orders of {self.symbol} on {session}, with other hours: "
                "add --redo to replay that session and the later ones"
            )
        self.day_markets[session] = market
        self.kept = min(self.kept, self._place_of(session))

    def choose(self) -> None:
        early = [piece for piece in self.new if not self._follows(piece)]
        if not self.redo:
            early = [piece for piece in early if self._goes_on_unasked(piece)]
        left_out = self._replace_with(early) if early else {}
        if self.new or self.kept < len(self.days):
            self._go_back_to_a_state()
        if self.kept == len(self.days):
            self.after = max((day.session for day in self.days if day.adopted), default="")
            self.chosen = self.new
        else:
            self._go_back(left_out)
        self._check_sessions_without_records()
        # A whole market's ticks and orders would not fit in memory.
        self._times.clear()
        self.orders.forget()

    def resumed(self) -> Inputs:
        """What the run keeps of its record."""
        days = self.days[: self.kept]
        files = [file for file in self.inputs.files if days and file.last <= days[-1].session]
        replaced = [file for file in self.replaced if file.digest and not file.is_changed]
        return Inputs(self.symbol, days, files, self.inputs.replaced + replaced)

    def _times_of(self, piece: Piece) -> PieceTimes:
        if id(piece) not in self._times:
            self._times[id(piece)] = PieceTimes(piece, self.options)
        return self._times[id(piece)]

    def _sort(self, pieces: Sequence[Piece]) -> None:
        by_start: dict[int, list[InputFile]] = {}
        for each in self.inputs.files:
            by_start.setdefault(each.start, []).append(each)
        for piece in pieces:
            if not (file := self._recognised(piece, by_start.get(piece.start, []))):
                self.new.append(piece)
            else:
                self.given.append((file, piece))
                if (stamps := stamps_for(piece.files, self.stamps)) != file.stamps:
                    file.stamps = stamps  # so that the next append need not open it
                    self.records.unsaved.add(self.symbol)
        self.new = [piece for piece in self.new if not self._is_outdated(piece)]

    def _recognised(self, piece: Piece, files: Sequence[InputFile]) -> InputFile | None:
        for file in files:
            is_alike = (file.start, file.contents) == (piece.start, piece.contents.value)
            is_known = is_alike and file.digest and not file.changed_while_read
            if is_known and file.digest == digest_of(stamps_for(piece.files, self.stamps)):
                return file
        return None

    def _is_outdated(self, piece: Piece) -> bool:
        """Whether a correction has replaced it, and is to stand. Given alone with --redo, it undoes that."""
        if not (old := self._recognised(piece, self.inputs.replaced)):
            return False
        again = Replacements(self.inputs, self.orders, [self._times_of(piece)])
        fresh = [
            self._times_of(each) for each in self.new if not self._recognised(each, self.inputs.replaced)
        ]
        newer = Replacements(self.inputs, self.orders, fresh)
        for correction in filter(again.overlapping, self.inputs.files):
            is_given = correction in self._given_files() or newer.overlapping(correction)
            if is_given or self._serves_other_stocks(old) or not (self.redo or correction.is_changed):
                self.notes.append(
                    f"passed over {self.symbol} in {piece.files[0]}: a correction of {old.first} replaced "
                    f"it. To undo that, give this file alone, with --redo --symbols {self.symbol}"
                )
                return True
        return False

    def _serves_other_stocks(self, old: InputFile) -> bool:
        """Then it may have been given for their sake."""
        symbols = matching_symbols(self.options.symbols, self.records.inputs) - {self.symbol}
        files = (file for symbol in symbols for file in self.records.inputs[symbol].files)
        return any(file.digest == old.digest for file in files)

    def _given_files(self) -> list[InputFile]:
        return [file for file, _ in self.given]

    def _follows(self, piece: Piece) -> bool:
        """Whether it begins after the stock's last tick. It may go on with the same session."""
        if not self.days or piece.start >= (last := self.days[-1]).end:
            return True
        if any((f.start, f.contents) == (piece.start, piece.contents.value) for f in self.inputs.files):
            return False
        if piece.received and last.last_received:
            return piece.received >= last.last_received
        if not last.last_tick:
            return False
        if _true_start(piece) >= last.last_tick:
            return True
        return piece.recorded and self._is_next_part(piece, last)

    def _is_next_part(self, piece: Piece, last: InputDay) -> bool:
        """The parts of a recording may overlap by a late tick. One that has the last tick too repeats it."""
        if _true_start(piece) < last.last_tick - LATE_TICK:
            return False
        time = self._times_of(piece).time
        repeats_last_tick = time[0] < last.last_tick and last.last_tick in time
        return time.max() > last.last_tick and not repeats_last_tick

    def _goes_on_unasked(self, piece: Piece) -> bool:
        """Without --redo, only a file that has grown may go back. One of an adopted day is passed over."""
        if self._grown_from(piece):
            return True
        start = _true_start(piece)
        day = self.days[min(self._day_at(start), len(self.days) - 1)]
        has_files = any(file.first <= day.session <= file.last for file in self.inputs.files)
        if has_files or not (day.adopted and day.start <= start):
            raise self._needs_redo(piece, day)
        self.presumed += len(piece.files)
        return False

    def _grown_from(self, piece: Piece) -> InputFile | None:
        paths = stamps_for(piece.files, self.stamps).keys()
        for file in self.inputs.files:
            if (file.stamps.keys(), file.start) == (paths, piece.start) and file.has_grown:
                return file
        return None

    def _replace_with(self, early: Sequence[Piece]) -> dict[int, list[Span]]:
        """Find the files that go, and the first day to replay. Returns what to leave out, by id of piece."""
        new = Replacements(self.inputs, self.orders, [self._times_of(piece) for piece in self.new])
        left_out = {id(times.piece): _holes(spans, times) for times, spans in new.spans.items()}
        for piece in early:
            if (file := self._grown_from(piece)) and not file.changed_while_read:
                # Its earlier days are as they were, and so are any corrections of them.
                self.kept = min(self.kept, self._place_of(file.last))
                self.replaced.append(file)
                if file.left_out:
                    left_out[id(piece)], new.spans[self._times_of(piece)] = file.left_out, []
            else:
                self.kept = min(self.kept, self._day_at(_true_start(piece)))
        self._replace_absent(new)
        for file, piece in self.given:
            for other in new.sharing_a_session(file):
                if spans := self._times_of(piece).repeated_by(other, new.spans[other]):
                    self._check_may_replace(file, other.piece)
                    left_out[id(piece)] = left_out.get(id(piece), file.left_out) + spans
        return left_out

    def _replace_absent(self, new: Replacements) -> None:
        at_hand = [*self._given_files(), *self.replaced]
        going = [file for file in self.inputs.files if file not in at_hand and new.overlapping(file)]
        for file in going:
            lost, dropped = new.verdict_on(file)
            if lost or not new.reach_both_ends(file):
                self.lacking.append(file)
                self.losses += lost
                continue
            self._check_may_replace(file, new.overlapping(file)[0].piece)
            self.replaced.append(file)
            self.kept = min(self.kept, self._place_of(file.first))
            self.notes += [f"the corrected files no longer have the time of {loss}" for loss in dropped]

    def _check_may_replace(self, file: InputFile, piece: Piece) -> None:
        if not (self.redo or file.has_grown):
            raise self._needs_redo(piece, self.days[self._place_of(file.first)])

    def _go_back_to_a_state(self) -> None:
        while self.kept and not self.records.has_state(
            self.symbol, session := self.days[self.kept - 1].session
        ):
            if not self.redo:
                raise InputError(
                    f"{checkpoint_file(self.records.run, self.symbol, session)} is gone, which held the "
                    f"state of {self.symbol} after {session}: pass --redo, with that day's files too"
                )
            self.kept -= 1

    def _go_back(self, left_out: dict[int, list[Span]]) -> None:
        """Choose the run's files of the days that are replayed, and the new ones."""
        self.after = self.days[self.kept - 1].session if self.kept else ""
        later = [file for file in self.inputs.files if file.last > self.after]
        # A file of trades or of quotes cannot be read without its partners, though its first days are kept.
        halves = (file for file in later if not is_whole(Contents(file.contents)))
        since = min([self.days[self.kept].session, *(file.first for file in halves)])
        needed = [file for file in self.inputs.files if file.last >= since]
        accounted = [*self._given_files(), *self.replaced, *self.lacking]
        self.lacking += [file for file in needed if file not in accounted]
        for piece in self.new:
            self.chosen += self._without(piece, left_out.get(id(piece), []))
        for file, piece in (each for each in self.given if each[0] in needed):
            cuts = self._without(piece, left_out.get(id(piece), file.left_out))
            self.chosen += cuts
            if not cuts:
                self.replaced.append(file)

    def _without(self, piece: Piece, spans: list[Span]) -> list[Piece]:
        return self._times_of(piece).without(spans) if spans else [piece]

    def _check_sessions_without_records(self) -> None:
        """Those of an earlier release, or of a run that has lost RUN/inputs."""
        last_kept = self.days[self.kept - 1].session if self.kept else ""
        recorded = {day.session for day in self.days if not day.adopted}
        sessions = [name for name in self.orders.sessions if name > last_kept and name not in recorded]
        if sessions and self.chosen:
            self.losses += self.orders.lost_without_records(sessions, list(map(self._times_of, self.chosen)))

    def _day_at(self, instant: int) -> int:
        """The place of the day that has it, or else of the next."""
        return sum(day.end <= instant for day in self.days)

    def _place_of(self, session: str) -> int:
        return sum(day.session < session for day in self.days)

    def _needs_redo(self, piece: Piece, day: InputDay) -> InputError:
        run = self.records.run.path
        if day.start > _true_start(piece):
            last = self.days[-1].session
            problem = f"has a session of {self.symbol} that is earlier than {last}, the last in {run}"
        elif day.last_tick:
            problem = f"has changed, or is new: {run} has {self.symbol} on {day.session} from other ticks"
        else:
            problem = f"has ticks of {self.symbol} on {day.session}, which {run} skipped for want of them"
        return InputError(
            f"{' or '.join(piece.files)} {problem}. Pass --redo to replay that session and the later ones, "
            "or leave the file out"
        )


def _holes(spans: Sequence[Span], times: PieceTimes) -> list[Span]:
    """The stretches between a piece's spans within a session, which another file may fill."""
    session_ends = {int(times.clock[rows.stop - 1]) for rows in times.sessions.values()}
    holes = []
    for before, after in pairwise(spans):
        is_same_day = not any(before.last <= end < after.first for end in session_ends)
        if before.of_trades == after.of_trades and is_same_day:
            holes.append(Span(before.of_trades, before.last + 1, after.first - 1))
    return holes


def _true_start(piece: Piece) -> int:
    """By the clock that the files are merged by. A `start` at midnight may be only a bound."""
    if piece.received or piece.start % (86_400 * SECOND):
        return piece.received or piece.start
    return next((int(ticks.time[0]) for ticks in piece.read(Reading(True))), piece.start)
