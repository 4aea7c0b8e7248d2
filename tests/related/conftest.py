import pytest
from command_line import tickratio
from two_venues import GROUP, saved, venues


@pytest.fixture(scope="session")
def group_fits(tmp_path_factory):
    """Of both venues' day 0."""
    folder = tmp_path_factory.mktemp("group")
    files = saved(folder, "day-0", *venues(0, 3000))
    tickratio("fit", *files, "--params", folder / "fits", *GROUP, "--latency", "10ms", "--horizon", "1s")
    return folder / "fits"


@pytest.fixture(scope="session")
def replay_of(group_fits, tmp_path_factory):
    """Replays some books with those fits, and returns the run."""

    def replay_of(*books, options=()):
        folder = tmp_path_factory.mktemp("replay")
        files, run = saved(folder, "day", *books), folder / "run"
        tickratio("replay", *files, "--params", group_fits, "--out", run, "--forecasts", *options)
        return run

    return replay_of


@pytest.fixture(scope="session")
def group_run(replay_of):
    """Of day 1. The group comes from the fits."""
    return replay_of(*venues(1))


@pytest.fixture(scope="session")
def alone_run(replay_of):
    return replay_of(*venues(1), options=("--related", "none"))
