"""A fit depends on its data alone, to the last digit, wherever its arrays happen to lie in memory.

The compiler takes a loop's scalar form, which may round otherwise, for short arrays that lie close together.
"""

import numpy as np
import pytest

from tickratio.engine.estimators.hawkes_profile import best_share, fill_moments
from tickratio.engine.estimators.ratio_likelihood import _add_scores
from tickratio.engine.estimators.vector_math import fill_exp

THETA = np.array([0.3, -1.7, 0.9, 2.1])
KERNELS = {
    "best_share": lambda read, out: best_share(read[-1], 0.5, 0.5, 1e-8, out[0]),
    "fill_exp": lambda read, out: fill_exp(read[-1], -0.3, out[0]),
    "fill_moments": lambda read, out: fill_moments(read[-1], 0.3, out),
    "add_scores": lambda read, out: _add_scores(read, 0, THETA, out[0]),
}


def results(kernel, values):
    found, count = set(), values.shape[1]
    for gap in range(40):
        memory = np.ones(values.size + gap + 3 * count)
        read, out = memory[: values.size].reshape(values.shape), memory[-3 * count :].reshape(3, count)
        read[:] = values
        found.add((kernel(read, out), out.tobytes()))
    return found


@pytest.mark.parametrize("name", KERNELS)
def test_a_result_is_the_same_however_near_its_arrays_lie(name):
    random = np.random.default_rng(0)
    for count in range(4, 34):
        assert len(results(KERNELS[name], random.uniform(0, 5, (4, count)))) == 1, count
