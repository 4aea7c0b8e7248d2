"""What a replay has read of each stock, and the stock's state after each day: all that `--append` needs."""

import io
import pickle
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

from isal import isal_zlib

from tickratio.engine.errors import InputError
from tickratio.engine.state import STATE_FORMAT, from_plain, to_plain
from tickratio.store.files import file_name, replacing
from tickratio.store.recovery import deflated
from tickratio.store.run_folder import RunFolder

_DAMAGE: tuple[Any, ...] = OSError, isal_zlib.error, pickle.UnpicklingError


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


@dataclass
class InputFile:
    """One stock's share of a file, or of LOBSTER's pair."""

    stamps: dict[str, list[int]]  # by path on the disk: its size, and when it was changed. Empty for a frame
    digest: str
    start: int  # with the digest, it tells the file under any name
    contents: int  # of `Contents`
    first: str  # session
    last: str
    every_stock: bool  # the file was read without --symbols


@dataclass
class Inputs:
    symbol: str
    days: list[InputDay] = field(default_factory=list)
    files: list[InputFile] = field(default_factory=list)

    def save(self, run: RunFolder) -> None:
        run.write(run.inputs / f"{file_name(self.symbol)}.json", to_plain(self), indent=False)


def inputs_of(run: RunFolder) -> dict[str, Inputs]:
    found = {}
    for path in sorted(run.inputs.glob("*.json")):
        document = run.read(path)
        try:
            found[document["symbol"]] = from_plain(
                Inputs, {k: document[k] for k in ("symbol", "days", "files")}
            )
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


def digest_of(stamps: dict[str, list[int]]) -> str:
    return "+".join(_checksum(path, *stamp) for path, stamp in stamps.items())


@cache
def _checksum(path: str, size: int, changed: int) -> str:
    checksum = 0
    with open(path, "rb") as file:
        while chunk := file.read(1 << 20):
            checksum = isal_zlib.crc32(chunk, checksum)
    return f"{size}-{checksum:08x}"


def checkpoint_file(run: RunFolder, symbol: str, session: str) -> Path:
    return run.checkpoints / file_name(symbol) / f"{session}.state"


def save_checkpoint(run: RunFolder, symbol: str, session: str, stages: dict[str, Any]) -> None:
    with replacing(checkpoint_file(run, symbol, session), scratch=run.scratch) as temporary:
        temporary.write_bytes(deflated({"format": STATE_FORMAT, "stages": stages}))


def load_checkpoint(run: RunFolder, symbol: str, session: str) -> dict[str, Any]:
    """The stages' states, by name."""
    path = checkpoint_file(run, symbol, session)
    try:
        stored = _PlainData(io.BytesIO(isal_zlib.decompress(path.read_bytes()))).load()
    except _DAMAGE as error:
        raise InputError(
            f"cannot read {path} ({error}): restore it; or delete it, and pass --redo with that day's files"
        ) from None
    if stored["format"] > STATE_FORMAT:
        raise InputError(f"{path} is from a newer tickratio: upgrade tickratio")
    return stored["stages"]


class _PlainData(pickle.Unpickler):
    """So that a run folder from elsewhere can run no code."""

    def find_class(self, module: str, name: str) -> NoReturn:
        raise pickle.UnpicklingError(f"it names {module}.{name}, and should hold only data")
