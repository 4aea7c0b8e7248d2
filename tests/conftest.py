import os

# As the command does. With tests on every core, the linear algebra's threads only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import shutil
from pathlib import Path

import pytest
from background import Background
from brokers import mock_cluster
from command_line import tickratio
from feeds import AWKWARD_SYMBOLS, day_of, save_lines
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
    with mock_cluster() as broker:
        yield broker


@pytest.fixture
def compressed(monkeypatch):
    """Commands in this process compress what they send, so that the mock cluster has room for it."""
    monkeypatch.setenv("TICKRATIO_KAFKA_COMPRESSION_TYPE", "zstd")


@pytest.fixture
def start(tmp_path):
    """Starts `tickratio` in the background. Whatever still runs at the end of the test is killed."""
    started = []

    def start(*arguments, stdout=None):
        started.append(Background(arguments, tmp_path / f"log-{len(started)}", stdout))
        return started[-1]

    yield start
    for process in started:
        process.kill()


@pytest.fixture(scope="session")
def tool():
    """Finds a program that comes from the system's packages. Without it a test is skipped, except in CI."""

    def find(*names):
        if not (path := next(filter(None, map(shutil.which, names)), None)):
            reason = f"{names[0]} is not installed"
            pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
        return path

    return find


@pytest.fixture(scope="module")
def browser(tool):
    from playwright.sync_api import sync_playwright

    path = tool("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """`errors` lists what the console complained of, and `requests` every address asked for."""
    with browser.new_context() as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.errors, page.requests = [], []
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.requests.append(request.url))
        yield page


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """A run of two days, whose symbols look like markup and paths."""
    folder = tmp_path_factory.mktemp("awkward")
    messages = [m for symbol in AWKWARD_SYMBOLS for day in range(2) for m in day_of(symbol, day)]
    tickratio(
        "replay", save_lines(folder / "ticks.jsonl", messages), "--out", folder / "run", "--warmup", 100
    )
    return folder / "run"
