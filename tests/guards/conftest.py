import pytest
from command_line import tickratio
from feeds import save_lines
from made_up import DAY, NOON
from spoiling import good_stream
from three_paths import lines_of


@pytest.fixture(scope="session")
def fits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    ticks = save_lines(folder / "ticks.jsonl", lines_of(good_stream(1, 2000, NOON - DAY)))
    tickratio("fit", ticks, "--params", folder / "fits")
    return folder / "fits"
