"""The config file: any option by its long name, and the tables [columns] and [kafka]."""

import codecs
from pathlib import Path
from typing import Any

from tickratio.engine.errors import InputError

TABLES = ("columns", "kafka")


def read_config(path: Path, options: set[str], repeatable: set[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options, as they would be typed, and the tables. `options` names those of every command."""
    import difflib
    import tomllib

    try:
        document = tomllib.loads(_decoded(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"cannot read the config file {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write lines such as hours = "09:30-16:00"'
        ) from None

    values: dict[str, Any] = {}
    for key, value in document.items():
        name = key.strip().lower().replace("-", "_")
        if name not in options and name not in TABLES:
            close = difflib.get_close_matches(name, [*options, *TABLES], 1)
            remedy = (
                f"did you mean {close[0]}?" if close else "use the long name of an option, without its dashes"
            )
            raise InputError(f"{path}: unknown setting {key!r}: {remedy}")
        if name in values:
            raise InputError(f"{path}: {key} is set twice, in two spellings. Keep one")
        items = value if isinstance(value, list) else [value]
        if name == "related":  # its groups may be lists
            items = [",".join(map(str, item)) if isinstance(item, list) else item for item in items]
        if name in TABLES:
            if not isinstance(value, dict):
                raise InputError(f"{path}: {key} must be a table, headed [{name}]")
            values[name] = value
        elif not all(isinstance(item, str | int | float) for item in items):
            raise InputError(
                f"{path}: {key} must be a number, true or false, a text in quotes, or a list of texts"
            )
        else:
            texts = [str(item).strip() for item in items]
            values[name] = texts if name in repeatable else ",".join(texts)
    return values, {name: values.pop(name) for name in TABLES if name in values}


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    return data.decode("utf-8-sig")
