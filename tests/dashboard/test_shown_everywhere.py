"""The closing table, the report and the dashboard say the same of a run."""

import math

import pytest
from command_line import read_json, tickratio
from run_copies import change, change_current, live_copy

from tickratio.cli import display
from tickratio.engine.scoring.tally import MEASURES
from tickratio.store.run_folder import RunFolder
from tickratio.store.summaries import worth_of


@pytest.fixture
def run(replayed, tmp_path):
    return live_copy(replayed, tmp_path / "run")


def closing_text(run, capsys):
    display.show_run(RunFolder(run))
    return "".join(capsys.readouterr())


def open_report(run, page):
    tickratio("report", run)
    page.goto((run / "report.html").as_uri())


def test_every_kind_of_warning_shows_with_its_remedy(run, start, page, capsys):
    common = [f"{share}% of the trades are odd. Check the feed" for share in range(10, 30)]
    early, jump = "the sides look reversed. Swap them", "the price has jumped since the fit. Refit"
    stale, plugin = "the book has stopped. Check the quotes", "the plugin failed. Mend it"
    change(run / "sessions" / "SIMA.PA" / "2015-01-05.json", warnings=common)
    change(run / "sessions" / "SIMB.PA" / "2015-01-05.json", warnings=[early])
    change(run / "scores" / "SIMB.PA" / "2015-01-06.json", warnings=[jump])
    change_current(run, "SIMB.PA", warnings=[stale])
    change(run / "stocks" / "SIMB.PA.json", warnings=[plugin])
    change(run / "scores" / "SIMB.PA" / "2015-01-07.json", warnings=[plugin])

    texts = [closing_text(run, capsys)]
    open_report(run, page)
    texts.append(page.inner_text("main"))
    address = start("dashboard", run, "--port", 0).address()
    for route in ("", "stock?symbol=SIMB.PA", "stock?symbol=SIMA.PA"):
        page.goto(address + route)
        page.wait_for_selector("table.models")
        texts.append(page.inner_text("main"))
    *with_b, only_a = texts
    for text in with_b:
        for day, warning in (("05", early), ("06", jump), ("07", stale), ("07", plugin)):
            assert text.count(f"SIMB.PA 2015-01-{day}: {warning}") == 1
    assert [1 <= text.count("Check the feed") <= 3 for text in texts] == [True, True, True, False, True]
    assert "SIMB.PA" not in only_a


@pytest.mark.parametrize(("lags", "shown"), [((10, 30, None), "+20"), ((-0.001, -0.001, 5), "-0.001")])
def test_the_table_and_the_report_give_the_same_middle_lag(run, page, capsys, lags, shown):
    for day, lag in enumerate(lags, 5):
        change(run / "sessions" / "SIMA.PA" / f"2015-01-0{day}.json", lag_ms=lag)
    change_current(run, "SIMA.PA", lag_ms=lags[-1])
    display.show_sessions(RunFolder(run).days(run / "sessions"), False, by_stock=True)
    assert next(row for row in capsys.readouterr().out.splitlines() if "SIMA" in row).split()[5] == shown
    open_report(run, page)
    assert page.inner_text("#quality tbody tr:first-child td:nth-last-child(2)") == shown


def test_the_published_score_comes_first_and_with_its_latency(simulated, start, page, tmp_path):
    run = tmp_path / "run"
    out = tickratio("replay", simulated, "--out", run, "--latency", "500us", "--symbols", "SIMA.PA").out
    score = read_json(run / "accuracy.json")["overall"]["cumulative"]["marked-extended"]
    published, at_order = ([part[m] for m in MEASURES] for part in (score["as_published"], score))
    assert published != at_order
    assert "as published, 0.5 ms" in out
    row = next(row for row in out.splitlines() if "marked-extended" in row)
    assert row.split()[3:9] == [f"{share:.3f}" for share in published + at_order]

    open_report(run, page)
    assert "as published, with 0.5 ms of latency" in page.inner_text("h2")
    assert page.inner_text("#published tbody tr").split()[1:4] == [f"{share:.3f}" for share in published]

    page.goto(start("dashboard", run, "--port", 0).address())
    assert "500 µs" in page.inner_text("#as-published h2")
    for part, (side, aggressiveness, both) in (("as-published", published), ("at-the-order", at_order)):
        shown = [float(text.partition("%")[0]) for text in page.locator(f"#{part} .figure").all_inner_texts()]
        assert shown == pytest.approx([100 * both, 100 * side, 100 * aggressiveness], abs=0.0501)


def test_what_a_forecast_is_worth_is_shown_and_not_called_profit(run, start, page):
    stock = read_json(run / "stocks" / "SIMA.PA.json")
    tickratio("report", run)
    for url, worth in (
        ((run / "report.html").as_uri(), read_json(run / "accuracy.json")["worth"]),
        (f"{start('dashboard', run, '--port', 0).address()}stock?symbol=SIMA.PA", worth_of([stock])),
    ):
        page.goto(url)
        page.wait_for_selector("#worth .trace")
        rows = page.locator("table.worth").first.locator("tbody tr").all_inner_texts()
        assert [row.split("\t")[:3] for row in rows] == [
            [name, f"{horizon['auc']:.3f}", f"{horizon['imbalance_auc']:.3f}"]
            for name, horizon in zip(("100 ms", "1 s", "10 s"), worth["horizons"], strict=True)
        ]
        drawn = page.evaluate("document.getElementById('worth').data.map((trace) => trace.y)")
        assert drawn == [[decile["move"] for decile in horizon["deciles"]] for horizon in worth["horizons"]]
        assert "This is not profit" in page.inner_text("main")
        assert "100 µs" in page.locator("#latency .xtick").all_text_contents()
    assert not page.errors


def test_a_live_run_marks_its_own_latency_on_the_curve(run, start, page):
    change(run / "health" / "process-0.json", state="finished")
    tickratio("report", run)
    address = start("dashboard", run, "--port", 0).address()
    for url in ((run / "report.html").as_uri(), address, f"{address}stock?symbol=SIMA.PA"):
        page.goto(url)
        page.locator("#latency").get_by_text("this run: 3 ms").wait_for()
        layout = page.evaluate("document.getElementById('latency').layout")
        places = dict(zip(layout["xaxis"]["ticktext"], layout["xaxis"]["tickvals"], strict=True))
        band = layout["shapes"][0]
        assert [band["x0"], band["x1"]] == pytest.approx([places["1 ms"] + math.log10(ms) for ms in (3, 9)])
    assert not page.errors
