"""What a replay has read of each stock, and the stock's state after each day: all that `--append` needs."""

import io
import pickle
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

from isal import isal_zlib

from tickratio.engine.errors import InputError
from tickratio.engine.state import STATE_FORMAT, from_plain, to_plain
from tickratio.store.files import file_name, replacing
from tickratio.store.run_folder import RunFolder

_DAMAGE: tuple[Any, ...] = OSError, isal_zlib.error, pickle.UnpicklingError, EOFError

Stamps = dict[str, list[int]]  # by path on the disk: its size, and when it was changed


@dataclass
class InputDay:
    session: str
    start: int
    end: int
    last_tick: int = 0
    last_received: int = 0
    bad_rows: int = 0
    notes: list[str] = field(default_factory=list)  # the readers' warnings
    adopted: bool = False  # from a release that noted neither its files nor its state
    hours: str | None = None  # this day's own, in place of the run's
    calendar: str | None = None  # likewise


@dataclass(frozen=True)
class Span:
    """The time over which a file has trades, or has ticks of the book, within one session."""

    of_trades: bool
    first: int
    last: int
    # How many of its ticks have those two times, which it may share with the files on either side.
    at_first: int = 0
    at_last: int = 0


@dataclass(eq=False)
class InputFile:
    """One stock's share of a file, or of LOBSTER's pair."""

    stamps: Stamps  # from before it was read. Empty for a frame
    digest: str
    start: int  # with the digest, it tells the file under any name
    contents: int  # of `Contents`
    first: str  # session
    last: str
    every_stock: bool  # the file was read without --symbols
    # The earlier records lack the rest.
    first_tick: int = 0
    last_tick: int = 0
    rows: int = 0  # of `Contents`: what it proved to have rows of
    changed_while_read: bool = False  # then the digest may not be of what was read
    left_out: list[Span] = field(default_factory=list)  # where the run has another file's ticks instead

    @property
    def is_changed(self) -> bool:
        return any(stamp_of(Path(path)) != stamp for path, stamp in self.stamps.items())

    @property
    def has_grown(self) -> bool:
        """Whether it has changed only by getting longer."""
        if not self.is_changed or has_shrunk(self.stamps):
            return False
        return self.changed_while_read or digest_of(self.stamps) == self.digest


@dataclass
class Inputs:
    symbol: str
    days: list[InputDay] = field(default_factory=list)
    files: list[InputFile] = field(default_factory=list)
    replaced: list[InputFile] = field(default_factory=list)  # by corrections, beside which they may still lie

    def save(self, run: RunFolder) -> None:
        run.write(run.inputs / f"{file_name(self.symbol)}.json", to_plain(self), indent=False)


def inputs_of(run: RunFolder) -> dict[str, Inputs]:
    found = {}
    for path in sorted(run.inputs.glob("*.json")):
        document = run.read(path)
        try:
            plain = {key: document[key] for key in ("symbol", "days", "files")}
            plain["replaced"] = document.get("replaced", [])
            found[document["symbol"]] = from_plain(Inputs, plain)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{path} is damaged ({error}): restore it, or run again into a new folder"
            ) from None
    return found


def stamp_of(path: Path) -> list[int]:
    """Empty if the file is gone."""
    try:
        return [(status := path.stat()).st_size, status.st_mtime_ns]
    except OSError:
        return []


def has_shrunk(stamps: Stamps) -> bool:
    """Whether a file is gone, or has changed without getting longer."""
    now = {path: stamp_of(Path(path)) for path in stamps}
    return any(now[path] != stamp and now[path][:1] <= stamp[:1] for path, stamp in stamps.items())


def digest_of(stamps: Stamps) -> str:
    """Of as many bytes as each file had at its stamp."""
    return "+".join(_checksum(path, stamp[0], *stamp_of(Path(path))) for path, stamp in stamps.items())


@cache
def _checksum(path: str, size: int, *stamp_now: int) -> str:
    checksum, unread = 0, size
    with suppress(FileNotFoundError), open(path, "rb") as file:
        while chunk := file.read(min(unread, 1 << 20)):
            checksum = isal_zlib.crc32(chunk, checksum)
            unread -= len(chunk)
    return f"{size}-{checksum:08x}"


def checkpoint_file(run: RunFolder, symbol: str, session: str) -> Path:
    return run.checkpoints / file_name(symbol) / f"{session}.state"


def save_checkpoint(run: RunFolder, symbol: str, session: str, state: dict[str, Any]) -> None:
    with replacing(checkpoint_file(run, symbol, session), scratch=run.scratch) as temporary:
        temporary.write_bytes(isal_zlib.compress(pickle.dumps({"format": STATE_FORMAT, "state": state})))


def load_checkpoint(run: RunFolder, symbol: str, session: str) -> dict[str, Any]:
    """Return the stock's state, in the format that it was stored in."""
    path = checkpoint_file(run, symbol, session)
    try:
        stored = _PlainData(io.BytesIO(isal_zlib.decompress(path.read_bytes()))).load()
    except _DAMAGE as error:
        raise InputError(
            f"cannot read {path} ({error}): restore it; or delete it, and pass --redo with that day's files"
        ) from None
    if stored["format"] > STATE_FORMAT:
        raise InputError(f"{path} is from a newer tickratio: upgrade tickratio")
    return stored["state"] if "state" in stored else stored["stages"]


class _PlainData(pickle.Unpickler):
    """So that a run folder from elsewhere can run no code."""

    def find_class(self, module: str, name: str) -> NoReturn:
        raise pickle.UnpicklingError(f"it names {module}.{name}, and should hold only data")
