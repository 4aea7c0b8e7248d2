"""A run folder's documents are read in today's format, whichever release wrote them."""

import shutil
from pathlib import Path

import pytest
from command_line import read_json

from tickratio.engine.errors import InputError
from tickratio.engine.scoring import tally
from tickratio.store.run_folder import RUN_FORMAT, RunFolder


@pytest.fixture(params=["format-1.zip", "format-2.zip"])
def run(request, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(request.param), tmp_path)
    run = RunFolder(tmp_path / "replay")
    with run.held():
        yield run


def test_tallies_have_todays_layout(run):
    stock = run.read(run.stock_file("A"))
    tallies = tally.from_json(stock["tallies"]["cumulative"])
    stored = read_json(run.accuracy_file)["overall"]["cumulative"]
    for model, scores in tally.describe(tallies, run.settings().models).items():
        assert scores["brier"] == stored[model]["brier"]
        assert scores["interval"]["global"] == pytest.approx(stored[model]["interval"]["global"])


def test_earlier_content_is_migrated_under_todays_format_number_too(run):
    for path in run.path.glob("s*/**/*.json"):  # stocks, sessions and scores
        expected = run.read(path) | {"format": RUN_FORMAT}
        run.write(path, read_json(path) | {"format": RUN_FORMAT})
        assert run.read(path) == expected
        run.write(path, expected)
        assert run.read(path) == expected


def test_a_document_that_cannot_be_migrated_is_named(run):
    run.write(run.stock_file("A"), {"symbol": "A"})
    with pytest.raises(InputError, match=r"A\.json: the file is damaged .*Restore it"):
        run.read(run.stock_file("A"))
