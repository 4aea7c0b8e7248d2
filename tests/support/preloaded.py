"""What the fork server of `background` loads once."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from tickratio.cli import inputs, main  # noqa: F401
from tickratio.flows.live import flow  # noqa: F401
from tickratio.flows.processor.precompile import precompile

precompile()
