"""The layout of a run folder, and the rules for starting, resuming and replacing one."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import orjson

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.settings import Settings
from tickratio.engine.state import STATE_FORMAT
from tickratio.store.files import file_name, read_json, write_json
from tickratio.store.migrations.documents import migrate

RUN_FORMAT = 4  # of run.json and of every other JSON file and table in the folder, fits apart


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest_file, self.accuracy_file = path / "run.json", path / "accuracy.json"
        self.reading_file, self.dead_letters = path / "reading.json", path / "dead-letters"
        self.report_file = path / "report.html"
        self.orders = path / "orders"
        self.predictions = path / "predictions"
        self.forecasts, self.published = path / "forecasts", path / "published"
        self.horizons, self.quotes = path / "horizons", path / "quotes"
        self.views, self.guesses = path / "views", path / "guesses"
        self.related = path / "related"
        self.first_orders = path / "orders-format-1"  # as they were, if resuming that format changed them
        self.fits, self.stocks, self.health = path / "fits", path / "stocks", path / "health"
        self.sessions, self.scores, self.refits = path / "sessions", path / "scores", path / "refits"
        self.inputs, self.checkpoints = path / "inputs", path / "checkpoints"
        self.set_aside = path / "set-aside"  # rows that a resume rolled back, and whose ticks were gone
        self.incoming, self.warm_up, self.given_fits = (
            path / ".incoming",
            path / ".warm-up",
            path / "given-fits",
        )
        self.recovery, self.scratch, self.locks = path / "recovery", path / ".scratch", path / ".locks"

    def exists(self) -> bool:
        return self.manifest_file.is_file()

    def is_blank(self) -> bool:
        """Nothing has come of it yet, or is on its way in."""
        signs = self.health, self.stocks, self.sessions, self.incoming / "step.json"
        return not (any(path.exists() for path in signs) or self.has_orders())

    def has_orders(self) -> bool:
        return any(self.orders.glob("*_*_*.parquet"))

    def manifest(self) -> dict[str, Any]:
        if not self.exists():
            raise InputError(f"{self.path} is not a run folder (it has no run.json): give the --out of a run")
        return self.read(self.manifest_file)

    @cached_property
    def simulated(self) -> bool:
        return bool(self.manifest()["simulated"])

    def processes(self) -> list[dict[str, Any]]:
        """Each one's last heartbeat."""
        return [self.read(path) for path in sorted(self.health.glob("process-*.json"))]

    def save_manifest(self, manifest: dict[str, Any]) -> None:
        write_json(self.manifest_file, manifest | {"format": RUN_FORMAT}, True, self.scratch)

    def settings(self) -> Settings:
        stored = self.manifest()["settings"]
        stored.pop("fit_as_published", None)  # of format 1; every fit now has both sets of coefficients
        lists = {key: tuple(value) for key, value in stored.items() if isinstance(value, list)}
        return Settings(**(stored | lists | {"market": Market(**stored["market"])}))

    def read(self, path: Path) -> dict[str, Any]:
        """Read one of the folder's documents, in today's format whichever release wrote it."""
        remedy = "Restore it from a copy, or run again into a new folder"
        document = read_json(path, RUN_FORMAT, remedy)
        place = path.relative_to(self.path).parts[0]
        try:
            migrate(document, place)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{path}: the file is damaged ({error!r}). {remedy}") from None
        return document

    def write(self, path: Path, document: dict[str, Any], indent: bool = True) -> None:
        write_json(path, {"format": RUN_FORMAT, **document}, scratch=self.scratch, indent=indent)

    def stock_file(self, symbol: str) -> Path:
        return self.stocks / f"{file_name(symbol)}.json"

    def stock_documents(self) -> list[dict[str, Any]]:
        """Return each stock's latest status, by symbol."""
        return sorted(map(self.read, self.stocks.glob("*.json")), key=lambda stock: stock["symbol"])

    def day_file(self, folder: Path, symbol: str, session: str) -> Path:
        """A stock's file for one session in `sessions`, `scores` or `refits`."""
        return folder / file_name(symbol) / f"{session}.json"

    def days(
        self, folder: Path, symbol: str | None = None, latest: int | None = None
    ) -> list[dict[str, Any]]:
        """The documents in `sessions`, `scores` or `refits`, by stock and date; or a stock's latest."""
        found = (folder / file_name(symbol)).glob("*.json") if symbol else folder.glob("*/*.json")
        paths = sorted(found, reverse=True)[:latest]
        return sorted(map(self.read, paths), key=lambda day: (day["symbol"], day["session"]))

    @contextmanager
    def lock(self, name: str, wait: float = 0) -> Iterator[None]:
        """The system frees a lock when its process dies, so a crash leaves none behind."""
        from filelock import SoftFileLock, Timeout

        from tickratio.engine.file_lock import file_lock

        lock = file_lock(self.locks / name)
        try:
            lock.acquire(timeout=wait)
        except Timeout:
            remedy = "stop it, or use another --out"
            if isinstance(lock, SoftFileLock):
                remedy += f". If it has died, remove {lock.lock_file}"
            raise InputError(f"another process is writing to {self.path}: {remedy}") from None
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def held(self) -> Iterator[None]:
        """By this process alone."""
        try:
            ours = (self.locks, self.scratch, self.incoming)
            if self.path.exists() and not self.exists() and any(p not in ours for p in self.path.iterdir()):
                raise InputError(f"{self.path} holds other files and is not a run folder: use another --out")
            self.locks.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot use {self.path} as a run folder: {error.strerror}. Use another --out"
            ) from None
        with self.lock("run"):
            # The workers of a run whose main process was killed take a moment to follow it.
            for other in self.locks.glob("process-*"):
                with self.lock(other.name.partition(".")[0], wait=10):
                    pass
            shutil.rmtree(self.scratch, ignore_errors=True)
            self.scratch.mkdir()
            yield

    @contextmanager
    def claim(
        self, manifest: dict[str, Any], overwrite: bool = False, takes_blank: bool = False
    ) -> Iterator[bool]:
        """Holds the folder for a run. Yields True if it resumes one, which needs the same `fixed` entries."""
        with self.held():
            if takes_blank and self.is_blank():
                self._clear(but="incoming")
            elif overwrite:
                self._clear()
            if resumed := self.exists():
                self.check_resumable(manifest)
            else:
                self.save_manifest(manifest)
            self.simulated = manifest["simulated"]
            yield resumed

    def check_resumable(self, manifest: dict[str, Any]) -> None:
        stored, wanted = self.manifest(), orjson.loads(orjson.dumps(manifest))
        remedy = "use another --out, or --overwrite to replace it"
        if not (stored["state_format"] and wanted["state_format"]):
            resume = "; resume it with --recover" if stored["state_format"] else ""
            resume += "; add to it with --append" * (stored["command"] == wanted["command"] == "replay")
            raise InputError(f"{self.path} already holds a run: {remedy}{resume}")
        if stored["state_format"] > STATE_FORMAT:
            raise InputError(
                f"the recovery state in {self.path} is from a newer tickratio: upgrade tickratio"
            )
        # Settings that the run's release did not have count as their defaults.
        stored["settings"] = orjson.loads(orjson.dumps(self.settings()))
        before, now = ({"command": m["command"], **m["settings"], **m["fixed"]} for m in (stored, wanted))
        check_same(f"cannot resume {self.path}", before, now, f"Restore the settings, {remedy}")

    def _clear(self, but: str = "") -> None:
        """Removes the run, and leaves whatever else the user has put beside it. The manifest goes last."""
        folders = [
            path
            for name, path in vars(self).items()
            if name not in ("path", "locks", "scratch", "simulated", but) and path.is_dir()
        ]
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
        for file in (self.accuracy_file, self.reading_file, self.report_file, self.manifest_file):
            file.unlink(missing_ok=True)


def manifest_of(
    command: str, settings: Settings, *, recover: bool, simulated: bool, fixed: dict[str, Any]
) -> dict[str, Any]:
    """`fixed` holds whatever else a resumed run may not change. It must hold no secrets."""
    return {
        "command": command,
        "simulated": simulated,
        "state_format": STATE_FORMAT if recover else None,
        "settings": asdict(settings),
        "fixed": fixed,
    }


def check_same(refusal: str, before: dict[str, Any], now: dict[str, Any], remedy: str) -> None:
    if changes := [key for key in before if _stated(before[key]) != _stated(now.get(key))]:
        told = (f"{key} was {_brief(before[key])} and is now {_brief(now.get(key))}" for key in changes)
        raise InputError(f"{refusal}: {'; '.join(told)}. {remedy}")


def _stated(value: Any) -> Any:
    """Without the options that are not given, since a later release may have more."""
    return (
        {key: item for key, item in value.items() if item is not None} if isinstance(value, dict) else value
    )


def _brief(value: Any) -> str:
    text = orjson.dumps(value).decode()
    return text if len(text) <= 120 else f"{text[:117]}..."
