import json
from types import SimpleNamespace

import pytest
from command_line import tickratio
from feeds import day_of, save_lines


@pytest.fixture(scope="session")
def market(tmp_path_factory):
    """A and B on three days, with a fit of each day, and one more that ends in the midst of the second."""
    folder = tmp_path_factory.mktemp("tables")
    days = [[*day_of("A", day, 2000), *day_of("B", day, 2000, seed=9)] for day in range(3)]
    file, fits = save_lines(folder / "ticks.jsonl", [line for day in days for line in day]), folder / "fits"
    options = "--params", fits, "--horizon", "1s", "--latency", "5ms"
    tickratio("fit", file, *options)
    tickratio("fit", save_lines(folder / "second.jsonl", days[1]), *options, "--hours", "11:00-12:03")
    ticks = [json.loads(line) for day in days for line in day]
    own = {symbol: [tick for tick in ticks if tick["symbol"] == symbol] for symbol in "AB"}
    return SimpleNamespace(file=file, fits=fits, ticks=own)


@pytest.fixture
def saved(tmp_path):
    return lambda ticks, name="ticks": save_lines(
        tmp_path / f"{name}.jsonl", [json.dumps(tick).encode() for tick in ticks]
    )
