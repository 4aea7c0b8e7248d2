"""The fuzzer's checks, on its seeds."""

import pytest
from scanner_checks import SEEDS


@pytest.mark.parametrize(("check", "seed"), [(check, seed) for check in SEEDS for seed in SEEDS[check]])
def test_seeds_cut_at_every_byte(check, seed):
    for length in range(len(seed) + 1):
        check(seed[:length])
