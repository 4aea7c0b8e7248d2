"""Large inputs for the benchmarks, in a temporary folder."""

import gzip
import os
import zipfile
from datetime import date, timedelta
from pathlib import Path

from tickratio.replay.simulation.simulator import simulate

DATA = Path(os.environ.get("TICKRATIO_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def has_market_data() -> bool:
    return (DATA / "expected.json").exists()


def repeated_tick_history(folder: Path, days: int, layout: str = "v2") -> Path:
    """The sample day of two stocks, again and again under later dates: 293,000 rows a day with depth."""
    folder.mkdir(parents=True)
    for source in sorted((DATA / "trth" / layout).glob("*.csv.gz")):
        text = gzip.decompress(source.read_bytes())
        for day in (str(date(2012, 6, 21) + timedelta(later)) for later in range(days)):
            packed = gzip.compress(text.replace(b"2012-06-21", day.encode()), compresslevel=6)
            (folder / source.name.replace("2012-06-21", day)).write_bytes(packed)
    return folder


def repeated_lean(folder: Path, weeks: int) -> Path:
    """The sample week of two stocks, again and again under later dates: 9.7 million rows a week."""
    for source in sorted((DATA / "lean").glob("*/*.zip")):
        (folder / source.parent.name).mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(source) as archive:
            (member,) = archive.namelist()
        for week in range(weeks):
            day = f"{date.fromisoformat(source.name[:8]) + timedelta(weeks=week):%Y%m%d}"
            # The member's name stands in the archive's headers, outside the compressed data.
            renamed = source.read_bytes().replace(member.encode(), (day + member[8:]).encode())
            (folder / source.parent.name / (day + source.name[8:])).write_bytes(renamed)
    return folder


def simulated(folder: Path, stocks: int, days: int, orders: int, one_file: bool = False) -> Path:
    """Five levels, and about 12 rows for each order."""
    simulate(folder, stocks=stocks, days=days, orders_per_day=orders, one_file=one_file)
    return folder
