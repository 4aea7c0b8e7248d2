"""Writes results into docs/performance.md, and the README's headline figures from that page."""

import re
from typing import NamedTuple

from measuring import ROOT, YES_OR_NO, Row

PAGE, README = ROOT / "docs" / "performance.md", ROOT / "README.md"
HEAD = "| job | ours | peer | peer's | ratio | target | note |\n|---|--:|---|--:|--:|--:|---|\n"
_MISSED = " **missed**"
_HEADLINE = re.compile(r"(?<=<!-- speed -->\n).*?(?=<!-- /speed -->)", re.DOTALL)


class Line(NamedTuple):
    job: str
    ours: str
    peer: str
    theirs: str
    ratio: str
    target: str
    note: str

    @classmethod
    def of(cls, row: Row) -> "Line":
        ratio = row.ours / row.theirs
        target = ""
        if row.limit is not None:
            target = _ratio(row.limit) + _MISSED * bool(ratio > row.limit)
        if row.least is not None:
            target = ("yes" if row.unit == YES_OR_NO else _ratio(row.least)) + _MISSED * bool(
                ratio < row.least
            )
        if row.unit == YES_OR_NO:
            return cls(row.job, "yes" if row.ours else "no", "", "", "", target, row.note)
        ours, theirs = (f"{float(f'{value:.3g}'):,g} {row.unit}" for value in (row.ours, row.theirs))
        return cls(row.job, ours, row.peer, theirs, _ratio(ratio), target, row.note)

    def __str__(self) -> str:
        return f"| {' | '.join(self)} |\n"


def record(group: str, lines: list[Line]) -> None:
    """In place of the table under the heading that names the group, if there is one."""
    page = _table(group).sub(lambda found: found[1] + HEAD + "".join(map(str, lines)), PAGE.read_text())
    PAGE.write_text(page)
    README.write_text(_HEADLINE.sub(lambda _: headline(page), README.read_text()))


def headline(page: str) -> str:
    def lines(*groups: str) -> list[Line]:
        tables = (_table(group).search(page)[2].splitlines()[2:] for group in groups)
        return [Line(*(cell.strip() for cell in text.split("|")[1:-1])) for rows in tables for text in rows]

    replays = lines("replay", "vendors", "parquet")
    ratios = [float(line.ratio) for line in replays if "stored fits" in line.job and line.peer == "pyarrow"]
    median, p99, _, prediction, *_ = lines("live-3000")
    return (
        f"The embedded forecaster takes {lines('forecaster')[0].ours} a tick. A replay with stored fits "
        f"takes {min(ratios):.1f} to {max(ratios):.1f} times as long as pyarrow needs merely to read\n"
        "the files, by format. With 3,000 simulated stocks at 20,000 ticks a second, `live` on one worker "
        f"has a median delay of {median.ours}, beside a bare\nconsumer's {median.theirs}. Its 99th "
        f"percentile is {p99.ours}, with a snapshot every 10 s. 99% of its scored predictions come within\n"
        f"{prediction.ours} of their orders. See [Performance](docs/performance.md).\n"
    )


def _table(group: str) -> re.Pattern[str]:
    return re.compile(rf"(^#+ [^\n]*\(`{group}`\)\n\n)((?:\|[^\n]*\n)+)", re.MULTILINE)


def _ratio(ratio: float) -> str:
    return f"{ratio:.2f}" if ratio >= 0.25 or ratio == 0 else f"1 / {1 / ratio:,.1f}"
