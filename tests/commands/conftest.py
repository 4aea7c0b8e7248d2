import pytest
from command_line import tickratio


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """Two stocks for three days."""
    folder = tmp_path_factory.mktemp("simulated") / "ticks"
    tickratio("simulate", "--out", folder, "--stocks", 2, "--days", 3, "--orders", 1500)
    return folder


@pytest.fixture(scope="session")
def replayed(simulated, tmp_path_factory):
    run = tmp_path_factory.mktemp("replayed") / "run"
    tickratio("replay", simulated, "--out", run)
    return run
