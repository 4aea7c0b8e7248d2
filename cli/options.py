"""The files that several commands take and write. The options that they share are in `flows/options.py`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from tickratio.engine.errors import InputError

Paths = Annotated[list[str], Argument(metavar="PATH...", help="Tick files, folders, globs or archives.")]


def check_new_file(out: Path, overwrite: bool, option: str = "--out") -> None:
    if out.is_dir():
        raise InputError(f"{out} already exists, as a folder: give the name of a file")
    if out.exists() and not overwrite:
        raise InputError(f"{out} already exists: use another {option}, or --overwrite to replace it")
