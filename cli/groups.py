"""Lets commands share options: a parameter whose type is a dataclass stands for all of its fields."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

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
    """Also adds --config. A field with `metadata={"table": True}` gets the file's table of that name.

    A parameter `given` gets the options that the user has set, on the command line or in that file.
    """
    groups: dict[str, type] = {}
    flat = [inspect.Parameter("context", _KEYWORD, annotation=typer.Context)]
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            options = (field for field in dataclasses.fields(groups[name]) if not field.metadata)
            flat += [
                inspect.Parameter(f.name, _KEYWORD, default=_default(f), annotation=f.type) for f in options
            ]
        elif name != "given":
            flat.append(parameter.replace(kind=_KEYWORD))
    flat.append(inspect.Parameter("config", _KEYWORD, default=None, annotation=Config))

    @wraps(command)
    def run(context: typer.Context, config: Path | None, **values: Any) -> None:
        chosen = {n: v for n, v in values.items() if context.get_parameter_source(n).name != "DEFAULT"}  # type: ignore[union-attr]
        built = {
            name: group(
                **{
                    f.name: context.meta.get(f.name) if f.metadata else values.pop(f.name)
                    for f in dataclasses.fields(group)
                }
            )
            for name, group in groups.items()
        }
        command(
            **values,
            **built,
            **({"given": chosen} if "given" in inspect.signature(command).parameters else {}),
        )

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


def _default(field: dataclasses.Field) -> Any:
    return inspect.Parameter.empty if field.default is dataclasses.MISSING else field.default
