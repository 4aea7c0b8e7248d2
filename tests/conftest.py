import os
from pathlib import Path

import pytest
from background import Background
from brokers import tansu
from command_line import tickratio
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def market_data():
    """The folder of vendors' sample files, which is not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TICKRATIO_DATA", default))
    if not (folder / "expected.json").exists():
        reason = f"no market data in {folder}: set TICKRATIO_DATA to its folder"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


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


@pytest.fixture(scope="session")
def kafka():
    with tansu() as broker:
        yield broker


@pytest.fixture
def start(tmp_path):
    """Starts `tickratio` in the background. Whatever still runs at the end of the test is killed."""
    started = []

    def start(*arguments):
        started.append(Background(arguments, tmp_path / f"log-{len(started)}"))
        return started[-1]

    yield start
    for process in started:
        process.kill()
