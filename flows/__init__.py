"""The flows that drive the core, and their sources and sinks."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tickratio.flows.frames import replay_frames

__all__ = ["replay_frames"]


def __getattr__(name: str) -> Any:
    if name in __all__:  # loaded on first use, so that the command line need not wait for numba
        from tickratio.flows.frames import replay_frames

        return replay_frames
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
