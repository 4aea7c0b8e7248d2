"""A group as the unit of work, and the ways to name one."""

import pandas as pd
import pytest
from command_line import read_json, tickratio
from dask_cluster import dask_cluster
from feeds import day_of, save_lines, status
from growing_runs import corrected, named_in
from same_runs import assert_same_run, contents
from two_venues import GROUP, lines, receipt, saved, venues

import tickratio as package
from tickratio.flows.group_options import groups_in

OPTIONS = *GROUP, "--models", "marked-extended", "--horizon", "1s", "--warmup", 200


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """By day: the files of MAIN, of SIDE and of a stock with no related books."""
    folder = tmp_path_factory.mktemp("days")
    return [
        [
            *saved(folder, f"day-{day}", *venues(day, 700)),
            save_lines(folder / f"day-{day}-LONE.jsonl", day_of("LONE", day, seed=5)),
        ]
        for day in range(3)
    ]


@pytest.fixture(scope="module")
def whole(days, tmp_path_factory):
    tickratio("replay", days[0][0].parent, "--out", run := tmp_path_factory.mktemp("whole") / "run", *OPTIONS)
    assert status(run, "SIDE")["current"]["related"][0]["share_in_use"] > 0.9
    return run


def append(run, *arguments, status=0):
    return tickratio("replay", *arguments, "--out", run, "--append", *OPTIONS, status=status)


@pytest.mark.parametrize("options", [("--workers", 3), ("--recover",), ("--speed", 1e6)])
def test_other_ways_to_run_give_the_same(days, whole, tmp_path, options):
    tickratio("replay", days[0][0].parent, "--out", tmp_path / "run", *OPTIONS, *options)
    assert_same_run(whole, tmp_path / "run")


def test_a_cluster_gives_the_same(days, whole, tmp_path):
    with dask_cluster(tmp_path) as cluster:
        tickratio(
            "replay", days[0][0].parent, "--out", tmp_path / "run", *OPTIONS, "--scheduler", cluster.address
        )
    assert_same_run(whole, tmp_path / "run")


def test_a_killed_replay_resumes(days, whole, start, tmp_path):
    replay = "replay", days[0][0].parent, "--out", tmp_path / "run", *OPTIONS, "--recover"
    process = start(*replay, "--speed", 60, "--snapshot-every", "20ms")
    process.until(lambda: any(tmp_path.glob("run/sessions/SIDE/*")))
    process.kill()
    assert len(list(tmp_path.glob("run/sessions/SIDE/*"))) < 3
    tickratio(*replay[:-3], "--recover")  # the run remembers its --warmup
    assert_same_run(whole, tmp_path / "run")


def test_fits_from_files_and_from_the_run_are_the_runs_own(days, whole, tmp_path):
    tickratio("fit", days[0][0].parent, "--params", tmp_path / "files", *OPTIONS[:-2])
    tickratio("fit", whole, "--params", tmp_path / "run")
    for path in whole.glob("fits/*/*Z.json"):
        copies = (tmp_path / store / path.parent.name / path.name for store in ("files", "run"))
        assert [read_json(copy) for copy in copies] == [read_json(path)] * 2
    error = tickratio("fit", whole, "--params", tmp_path / "other", "--related", "LONE,SIDE", status=2).err
    assert "does not hold the quotes of these related books" in error


def test_a_day_at_a_time_gives_the_same(days, whole, tmp_path):
    for files in days:
        append(tmp_path / "run", *files)
    assert_same_run(whole, tmp_path / "run")


def test_a_recording_in_parts_gives_the_same(tmp_path):
    books = venues(0, 1200)
    cut = receipt(books[0][1300])
    early, late = (
        [[t for t in book if (receipt(t) < cut) == is_early] for book in books] for is_early in (1, 0)
    )
    for name, part in (("early", early), ("late", late)):
        append(tmp_path / "run", *saved(tmp_path / "ticks", name, *part))
    tickratio("replay", tmp_path / "ticks", "--out", tmp_path / "once", *OPTIONS)
    assert_same_run(tmp_path / "once", tmp_path / "run")


def test_a_book_that_comes_a_night_late_needs_redo(days, whole, tmp_path):
    run, (main, side, lone) = tmp_path / "run", days[1]
    append(run, *days[0])
    assert "100% of the forecasts did without the related book MAIN" in append(run, side, lone).err
    before = contents(run)
    error = " ".join(append(run, main, status=2).err.split())
    assert "SIDE on 2015-01-06 without these ticks of its related book MAIN. Pass --redo" in error
    assert contents(run) == before
    append(run, main, side, "--redo")
    append(run, *days[2])
    assert_same_run(whole, run)


def test_a_correction_of_one_book_replays_the_other(days, tmp_path):
    run = tmp_path / "run"
    append(run, *days[0], *days[1])
    fixed = save_lines(tmp_path / days[1][0].name, corrected(lines(venues(1, 700)[0][:-3])))
    error = append(run, fixed, "--redo", status=2).err
    assert named_in(error) == [str(days[1][1])]
    append(run, fixed, *named_in(error), "--redo", "--symbols", "MAIN")
    tickratio("replay", *days[0], fixed, *days[1][1:], "--out", tmp_path / "once", *OPTIONS)
    assert_same_run(tmp_path / "once", run)


def test_timing_uses_the_group_of_the_fits(group_fits, tmp_path):
    files, figures = saved(tmp_path, "day", *venues(1)), {}
    for name, options in (("fits'", ()), ("named", GROUP), ("none", ("--related", "none"))):
        tickratio("timing", *files, "--params", group_fits, *options, "--out", tmp_path / name)
        figures[name] = read_json(tmp_path / name)["stocks"]["SIDE"]["rules"]
    assert figures["fits'"] == figures["named"]
    assert figures["named"]["forecast"] != figures["none"]["forecast"]
    assert figures["named"]["limit-order"] == figures["none"]["limit-order"]


def test_features_have_the_related_covariates_only_for_a_group(group_fits, tmp_path):
    files = saved(tmp_path, "day", *venues(1, 300))
    tickratio("features", *files, "--params", group_fits, "--out", tmp_path / "table.parquet")
    written = pd.read_parquet(tmp_path / "table.parquet").sort_values("symbol", kind="stable")
    table = package.features(files, params=group_fits).to_pandas()
    pd.testing.assert_frame_equal(written.reset_index(drop=True), table)
    alone = package.features(files, params=group_fits, related="none").to_pandas()
    assert "related_gap" in set(table) - set(alone)
    pd.testing.assert_frame_equal(alone, table[alone.columns])


def test_a_pool_keeps_the_groups(days, tmp_path):
    fits = package.fit(days[0], related=["MAIN", "SIDE"], pool=True)
    assert {fit.symbol: "related" in fit.document["models"]["marked-extended"] for fit in fits} == {
        "LONE": False,
        "MAIN": True,
        "SIDE": True,
    }


@pytest.mark.parametrize("line", ['"SIDE, MAIN"', '["MAIN,SIDE"]', '[["MAIN", "SIDE"]]', '["MAIN", "SIDE"]'])
def test_the_config_file_names_groups(days, tmp_path, line):
    (tmp_path / "desk.toml").write_text(f"related = {line}\n")
    tickratio("fit", *days[0], "--params", tmp_path / "fits", "--config", tmp_path / "desk.toml")
    assert package.load_fit(tmp_path / "fits", symbol="MAIN").document["group"] == ["MAIN", "SIDE"]


def test_groups_are_the_same_however_they_are_written():
    assert groups_in(["D,C", "A,B,A"]) == groups_in([["A", "B"], ("C", "D")]) == (("A", "B"), ("C", "D"))
    assert groups_in("none") == groups_in([]) == ()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--related", "MAIN"), "names 1 book: give 2 to 8"),
        (("--related", ",".join("ABCDEFGHI")), "names 9 books: give 2 to 8"),
        (("--related", "MAIN,SIDE", "--related", "SIDE,LONE"), "has SIDE in two groups"),
        (("--venue", ",".join("ABCDEFGHI")), "choose up to 8 venues"),
    ],
)
def test_a_wrong_group_is_refused(days, tmp_path, options, words):
    assert words in tickratio("replay", *days[0], "--out", tmp_path / "run", *options, status=2).err
    assert not (tmp_path / "run").exists()


def test_a_group_that_names_no_book_is_warned_of(days, tmp_path):
    said = tickratio("fit", *days[0], "--params", tmp_path, "--related", "main,side").err
    assert "--related names none of the books in the input (LONE, MAIN, SIDE)" in said


def test_a_stocks_page_names_its_related_books(replay_of, start, page):
    main, side = venues(1)
    dashboard = start("dashboard", replay_of(main[:900], side), "--port", 0)
    page.goto(f"{dashboard.address()}stock?symbol=SIDE")
    assert page.inner_text("table.related tbody tr").split()[:2] == ["MAIN", "stale"]
    page.locator("table.related").get_by_role("link", name="MAIN").click()
    page.wait_for_selector("table.related >> text=in use")
    assert not page.errors
