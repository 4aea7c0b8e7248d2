import subprocess
import sys

import pytest

CALLER = """
from kernels.called import constant
from tickratio.engine.compiled import kernel

@kernel
def caller():
    return constant()

print(caller(), sum(caller.stats.cache_hits.values()))
"""
CALLED = """
from kernels.constants import VALUE
from tickratio.engine.compiled import {0}

@{0}
def constant():
    return VALUE
"""
NEIGHBOUR = """
import gc, logging, os, signal, sys, threading
import numba, numpy, pyarrow
from numba.experimental import jitclass

def of_the_process():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    config = {name: value for name, value in vars(numba.config).items() if name.isupper()}
    return dict(os.environ), gc.get_threshold(), sys.getswitchinterval(), handlers, config, numpy.geterr()

before = of_the_process()
from tickratio import Forecaster, Run, features
from tickratio.engine import fit_hawkes
from tickratio.flows import replay_frames

@jitclass([("count", numba.int64)])
class Counter:
    def __init__(self):
        self.count = 7

assert Counter().count == 7
assert of_the_process() == before
assert not logging.root.handlers and threading.active_count() == 1
"""


@pytest.mark.parametrize("decorator", ["small_kernel", "helper"])
def test_a_cached_kernel_notices_a_changed_constant_two_files_away(tmp_path, decorator):
    (package := tmp_path / "kernels").mkdir()
    (package / "caller.py").write_text(CALLER)
    (package / "called.py").write_text(CALLED.format(decorator))
    for value, cache_hits in ((1, 0), (2, 0), (2, 1)):
        (package / "constants.py").write_text(f"VALUE = {value}")
        printed = subprocess.check_output([sys.executable, "-B", "-c", "import kernels.caller"], cwd=tmp_path)
        assert printed.split() == [b"%d" % value, b"%d" % cache_hits]


def test_importing_changes_nothing_global_and_a_jitclass_works():
    subprocess.run([sys.executable, "-c", NEIGHBOUR], check=True)
