"""Lets commands share options: a parameter whose type is a dataclass stands for all of its fields."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, get_args

import typer

from tickratio.cli.config import read_config

_KEYWORD = inspect.Parameter.KEYWORD_ONLY


def _load_config(context: typer.Context, path: Path | None) -> None:
    if path:
        commands = context.find_root().command.commands.values()  # type: ignore[attr-defined]
        options = [p for command in commands for p in command.params if p.param_type_name == "option"]
        names = {option.name for option in options} - {"config"}
        context.default_map, tables = read_config(
            path, names, {option.name for option in options if option.multiple}
        )
        context.meta.update(tables)


Config = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.toml",
        is_eager=True,
        callback=_load_config,
        help="Settings from a file. Options override it.",
    ),
]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of its groups, and --config.

    A field with `metadata={"table": NAME}` is no option: it gets the config file's table of that name.
    """
    groups: dict[str, type] = {}
    flat = [inspect.Parameter("context", _KEYWORD, annotation=typer.Context)]
    for name, parameter in inspect.signature(command).parameters.items():
        group = parameter.annotation
        if isinstance(group, type) and dataclasses.is_dataclass(group):
            groups[name] = group
            options = inspect.signature(group).parameters
            flat += [_for_typer(options[f.name]) for f in dataclasses.fields(group) if not f.metadata]
        else:
            flat.append(_for_typer(parameter))
    flat.append(inspect.Parameter("config", _KEYWORD, default=None, annotation=Config))

    @wraps(command)
    def run(context: typer.Context, config: Path | None, **values: Any) -> None:
        built = {name: _take_group(group, values, context.meta) for name, group in groups.items()}
        command(**values, **built)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


def _for_typer(parameter: inspect.Parameter) -> inspect.Parameter:
    """Keep only the first type of a union. The others are for Python's callers."""
    kind, option = get_args(parameter.annotation)
    if isinstance(kind, UnionType):
        kind = get_args(kind)[0] | None
    return parameter.replace(kind=_KEYWORD, annotation=Annotated[kind, option])


def _take_group(group: type, values: dict[str, Any], tables: dict[str, Any]) -> Any:
    """Build a group, and take its options out of `values`."""
    fields = dataclasses.fields(group)
    return group(*(tables.get(f.metadata["table"]) if f.metadata else values.pop(f.name) for f in fields))
