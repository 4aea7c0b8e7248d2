"""The store of fits: a folder for each stock, and a JSON file for each fit, named by the end of its data."""

import logging
import os
import re
import time
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from tickratio.engine.errors import InputError
from tickratio.engine.market import MILLISECOND, SECOND, iso_time
from tickratio.engine.models.fit import FIT_FORMAT, Fit
from tickratio.engine.settings import BASELINE
from tickratio.store.files import file_name, read_json, write_json

log = logging.getLogger("tickratio")

_NAME = re.compile(r"(\d{4}-\d\d-\d\dT\d{6})(?:\.(\d{9}))?Z(-warmup)?\.json")
SPARE_FITS = 2  # kept in memory beside those in force
_REMEDY = "Delete it, or run `tickratio fit` again"


class FitStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, symbol: str, end: int, kind: str = "session") -> Path:
        suffix = "-warmup" if kind == "warmup" else ""
        return self.folder / file_name(symbol) / f"{iso_time(end).replace(':', '')}{suffix}.json"

    def save(self, document: dict[str, Any], durable: bool = True, scratch: Path | None = None) -> Path:
        path = self.path(document["symbol"], document["end_ns"], document["kind"])
        write_json(path, document, durable, scratch)
        return path

    def documents(self, symbol: str, latest: int | None = None) -> list[dict[str, Any]]:
        """A stock's fits, or its `latest` few, oldest first. Warm-up fits are among them."""
        paths = sorted((self.folder / file_name(symbol)).glob("[0-9]*.json"), reverse=True)[:latest]
        return sorted(map(read_fit, paths), key=lambda document: document["end_ns"])

    def newest_settings(self) -> dict[str, Any]:
        """The models, latency and horizons of the most recent fit, as fields of Settings."""
        newest = max(self.folder.glob("*/[0-9]*Z.json"), key=lambda path: path.name, default=None)
        if not newest:
            return {}
        fit = load_fit(newest)
        latency = round((fit.document.get("fitted_for_latency_ms") or 0) * MILLISECOND)
        return {
            "models": tuple(fit.document["models"]),
            "latency": fit.horizons.latency if fit.horizons else latency,
            "horizons": fit.horizons.horizons if fit.horizons else (),
        }


def check_folder(params: Path) -> Path:
    if not params.is_dir():
        raise InputError(
            f"there is no folder {params}: give the --params of `tickratio fit`, or leave it out"
        )
    return params


def read_fit(path: Path) -> dict[str, Any]:
    return read_json(path, FIT_FORMAT, _REMEDY)


def load_fit(path: Path, models: tuple[str, ...] | None = None) -> Fit:
    """By default with no model to run, so that it needs no plugin."""
    try:
        return Fit(read_fit(path), models or (BASELINE,))
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: the fit is damaged ({cause}). {_REMEDY}") from None


class _File(NamedTuple):
    end: int
    is_session: bool  # so that of two with one end, the warm-up fit gives way
    path: str
    inode: int  # which a replacement changes


class _Listing:
    """The session fits, or the warm-up fits, in one folder."""

    def __init__(self, folder: Path, warm_ups: bool) -> None:
        self.folder, self.warm_ups = str(folder), warm_ups
        self.listed_at: int | None = None
        self.files: list[_File] = []

    def __call__(self) -> list[_File]:
        try:
            changed = os.stat(self.folder).st_mtime_ns
            if changed != self.listed_at:
                # The file system's clock is coarse: a second change just now would leave the same stamp.
                self.listed_at = changed if abs(time.time_ns() - changed) > 2 * SECOND else None
                with os.scandir(self.folder) as entries:
                    named = ((_NAME.fullmatch(entry.name), entry) for entry in entries)
                    self.files = [
                        _File(_end_of(name), not self.warm_ups, entry.path, entry.inode())
                        for name, entry in named
                        if name and bool(name[3]) == self.warm_ups
                    ]
        except (FileNotFoundError, NotADirectoryError):
            self.listed_at = None  # no fit yet; or the store is away for a moment, and the loaded ones serve
        return self.files


class StockFits:
    """One stock's fits in the store `params`, and its warm-up fits in `own`, which serve only their own run.

    It notices new files, so a running flow takes them up. If `lenient`, a fit that cannot be used is reported
    and passed over; otherwise it is an error.
    """

    def __init__(
        self,
        symbol: str,
        params: Path,
        own: Path | None = None,
        models: tuple[str, ...] = (BASELINE,),
        lenient: bool = False,
    ) -> None:
        self.symbol, self.models, self.lenient = symbol, models, lenient
        self.stored = _Listing(params / file_name(symbol), warm_ups=False)
        self.warm_ups, self.copies = (
            _Listing(own / file_name(symbol), w) if own else list for w in (True, False)
        )
        self.loaded: dict[_File, Fit] = {}  # the few that were asked for last
        self.unusable: set[_File] = set()

    def between(self, start: int, end: int, warm_ups: bool = True) -> list[Fit]:
        """The latest fit that serves at `start`, and those after it that end up to `end`, oldest first."""
        fits = []
        for file in sorted([*self.stored(), *(self.warm_ups() if warm_ups else ())], reverse=True):
            if file.end <= max(start, end) and (fit := self._load(file)):
                fits.append(fit)
                if fit.serves_from <= start:
                    break
        while len(self.loaded) > len(fits) + SPARE_FITS:
            del self.loaded[next(iter(self.loaded))]
        return fits[::-1]

    def by_id(self, fit_id: str) -> Fit | None:
        """For a forecast that has gone out, whose fit may have been replaced since."""
        if known := [(file, fit) for file, fit in self.loaded.items() if fit.id == fit_id]:
            return self._load(known[-1][0])
        files = (*self.copies(), *self.warm_ups(), *self.stored())
        named = (self._load(file) for file in files if iso_time(file.end) in fit_id)
        if not (fit := next((fit for fit in named if fit and fit.id == fit_id), None)):
            log.warning("%s: the fit %s is gone, so its last forecasts are not scored", self.symbol, fit_id)
        return fit

    def _load(self, file: _File) -> Fit | None:
        if file in self.unusable:
            return None
        try:
            fit = self.loaded.pop(file, None) or load_fit(Path(file.path), self.models)
            # The name decides which orders a fit may predict, so a renamed file could see its own test data.
            if fit.end != file.end:
                raise InputError(
                    f"{file.path}: its data end at {iso_time(fit.end)}, not as its name says. {_REMEDY}"
                )
        except InputError as error:
            if not self.lenient:
                raise
            self.unusable.add(file)
            log.warning("%s. The previous fit stays in force", error)
            return None
        self.loaded[file] = fit
        return fit


def _end_of(name: re.Match[str]) -> int:
    return int(datetime.fromisoformat(f"{name[1]}Z").timestamp()) * SECOND + int(name[2] or 0)
