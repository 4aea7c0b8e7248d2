"""The user's own covariates: Python functions of a `Context`, on a slower path than the built-in ones."""

import ast
import hashlib
import importlib
import importlib.util
import inspect
import re
import sys
import textwrap
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from tickratio.engine.covariates import extended, paper  # noqa: F401  (they register the built-in names)
from tickratio.engine.covariates.context import Context
from tickratio.engine.covariates.register import SYMMETRY
from tickratio.engine.errors import InputError

Definition = Callable[[Context], np.ndarray]

PLUGINS: dict[str, Definition] = {}
CUSTOM: dict[str, Any] = {}  # the classes of `@model`
_LOADED_WITH: dict[Definition, str] = {}  # the plugin whose import registered a covariate


class PluginError(InputError):
    """The user's code failed."""


def covariate(definition: Definition) -> Definition:
    """Registers a function of a `Context` under its own name, for use as in `marked-extended+NAME`.

    >>> import tickratio
    >>> from tickratio.engine import covariate
    >>> @covariate
    ... def bid_share(context):
    ...     return context.bid_sizes.sum(axis=0) / (context.bid_sizes + context.ask_sizes).sum(axis=0)
    >>> [fit] = tickratio.fit("runs/demo-ticks/SIMA.PA-2015-01-05*", models="ratio-1+bid_share")
    >>> fit.document["models"]["ratio-1+bid_share"]["classes"]["covariates"]
    ['Z0', 'Z1', 'bid_share']
    """
    name = definition.__name__
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or name in SYMMETRY:
        raise InputError(f"cannot register a covariate named {name!r}: give the function another name")
    PLUGINS[name] = definition
    return definition


def check_covariate(name: str) -> None:
    if name not in SYMMETRY and name not in PLUGINS:
        raise InputError(f"no covariate is named {name!r}: load the module that registers it with --plugin")


def plugin_values(name: str, context: Context) -> np.ndarray:
    check_covariate(name)
    try:
        values = np.asarray(context.computed(PLUGINS[name]), np.float64)
    except Exception as error:
        raise PluginError(f"the covariate {name} failed ({type(error).__name__}: {error})") from error
    if values.shape != (len(context),) or not np.isfinite(values).all():
        raise PluginError(
            f"the covariate {name} must return one finite number for each of the {len(context)} instants; it "
            f"returned shape {values.shape} with {np.count_nonzero(~np.isfinite(values))} NaN or infinite"
        )
    return values


@cache
def fingerprint(definition: Any) -> str:
    """A digest of a function or class, with the constants and functions of its module that it uses.

    Comments, docstrings and layout do not count.
    """
    return hashlib.sha256(_described(definition, set()).encode()).hexdigest()[:16]


def _described(definition: Any, seen: set[str]) -> str:
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(definition)))
    except (OSError, TypeError, SyntaxError):  # typed at a prompt
        if inspect.isclass(definition):  # in a notebook, its methods still have their source
            members = (getattr(member, "__func__", member) for member in vars(definition).values())
            return "\n".join(_described(member, seen) for member in members if inspect.isfunction(member))
        code = getattr(definition, "__code__", None)
        return repr(
            code and (code.co_code, code.co_names, [c for c in code.co_consts if not inspect.iscode(c)])
        )
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
            node.body = node.body[1:] or [ast.Pass()]
    parts, module = [ast.unparse(tree)], vars(sys.modules.get(definition.__module__, ast))
    for name in sorted({node.id for node in ast.walk(tree) if isinstance(node, ast.Name)} - seen):
        seen.add(name)
        value = module.get(name)
        if isinstance(value, np.ndarray):
            value = value.tolist()  # the text of a long array leaves out its middle
        if isinstance(value, int | float | str | tuple | list | dict):
            parts.append(f"{name}={re.sub(r' at 0x[0-9a-f]+', '', repr(value))}")
        elif callable(value) and getattr(value, "__module__", None) == definition.__module__:
            parts.append(_described(value, seen))
    return "\n".join(parts)


def covariates_of(plugins: Sequence[str]) -> list[str]:
    """Those that these plugins brought, and those that the running script or notebook defines."""
    modules = ("__main__", *map(_module_name, plugins))
    return [
        name
        for name, code in PLUGINS.items()
        if code.__module__ in modules or _LOADED_WITH.get(code) in plugins
    ]


def _module_name(plugin: str) -> str:
    return f"tickratio_plugin:{Path(plugin).resolve()}" if plugin.endswith(".py") else plugin


def load_plugins(plugins: Sequence[str]) -> None:
    """Imports the user's modules, given by name or as .py files, so that they register what they define."""
    for plugin in plugins:
        before = dict(PLUGINS)
        try:
            if not plugin.endswith(".py"):
                importlib.import_module(plugin)
            elif (name := _module_name(plugin)) not in sys.modules:
                spec = importlib.util.spec_from_file_location(name, plugin)
                assert spec is not None
                assert spec.loader is not None
                sys.modules[name] = importlib.util.module_from_spec(spec)
                spec.loader.exec_module(sys.modules[name])
        except Exception as error:
            sys.modules.pop(_module_name(plugin), None)
            cause = f"{type(error).__name__}: {error}"
            raise InputError(
                f"cannot load the plugin {plugin} ({cause}): give a .py file or a module"
            ) from error
        _LOADED_WITH.update({code: plugin for name, code in PLUGINS.items() if before.get(name) is not code})
    # Now, before a file is edited under a long run, or a cache in it fills.
    for definition in (*PLUGINS.values(), *CUSTOM.values()) if plugins else ():
        fingerprint(definition)
