import os
import subprocess
import sys

import pytest

CALLER = """
from called import constant
from tickratio.engine.compiled import kernel

@kernel
def caller():
    return constant()

print(caller())
"""


@pytest.mark.parametrize("decorator", ["small_kernel", "helper"])
def test_a_cached_kernel_notices_a_change_in_what_it_calls(tmp_path, decorator):
    (tmp_path / "caller.py").write_text(CALLER)
    for value in (1, 2):
        called = tmp_path / "called.py"
        called.write_text(
            f"from tickratio.engine.compiled import {decorator}\n@{decorator}\ndef constant(): return {value}"
        )
        os.utime(called, (value, value))
        printed = subprocess.check_output([sys.executable, "-B", "-c", "import caller"], cwd=tmp_path)
        assert int(printed) == value
