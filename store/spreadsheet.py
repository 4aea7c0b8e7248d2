"""CSV files that a spreadsheet can open without running a symbol as a formula."""

import csv
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tickratio.store.files import replacing

# A cell also starts after a semicolon or a tab, where those are the spreadsheet's delimiters.
_FORMULA_START = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@'\uff1d\uff0b\uff0d\uff20])""")
_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?", re.ASCII)


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """The first row names the columns. With no rows, there is no file."""
    texts = ({name: _as_text(value) for name, value in row.items()} for row in rows)
    if not (first := next(texts, None)):
        path.unlink(missing_ok=True)
        return
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(first))
        writer.writeheader()
        writer.writerow(first)
        writer.writerows(texts)


def _as_text(value: Any) -> Any:
    """An apostrophe marks text. One that was there already gets another, so that no two texts become one."""
    return (
        _FORMULA_START.sub("'", value) if isinstance(value, str) and not _NUMBER.fullmatch(value) else value
    )
