"""The symbols of Databento's instrument ids, which hold only from one UTC date to another."""

import json
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from tickratio.engine.errors import InputError
from tickratio.replay.files.source import explaining_damage
from tickratio.replay.tables.dates import DAY, parse_date

NO_END = 10**6


class Interval(NamedTuple):
    instrument_id: str
    symbol: str
    start: int = 0  # days since the epoch
    end: int = NO_END  # the first day on which it no longer holds; without one, until the id's next interval


class Symbology:
    def __init__(self, intervals: Iterable[Interval] = ()) -> None:
        self._by_id: dict[str, list[Interval]] = {}
        for interval in intervals:
            self._by_id.setdefault(interval.instrument_id, []).append(interval)
        # With one pair of id and symbol there is nothing to confuse, whatever the dates.
        self.pairs = len({interval[:2] for own in self._by_id.values() for interval in own})

    def symbols(self, instrument_id: str, day: int) -> list[str]:
        own = self._by_id.get(instrument_id, [])
        if self.pairs > 1:
            own = [interval for interval in own if interval.start <= day < interval.end]
            newest = max((interval.start for interval in own), default=0)
            own = [interval for interval in own if interval.end != NO_END or interval.start == newest]
        return sorted({interval.symbol for interval in own})


def interval_of(asked: str, answer: str, start: int, end: int, asked_for_ids: bool) -> Interval:
    """A request maps symbols to ids, or ids to symbols."""
    return Interval(asked, answer, start, end) if asked_for_ids else Interval(answer, asked, start, end)


def symbology_beside(file: str) -> Symbology:
    """From the symbology.json of a batch download, which may still be in its zip."""
    path = Path(file).with_name("symbology.json")
    with explaining_damage(str(path)):
        archive = next((folder for folder in path.parents if folder.is_file()), None)
        if archive and zipfile.is_zipfile(archive):
            with zipfile.ZipFile(archive) as members:
                name = path.relative_to(archive).as_posix()
                text = members.read(name) if name in members.namelist() else None
        else:
            text = path.read_bytes() if path.is_file() else None
    if text is None:
        return Symbology()

    def day(date: str | None) -> int:
        return parse_date(date, None) // DAY if date else NO_END

    try:
        stated = json.loads(text)
        for_ids = stated.get("stype_out", "instrument_id") != "instrument_id"
        return Symbology(
            interval_of(asked, str(span["s"]), day(span["d0"]), day(span.get("d1")), for_ids)
            for asked, spans in stated["result"].items()
            for span in spans
            if span["s"]
        )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path} is not as Databento writes it: download it again, or move it away"
        ) from None
