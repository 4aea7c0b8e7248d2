"""A session with far fewer orders than the fit in force does not displace it."""

import pytest
from command_line import tickratio
from feeds import day_of, save_lines

from tickratio import Run, load_fit

FULL, SHORT, HALF = 4000, 500, 2000


def days(folder, *events):
    return [save_lines(folder / f"{day}.jsonl", day_of("A", day, count)) for day, count in enumerate(events)]


def words(text):
    return " ".join(text.split())


def test_it_is_fitted_together_with_what_came_before(tmp_path):
    files = days(tmp_path, FULL, SHORT, SHORT, FULL, HALF)
    said = words(tickratio("replay", *files, "--out", tmp_path / "run", "--warmup", 0).err)
    sessions = [[int(day[-2:]) for day in fit.document["sessions"]] for fit in Run(tmp_path / "run").fits]
    assert sessions == [[5], [5, 6], [5, 6, 7], [8], [9]]
    assert "2015-01-06: The session is short" in said
    assert "fitted together with 2015-01-05." in said


def test_without_the_earlier_ticks_the_stored_fit_stays(tmp_path):
    (full, short), store = days(tmp_path, FULL, SHORT), tmp_path / "fits"
    tickratio("fit", full, "--params", store)
    said = words(tickratio("fit", short, "--params", store).err)
    assert [load_fit(path).document["sessions"] for path in store.glob("A/*.json")] == [["2015-01-05"]]
    assert "the session is short" in said
    assert "give the earlier sessions too" in said
    tickratio("fit", full, short, "--params", store)
    assert load_fit(max(store.glob("A/*.json"))).document["sessions"] == ["2015-01-05", "2015-01-06"]


@pytest.mark.parametrize("window", [1, 2])
def test_a_stock_that_stays_quiet_is_soon_fitted_as_it_is(window, tmp_path):
    files = days(tmp_path, FULL, *[SHORT] * 7)
    tickratio("fit", *files, "--params", tmp_path / "fits", "--window", window, "--latest")
    assert len(load_fit(max(tmp_path.glob("fits/A/*.json"))).document["sessions"]) == window
