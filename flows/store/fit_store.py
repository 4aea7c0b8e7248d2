"""The store of fits: a folder for each stock, and a JSON file for each fit, named by the end of its data."""

import os
import re
import time
from bisect import bisect_right
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from tickratio.engine.errors import InputError
from tickratio.engine.fit import FIT_FORMAT, Fit
from tickratio.engine.market import SECOND, iso_time
from tickratio.flows.store.files import file_name, read_json, write_json

_NAME = re.compile(r"(\d{4}-\d\d-\d\dT\d{6})(?:\.(\d{9}))?Z\.json")
_REMEDY = "Delete it, or run `tickratio fit` again"


class FitStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, symbol: str, end: int, kind: str = "session") -> Path:
        suffix = "" if kind == "session" else f"-{kind}"
        return self.folder / file_name(symbol) / f"{iso_time(end).replace(':', '')}{suffix}.json"

    def save(self, document: dict[str, Any], durable: bool = True, scratch: Path | None = None) -> Path:
        path = self.path(document["symbol"], document["end_ns"], document["kind"])
        write_json(path, document, durable, scratch)
        return path

    def documents(self, symbol: str, latest: int | None = None) -> list[dict[str, Any]]:
        """A stock's fits, or its `latest` few, oldest first. Warm-up fits are among them."""
        paths = sorted((self.folder / file_name(symbol)).glob("[0-9]*.json"), reverse=True)[:latest]
        return sorted(map(read_fit, paths), key=lambda document: document["end_ns"])

    def newest_models(self) -> tuple[str, ...] | None:
        """The models of the most recent fit, if there is one."""
        newest = max(self.folder.glob("*/[0-9]*Z.json"), key=lambda path: path.name, default=None)
        models = read_fit(newest).get("models") if newest else None
        return tuple(models) if isinstance(models, dict) else None


def read_fit(path: Path) -> dict[str, Any]:
    return read_json(path, FIT_FORMAT, _REMEDY)


class StockFits:
    """One stock's stored fits. It notices new files, so a running flow takes them up.

    With `complain`, a fit that cannot be used is reported and passed over; without, it is an error.
    """

    def __init__(
        self,
        store: FitStore,
        symbol: str,
        models: tuple[str, ...],
        complain: Callable[[str], None] | None = None,
    ) -> None:
        self.store, self.symbol, self.models, self.complain = store, symbol, models, complain
        self.folder = str(store.folder / file_name(symbol))
        self.listed_at: int | None = None
        self.files: list[tuple[int, str, int]] = []  # end, name and inode, which a replacement changes
        self.loaded: dict[tuple[int, str, int], Fit] = {}
        self.unusable: set[tuple[int, str, int]] = set()

    def __call__(self, start: int, end: int) -> list[Fit]:
        """The latest fit that ends at or before `start`, and those that end after it, up to `end`."""
        try:
            self._list()
        except (FileNotFoundError, NotADirectoryError):
            self.listed_at = None  # no fit yet; or the store is away for a moment, and the loaded ones serve
        loaded = {}
        for file in reversed(
            self.files[: bisect_right(self.files, max(start, end), key=lambda file: file[0])]
        ):
            if file not in self.unusable and (fit := self.loaded.get(file) or self._load(file)):
                loaded[file] = fit
                if fit.end <= start:
                    break
        self.loaded = loaded
        return list(loaded.values())[::-1]

    def _list(self) -> None:
        changed = os.stat(self.folder).st_mtime_ns
        if changed != self.listed_at:
            # The file system's clock is coarse: a second change just now would leave the same stamp.
            self.listed_at = changed if abs(time.time_ns() - changed) > 2 * SECOND else None
            with os.scandir(self.folder) as entries:
                named = ((_NAME.fullmatch(entry.name), entry) for entry in entries)
                self.files = sorted(
                    (_end_of(name), entry.name, entry.inode()) for name, entry in named if name
                )

    def _load(self, file: tuple[int, str, int]) -> Fit | None:
        try:
            return self._checked(Path(self.folder, file[1]), file[0])
        except InputError as error:
            if not self.complain:
                raise
            self.unusable.add(file)
            self.complain(f"{error}. The previous fit stays in force")
            return None

    def _checked(self, path: Path, end: int) -> Fit:
        try:
            fit = Fit(read_fit(path), self.models)
        except InputError:
            raise
        except (OSError, KeyError, TypeError, ValueError, AttributeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{path}: the fit is damaged ({cause}). {_REMEDY}") from None
        # The name decides which orders a fit may predict, so a renamed file could see its own test data.
        if fit.end != end:
            raise InputError(f"{path}: its data end at {iso_time(fit.end)}, not as its name says. {_REMEDY}")
        return fit


def _end_of(name: re.Match[str]) -> int:
    return int(datetime.fromisoformat(f"{name[1]}Z").timestamp()) * SECOND + int(name[2] or 0)
