import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from tickratio.engine.estimators.hawkes import fit_hawkes
from tickratio.engine.estimators.hawkes_multivariate import fit_multivariate_hawkes

START, END = 9.5 * 3600, 12.75 * 3600
# The classes, numbered 2 * buy + aggressive, that each Hawkes covariate counts.
STREAMS = {"Z4": [1], "Z5": [0], "Z6": [3], "Z7": [2], "Z8": [0, 1], "Z9": [2, 3]}


@pytest.fixture(scope="module", params=["AAPL", "AMZN"])
def morning(request, market_data):
    """Times, classes and expected fits, taken from the LOBSTER files without the product's readers."""
    [path] = (market_data / "lobster").glob(f"*_{request.param}_*.zip")
    with zipfile.ZipFile(path) as archive:
        messages, book = (
            pd.read_csv(archive.open(name), header=None, usecols=columns).to_numpy()
            for kind, columns in [("message", [0, 1, 5]), ("orderbook", [0, 2])]
            for name in archive.namelist()
            if kind in name
        )
    fills = np.flatnonzero((messages[:, 1] == 4) & (messages[:, 0] < END))
    times, buys = messages[fills, 0], (messages[fills, 2] == -1).astype(int)
    last = np.append((np.diff(times) != 0) | (np.diff(buys) != 0), True)
    first = np.roll(last, 1)
    moved = book[fills[first] - 1, 1 - buys[first]] != book[fills[last], 1 - buys[last]]
    expected = json.loads((market_data / "expected.json").read_text())[request.param]
    return times[first], 2 * buys[first] + moved, expected


def test_each_stream_reaches_the_expected_maximum(morning):
    times, classes, expected = morning
    for name, members in STREAMS.items():
        fit = fit_hawkes(times[np.isin(classes, members)], START, END)
        assert fit.converged
        assert fit.log_likelihood == pytest.approx(expected["hawkes"][name]["log_likelihood"], abs=0.05)
        assert fit.beta == pytest.approx(expected["hawkes"][name]["beta"], rel=0.01)


def test_the_four_streams_reach_the_expected_likelihood(morning):
    times, classes, expected = morning
    fit = fit_multivariate_hawkes([times[classes == k] for k in range(4)], START, END)
    assert fit.converged
    assert fit.log_likelihood >= expected["hawkes_4d_log_likelihood"] - 0.5
