"""From the options for models, as the commands and Python give them, to fields of `Settings`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tickratio.engine.covariates.plugins import load_plugins
from tickratio.engine.models.kinds import expand_models
from tickratio.engine.settings import DEFAULT_MODELS, Settings


def model_fields(
    usual: Mapping[str, Any] | None, models: Sequence[str], plugins: Sequence[str], **given: Any
) -> dict[str, Any]:
    """What is not given, or None, is as `usual`: in the stored fits, or in the run. Loads the plugins."""
    usual = usual or {}
    plugins = tuple(str(Path(p).resolve()) if p.endswith(".py") else p for p in plugins)
    load_plugins(plugins := plugins or tuple(usual.get("plugins", ())))
    fields = {
        name: usual.get(name, getattr(Settings, name)) if value is None else value
        for name, value in given.items()
    }
    return fields | {
        "models": expand_models(models or usual.get("models") or DEFAULT_MODELS),
        "plugins": plugins,
        "horizons": tuple(fields["horizons"]),
    }
