"""The Bytewax dataflows, the run folder and the store of fits."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tickratio.flows.frames import replay_frames

__all__ = ["replay_frames"]

NEEDS_BYTEWAX = (
    "the flows need Bytewax, which has builds only for Python 3.11 and 3.12 (on Linux, with glibc 2.31 or "
    "later). Install tickratio in one of those, as with `uv venv --python 3.12`. The estimators, "
    "tickratio.Forecaster, tickratio.Run and tickratio.features work without it"
)


def __getattr__(name: str) -> Any:
    if name in __all__:  # loaded on first use, so that reading a run folder does not import Bytewax
        try:
            from tickratio.flows.frames import replay_frames
        except ModuleNotFoundError as error:
            if (error.name or "").partition(".")[0] != "bytewax":
                raise
            raise ModuleNotFoundError(NEEDS_BYTEWAX, name="bytewax") from None
        return replay_frames
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
