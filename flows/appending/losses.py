"""The rule that a replay never removes recorded results that it cannot make again from the input at hand.

It is checked against the run's own table of orders, before anything is moved or rolled back. An order can be
made again if the input has both trades and the book at its time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tickratio.engine.errors import InputError
from tickratio.engine.market import iso_time
from tickratio.engine.settings import Settings
from tickratio.flows.appending.records import Records
from tickratio.flows.feed import Feed
from tickratio.flows.piece_times import PieceTimes, span_of
from tickratio.replay.streams.stream import Stream
from tickratio.store.dataset import parts_by_stock, read_table, session_of
from tickratio.store.files import file_name
from tickratio.store.inputs import Span, has_shrunk
from tickratio.store.recovery import STOCKS_STEP, latest_snapshots
from tickratio.store.run_folder import RunFolder

MOST_NAMED = 60  # files, in one message
# A file has a hole where it has no tick over more than so many orders, and this share of the session's.
HOLE_ORDERS, HOLE_SHARE = 20, 0.02
BETWEEN_QUOTES = 3  # orders that may fall between the last quote of one file and the first of the next


class Loss(NamedTuple):
    """Orders of one session that the input cannot make again."""

    symbol: str
    session: str
    times: np.ndarray

    def __str__(self) -> str:
        first, last = iso_time(int(self.times.min())), iso_time(int(self.times.max()))
        count = f"{len(self.times):,} order{'s' * (len(self.times) > 1)}"
        return f"{count} of {self.symbol} on {self.session}, from {first} to {last}"


@dataclass
class RecordedOrders:
    """The times of one stock's orders in a run."""

    run: RunFolder
    symbol: str
    parts: list[str]  # the names of its files in RUN/orders
    match_window: int
    _read: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @property
    def sessions(self) -> list[str]:
        return sorted(set(map(session_of, self.parts)))

    def times(self, session: str) -> np.ndarray:
        return self._columns(session)[0]

    def forget(self) -> None:
        self._read.clear()

    def spans_of(self, piece: PieceTimes) -> list[Span]:
        """Where the piece has ticks: by session and kind, and on either side of each hole."""
        spans = []
        for session in piece.sessions:
            orders = np.sort(self.times(session))
            most = max(HOLE_ORDERS, HOLE_SHARE * len(orders))
            for of_trades in (True, False):
                ticks = piece.of_session(session, of_trades)
                between = orders.searchsorted(ticks[1:]) - orders.searchsorted(ticks[:-1], "right")
                stretches = np.split(ticks, np.flatnonzero(between > most) + 1)
                spans += [span_of(stretch, of_trades) for stretch in stretches if len(stretch)]
        return spans

    def outside(
        self, session: str, spans: Sequence[Span], of_trades: bool, among: np.ndarray | bool = True
    ) -> np.ndarray:
        """Which of the session's orders, `among` some, fall where the spans have no trades, or no book."""
        time, is_matched = self._columns(session)
        # A matched order has the time of its change in the book, and its trade may be a little apart.
        slack = is_matched * self.match_window if of_trades else 0
        is_outside, firsts = np.ones(len(time), bool), []
        for span in (span for span in spans if span.of_trades == of_trades):
            is_inside = (time >= span.first - slack) & (time <= span.last + slack)
            is_outside &= ~is_inside
            firsts.append(span.first)
        has_some = not is_outside.all()
        is_outside &= among
        if has_some and not of_trades:
            gap = np.searchsorted(sorted(firsts), time)
            is_outside &= is_matched | (np.bincount(gap, is_outside)[gap] > BETWEEN_QUOTES)
        return is_outside

    def lost_without_records(self, sessions: Sequence[str], pieces: Sequence[PieceTimes]) -> list[Loss]:
        """For sessions whose files are not known: every order must lie within the pieces."""
        spans = [span for piece in pieces for span in self.spans_of(piece)]
        losses = []
        for session in sessions:
            is_lost = self.outside(session, spans, True) | self.outside(session, spans, False)
            if is_lost.any():
                losses.append(Loss(self.symbol, session, self.times(session)[is_lost]))
        return losses

    def _columns(self, session: str) -> tuple[np.ndarray, np.ndarray]:
        if session not in self._read:
            times, matched = [np.empty(0, np.int64)], [np.empty(0, bool)]
            for name in (name for name in self.parts if session_of(name) == session):
                table = read_table(self.run.orders / name)
                times.append(table["time"].cast(pa.int64()).to_numpy())
                matched.append(pc.equal(table["signed_by"].cast(pa.string()), "match").to_numpy())
            self._read[session] = np.concatenate(times), np.concatenate(matched)
        return self._read[session]


def refusal(run: RunFolder, since: str, losses: Sequence[Loss], needed: Sequence[str]) -> InputError:
    """Word a redo that would lose results. `needed` names the run's files that it lacks."""
    text = f"{run.path} would be replayed from {since} on, since later sessions rest on earlier ones."
    if losses:
        others = f", and those of {len(losses) - 1:,} more sessions" * (len(losses) > 1)
        text += f" The given files cannot make again {losses[0]}{others}."
    discard = (
        "To discard those results, replay the files that you have with --overwrite, or into another --out"
    )
    if not needed:
        sessions = ", ".join(sorted({loss.session for loss in losses}))
        return InputError(f"{text} {discard}. To keep them, give all its files of {sessions}")
    if losses:
        text += " If a new file is the whole correction of an old one, give it that one's name."
    names = "".join(f"\n  {name}" for name in needed[:MOST_NAMED])
    more = f"\n  and {len(needed) - MOST_NAMED:,} more: give their folder" * (len(needed) > MOST_NAMED)
    keep = "To keep them, give these files, as the run read them or corrected, too:"
    return InputError(f"{text} {discard}. {keep}{names}{more}")


def check_still_at_hand(feeds: Sequence[Feed], records: Records) -> None:
    """After a redo beside the run: the files that were checked must be those that it read."""
    for feed in feeds:
        before = records.inputs.get(feed.stream.symbol)
        if before and len(feed.kept.days) < len(before.days):
            for name in (name for name, stamps in feed.stamps.items() if has_shrunk(stamps)):
                raise InputError(
                    f"{name} was changed while it was read, so {records.run.path} is left as it was: "
                    "run the command again once the file is complete"
                )


def check_replay_resumes(run: RunFolder, streams: Sequence[Stream], settings: Settings) -> None:
    """Before `replay --recover` goes on: a stock with no snapshot loses its tables, and starts again."""
    folders = [path for path in run.recovery.glob("process-*") if path.is_dir()]
    saved = {symbol for folder in folders for symbol in latest_snapshots(folder, STOCKS_STEP)}
    parts = parts_by_stock(run.orders)
    for stream in streams:
        is_saved = settings.groups.name_of(stream.symbol) in saved
        if is_saved or not (own := parts.get(file_name(stream.symbol))):
            continue
        orders = RecordedOrders(run, stream.symbol, own, settings.match_window)
        pieces = [PieceTimes(piece, stream.options) for piece in stream.pieces]
        if losses := orders.lost_without_records(orders.sessions, pieces):
            raise InputError(
                f"{run.recovery} has no snapshot of {stream.symbol}, and the given files cannot make again "
                f"{losses[0]}. Give the files that began the run; or use another --out, or --overwrite"
            )
