"""The store of fits: a folder for each stock, and a JSON file for each fit, named by the end of its data.

Only the files directly in a stock's folder are used. The others stay, so that any forecast can be traced.
"""

import logging
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import orjson

from tickratio.engine.errors import InputError
from tickratio.engine.groups import Group
from tickratio.engine.market import MILLISECOND, SECOND, iso_time
from tickratio.engine.models.fit import FIT_FORMAT, Fit
from tickratio.engine.models.fit_checks import check_document
from tickratio.engine.records import FOREVER
from tickratio.engine.settings import BASELINE
from tickratio.store.files import file_name, read_json, write_json

log = logging.getLogger("tickratio")

_NAME = re.compile(r"(\d{4}-\d\d-\d\dT\d{6})(?:\.(\d{9}))?Z(-warmup)?(-r\d+)?\.json")
_DAY = 86_400 * SECOND
SPARE_FITS = 2  # kept in memory beside those in force
REPLACED = "replaced"  # in a stock's folder: the fits that others took the place of
_REMEDY = "Delete it, or run `tickratio fit` again"


class FitStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, symbol: str, end: int, kind: str = "session") -> Path:
        suffix = "-warmup" if kind == "warmup" else ""
        return self.folder / file_name(symbol) / f"{iso_time(end).replace(':', '')}{suffix}.json"

    def save(self, document: dict[str, Any], durable: bool = True, scratch: Path | None = None) -> Path:
        path = self.path(document["symbol"], document["end_ns"], document["kind"])
        if path.exists() and readable_fit(path).get("id") not in (None, document["id"]):
            _keep_replaced(path)
        write_json(path, document, durable, scratch)
        return path

    def publish(self, document: dict[str, Any]) -> dict[str, Any]:
        """Stores a fit in place of any other of its session and hours. Returns it, with an id of its own."""
        path, usual = self.path(document["symbol"], document["end_ns"]), document["id"]
        alike = {each: readable_fit(each) for each in path.parent.glob(f"**/{path.stem}*.json")}
        taken = {other.get("id") for other in alike.values()}
        document = orjson.loads(orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY))
        if path in alike and alike[path] == document | {"id": alike[path].get("id")}:
            document = alike[path]
        else:
            ids = (f"{usual}-r{revision}" if revision > 1 else usual for revision in count(1))
            document["id"] = next(name for name in ids if name not in taken)
            self.save(document)
        # A corrected day may end at another tick.
        for file in _Listing(path.parent, warm_ups=False)():
            if 0 < abs(file.end - document["end_ns"]) < _DAY and _repeats(
                document, readable_fit(Path(file.path))
            ):
                _keep_replaced(Path(file.path))
                Path(file.path).unlink()
        return document

    def symbols(self) -> list[str]:
        folders = (path for path in self.folder.iterdir() if any(path.glob("[0-9]*Z.json")))
        return sorted(unquote(folder.name) for folder in folders)

    def ends(self, symbol: str) -> list[tuple[int, bool, Path]]:
        """For each of a stock's fits, oldest first: its end, whether it is no warm-up, and its file."""
        listings = (_Listing(self.folder / file_name(symbol), warm_ups) for warm_ups in (False, True))
        return sorted((f.end, f.is_session, Path(f.path)) for listing in listings for f in listing())

    def documents(self, symbol: str, latest: int | None = None) -> list[dict[str, Any]]:
        """A stock's fits, or its `latest` few, oldest first. Warm-up fits are among them."""
        paths = sorted((self.folder / file_name(symbol)).glob("[0-9]*.json"), reverse=True)[:latest]
        return sorted(map(read_fit, paths), key=lambda document: document["end_ns"])

    def newest(self, lenient: bool = False) -> Fit | None:
        """If `lenient`, damaged fits are passed over, so that they can be made again."""
        return _first_fit(self._newest_first(), lenient)

    def groups(self) -> list[Group]:
        """Return those of each stock's newest fit."""
        return _groups_of(self._newest_first())

    def newest_settings(self, lenient: bool = False) -> dict[str, Any]:
        paths = self._newest_first()
        newest = _first_fit(paths, lenient)
        return settings_of([newest]) | {"related": _groups_of(paths)} if newest else {}

    def _newest_first(self) -> list[Path]:
        return sorted(self.folder.glob("*/[0-9]*Z.json"), key=lambda path: path.name, reverse=True)


def _first_fit(paths: list[Path], lenient: bool) -> Fit | None:
    return next((load_fit(path) for path in paths if not lenient or readable_fit(path)), None)


def _groups_of(newest_first: list[Path]) -> list[Group]:
    by_stock = {path.parent: path for path in reversed(newest_first)}
    # A whole market has thousands of fits, and mostly no groups, so only those with one are parsed.
    return _groups_in(readable_fit(path) for path in by_stock.values() if b'"group"' in path.read_bytes())


def _groups_in(documents: Iterable[dict[str, Any]]) -> list[Group]:
    """Return the groups that these fits record. Of two that share a book, the newer fit's stands."""
    groups, taken = [], set[str]()
    for document in sorted(filter(None, documents), key=lambda document: -document["end_ns"]):
        if (group := document.get("group")) and taken.isdisjoint(group):
            groups.append(tuple(group))
            taken.update(group)
    return groups


def settings_of(params: Path | list[Fit] | None) -> dict[str, Any]:
    """Those of the most recent fit, as fields of Settings."""
    if not isinstance(params, list):
        return FitStore(params).newest_settings() if params else {}
    fit = max(params, key=lambda fit: fit.end)
    latency = round((fit.document.get("fitted_for_latency_ms") or 0) * MILLISECOND)
    return {
        "models": tuple(fit.document["models"]) or (BASELINE,),
        "latency": fit.horizons.latency if fit.horizons else latency,
        "horizons": fit.horizons.horizons if fit.horizons else (),
        "related": _groups_in(each.document for each in params if len(each.group) > 1),
        **fit.document.get("settings", {}),
    }


def readable_fit(path: Path) -> dict[str, Any]:
    """Empty for a damaged fit, which has served no forecast and may be written over."""
    try:
        return load_fit(path).document
    except InputError:
        return {}


def _repeats(new: dict[str, Any], old: dict[str, Any]) -> bool:
    """An earlier release noted no hours: its fit gives way if it would hide the new one."""
    same_hours = old["hours"] == new.get("hours") if "hours" in old else old.get("end_ns", 0) > new["end_ns"]
    return same_hours and old["sessions"][-1] == new["sessions"][-1]


def _keep_replaced(path: Path) -> None:
    document = read_fit(path)
    revision = re.search(r"-r\d+$", document["id"])
    write_json(path.parent / REPLACED / f"{path.stem}{revision[0] if revision else ''}.json", document, True)


def check_folder(params: Path) -> Path:
    if not params.is_dir():
        raise InputError(f"there is no folder {params}: give the --params of `tickratio fit`")
    return params


def store_in(path: Path) -> Path:
    """Return the folder of fits that a user has named, be it by its run folder."""
    return path / "fits" if (path / "run.json").is_file() else check_folder(path)


def read_fit(path: Path) -> dict[str, Any]:
    document = read_json(path, FIT_FORMAT, _REMEDY)
    with _explaining_damage(path):
        check_document(document)
    return document


def load_fit(path: Path, models: tuple[str, ...] = (BASELINE,)) -> Fit:
    """By default with no model to run, so that it needs no plugin."""
    try:
        document = read_fit(path)
    except OSError as error:
        raise InputError(f"cannot read the fit {path}: {error.strerror}") from None
    with _explaining_damage(path, but=InputError):  # such as a model that it lacks
        return Fit(document, models)


@contextmanager
def _explaining_damage(path: Path, but: type[Exception] | tuple[()] = ()) -> Iterator[None]:
    try:
        yield
    except but:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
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
        self.replaced = folder.name == REPLACED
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
                        if name and bool(name[3]) == self.warm_ups and (self.replaced or not name[4])
                    ]
        except (FileNotFoundError, NotADirectoryError):
            self.listed_at = None  # no fit yet; or the store is away for a moment, and the loaded ones serve
            if self.files and any(Path(self.folder).parent.glob("*")):
                self.files = []
        return self.files


class StockFits:
    """One stock's fits in the store `params`, and its warm-up fits in `own`, which serve only their own run.

    It notices new files, so a running flow takes them up. If `lenient`, as under `live`, it logs each
    change, and a fit that cannot be used is reported and passed over; otherwise that is an error.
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
        self.unusable: dict[_File, str] = {}  # with the reason
        self.replaced = _Listing(params / file_name(symbol) / REPLACED, warm_ups=False)
        self.listed = self.stored() if lenient else []

    def between(self, start: int, end: int, warm_ups: bool = True) -> list[Fit]:
        """The latest fit that serves at `start`, and those after it that end up to `end`, oldest first."""
        fits = []
        for file in sorted([*self.look(), *(self.warm_ups() if warm_ups else ())], reverse=True):
            if file.end <= max(start, end) and (fit := self._load(file)):
                fits.append(fit)
                if fit.serves_from <= start:
                    break
        while len(self.loaded) > len(fits) + SPARE_FITS:
            del self.loaded[next(iter(self.loaded))]
        return fits[::-1]

    def next_end(self, after: int) -> int:
        """Return the end of the first fit that ends later, or FOREVER. `between` has listed the files."""
        files = (*self.stored.files, *self.warm_ups())
        return min((file.end for file in files if file.end > after), default=FOREVER)

    def by_id(self, fit_id: str) -> Fit | None:
        """For a forecast that has gone out, whose fit may have been replaced since."""
        if known := [(file, fit) for file, fit in self.loaded.items() if fit.id == fit_id]:
            return self._load(known[-1][0])
        files = (*self.copies(), *self.warm_ups(), *self.stored(), *self.replaced())
        named = (self._load(file) for file in files if iso_time(file.end) in fit_id)
        if not (fit := next((fit for fit in named if fit and fit.id == fit_id), None)):
            log.warning("%s: the fit %s is gone, so its last forecasts are not scored", self.symbol, fit_id)
        return fit

    def look(self) -> list[_File]:
        """Lists the store, which costs little if it has not changed."""
        if (stored := self.stored()) is not self.listed and self.lenient:
            self._log_changes(stored)
        return stored

    def _log_changes(self, stored: list[_File]) -> None:
        before, self.listed = set(self.listed), stored
        paths = {file.path for file in stored}
        for file in sorted(before.difference(stored)):
            known = self.loaded.get(file)
            name, what = known.id if known else file.path, "replaced" if file.path in paths else "removed"
            log.info("%s: the fit %s was %s, and is no longer used", self.symbol, name, what)
        for file in sorted(set(stored) - before):
            if fit := self._load(file):
                since = iso_time(fit.serves_from)
                log.info("%s: the fit %s was added, for the ticks from %s", self.symbol, fit.id, since)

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
            self.unusable[file] = str(error)
            log.warning("%s. The previous fit stays in force", error)
            return None
        self.loaded[file] = fit
        return fit


def _end_of(name: re.Match[str]) -> int:
    return int(datetime.fromisoformat(f"{name[1]}Z").timestamp()) * SECOND + int(name[2] or 0)
