"""Where the pages' files are."""

from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).with_name("static")
TEMPLATES = Path(__file__).with_name("templates")


def plotly_script() -> Path:
    """Found without importing Plotly, which is slow."""
    spec = find_spec("plotly")
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"
