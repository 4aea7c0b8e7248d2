"""The closing table, the report and the dashboard say the same of a run."""

import math

import httpx
import pandas as pd
import pytest
from command_line import read_json, tickratio
from feeds import day_of, save_lines
from run_copies import change, change_current, live_copy

from tickratio.cli import display
from tickratio.engine.scoring.tally import MEASURES
from tickratio.flows import replay_frames
from tickratio.store.run_folder import RunFolder


@pytest.fixture
def run(replayed, tmp_path):
    return live_copy(replayed, tmp_path / "run")


@pytest.fixture(scope="module")
def with_horizons(tmp_path_factory):
    """The folder, and what the terminal showed. The feed's clock has milliseconds."""
    ticks, run = (tmp_path_factory.mktemp("horizons") / name for name in ("ticks", "run"))
    tickratio("simulate", "--out", ticks, "--stocks", 2, "--days", 2, "--orders", 6000)
    options = "--latency", "500us", "--horizon", "1s,5s", "--hours", "09:00-11:00", "--warmup", 0
    out = tickratio("replay", ticks, "--out", run, *options).out
    tickratio("report", run)
    return run, out


@pytest.fixture
def without_charts(page):
    page.context.route("**/plotly.min.js", lambda route: route.fulfill(body=""))  # to be quick


def half(interval):
    return (interval[1] - interval[0]) / 2


def cells(page, selector):
    return [row.split("\t") for row in page.locator(f"{selector} tbody tr").all_inner_texts()]


def closing_text(run, capsys):
    display.show_run(RunFolder(run))
    return "".join(capsys.readouterr())


def open_report(run, page):
    """Without its scripts, to be quick."""
    tickratio("report", run)
    page.set_content((run / "report.html").read_text().partition("<script")[0])


def test_every_kind_of_warning_shows_with_its_remedy(run, start, page, capsys, without_charts):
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
        texts.append(page.text_content("main"))
    *with_b, only_a = texts
    for text in with_b:
        for day, warning in (("05", early), ("06", jump), ("07", stale), ("07", plugin)):
            assert text.count(f"SIMB.PA 2015-01-{day}: {warning}") == 1
    assert [1 <= text.count("Check the feed") <= 3 for text in texts] == [True, True, True, False, True]
    assert "SIMB.PA" not in only_a


def test_the_terminal_python_the_api_and_the_pages_have_the_same_warnings(
    start, page, tmp_path, without_charts
):
    """B has no fit, and is too thin to warm up. C warms up. Some rows are bad."""
    run, fits = tmp_path / "run", tmp_path / "fits"
    tickratio("fit", save_lines(tmp_path / "earlier.jsonl", day_of("A")), "--params", fits)
    messages = [*day_of("A", 1), *day_of("B", 1, events=60), b"{", b"}", *day_of("C", 1)]
    ticks = save_lines(tmp_path / "ticks.jsonl", messages)
    err = tickratio("replay", ticks, "--out", run, "--params", fits, "--skip-bad-rows", "--warmup", 100).err
    told = [line.removeprefix("Warning: ") for line in err.splitlines() if line.startswith("Warning: ")]
    for words in ("2 bad rows were skipped", "no order of B was predicted, for want", "no earlier fit of C"):
        assert sum(words in line for line in told) == 1

    with pytest.warns(UserWarning, match=".") as caught:
        replay_frames(ticks, tmp_path / "again", params=fits, skip_bad_rows=True, warmup=100)
    assert sorted(str(warning.message) for warning in caught) == sorted(told)
    address = start("dashboard", run, "--port", 0).address()
    kinds = httpx.get(f"{address}api/overview").json()["warnings"]
    assert [line for kind in kinds for line in kind["lines"]] == told
    open_report(run, page)
    assert sorted(page.locator("#quality-warnings li").all_text_contents()) == sorted(told)
    page.goto(address)
    page.wait_for_selector("table.stocks")
    assert all(kind["text"] in page.text_content("#alerts") for kind in kinds)

    page.goto(f"{address}stock?symbol=B")
    page.get_by_text("The run ended without a fit.").wait_for()
    assert "no order of B was predicted" in page.inner_text("#alerts")
    assert "Waiting" not in page.inner_text("main")


def test_warnings_about_different_models_do_not_merge(run, capsys):
    models = "marked-14689-146-146", "marked-4567-4567-4567", "ratio-14689", "ratio-146"
    change(
        run / "refits" / "SIMA.PA" / "2015-01-05.json", warnings=[f"{model}, side: odd" for model in models]
    )
    text = closing_text(run, capsys)
    assert [text.count(f"{model}, side: odd") for model in models] == [1] * 4


def test_the_matched_share_follows_the_span(run, start, page, without_charts):
    days = RunFolder(run).days(run / "sessions", "SIMA.PA")
    whole = sum(day["signed"] for day in days) / sum(day["trades"] for day in days)
    change_current(run, "SIMA.PA", matched_share=0.625)
    address = start("dashboard", run, "--port", 0).address()
    for route, place in (("", "table.stocks tbody tr"), ("stock?symbol=SIMA.PA", "dl.facts")):
        page.goto(address + route)
        for span, share in (("Session", "62.5%"), ("Cumulative", f"{whole:.1%}")):
            page.get_by_role("button", name=span).click()
            assert share in page.inner_text(place).split()


def test_a_refit_is_marked_at_the_first_order_that_it_predicted(replayed, start, page):
    rows = pd.read_parquet(replayed / "predictions").query("symbol == 'SIMA.PA' and model == 'last-order'")
    firsts = (rows.fit.to_numpy()[1:] != rows.fit.to_numpy()[:-1]).nonzero()[0] + 1
    trend = read_json(replayed / "stocks" / "SIMA.PA.json")["trend"]
    assert trend["refit_ns"] == rows.time.iloc[firsts].astype("int64").tolist()
    assert 2 <= len(firsts) < len(list((replayed / "fits" / "SIMA.PA").iterdir())) - 1  # one was never used
    page.goto(f"{start('dashboard', replayed, '--port', 0).address()}stock?symbol=SIMA.PA")
    page.wait_for_selector("#trend .trace")
    marks = page.evaluate("document.getElementById('trend').layout.shapes.map((shape) => shape.x0)")
    assert marks == [first // 100 - 0.5 for first in firsts]


@pytest.mark.parametrize(("lags", "shown"), [((10, 30, None), "+20"), ((-0.001, -0.001, 5), "-0.001")])
def test_the_table_and_the_report_give_the_same_middle_lag(run, page, capsys, lags, shown):
    for day, lag in enumerate(lags, 5):
        change(run / "sessions" / "SIMA.PA" / f"2015-01-0{day}.json", lag_ms=lag)
    change_current(run, "SIMA.PA", lag_ms=lags[-1])
    display.show_sessions(RunFolder(run).days(run / "sessions"), False, by_stock=True)
    assert next(row for row in capsys.readouterr().out.splitlines() if "SIMA" in row).split()[5] == shown
    open_report(run, page)
    assert page.inner_text("#quality tbody tr:first-child td:nth-last-child(2)") == shown


def test_the_orders_of_a_large_market_are_shown_as_one_row(run, capsys):
    day = RunFolder(run).days(run / "sessions")[0]
    display.show_sessions([day | {"symbol": f"S{number}"} for number in range(41)], False)
    (row,) = (row for row in capsys.readouterr().out.splitlines() if "%" in row)
    assert row.split()[:4] == ["all", "stocks", "41", f"{41 * day['orders']:,}"]


def test_the_published_score_is_one_figure_everywhere(with_horizons, start, page):
    run, out = with_horizons
    score = read_json(run / "accuracy.json")["overall"]["cumulative"]["marked-extended"]
    own = score["as_published"]
    published, at_order = ([part[m] for m in MEASURES] for part in (own, score))
    assert published != at_order
    assert "as published, 0.5 ms" in out
    *_, total, detail = (row.split() for row in out.splitlines() if "marked-extended  " in row)
    assert total[4:10] == [f"{share:.3f}" for share in published + at_order]
    both = f"{own['global']:.3f} ±{half(own['interval']['global']):.3f}"
    lead = f"{own['lead']['global']:+.3f} ±{half(own['lead_interval']['global']):.3f}"
    losses = [f"{own[key]:.3f}" for key in ("log_loss", "brier", "calibration_error")]
    assert detail[1:] == [*both.split(), *lead.split(), *losses[::2]]

    def require_the_verdict_and_the_curve():
        assert page.inner_text(".verdict") in out.splitlines()
        assert "is best as published" in page.inner_text(".verdict")
        page.wait_for_selector("#latency .errorbar")
        trace = page.evaluate("document.getElementById('latency').data[0]")
        assert trace["meta"][1:] == ["0 ms", "500 µs", "1 ms", "10 ms", "100 ms", "1 s"]
        assert (trace["y"][2], trace["error_y"]["array"][2]) == (
            own["global"],
            half(own["interval"]["global"]),
        )
        drawn = page.evaluate("document.getElementById('latency').data[0].y[1]")
        assert drawn == own["global"]  # on this clock, 0 ms and 500 µs are the same latency

    page.goto((run / "report.html").as_uri())
    assert "as published, with 0.5 ms of latency" in page.inner_text("h2")
    assert cells(page, "#published")[0][3:5] == [both, lead]
    assert cells(page, "#harder")[0][1:4] == losses
    drawn = page.evaluate("document.getElementById('published-calibration').data[0].y")
    assert drawn == [each["observed"] for each in own["calibration"] if each["orders"] >= 10]
    require_the_verdict_and_the_curve()

    page.goto(start("dashboard", run, "--port", 0).address())
    assert "500 µs" in page.inner_text("#as-published h2")
    for part, (side, aggressiveness, both) in (("as-published", published), ("at-the-order", at_order)):
        shown = [float(text.partition("%")[0]) for text in page.locator(f"#{part} .figure").all_inner_texts()]
        assert shown == pytest.approx([100 * both, 100 * side, 100 * aggressiveness], abs=0.0501)
    assert f"±{100 * half(own['interval']['global']):.1f}" in page.inner_text("#as-published .figure")
    assert cells(page, "table.models")[0][5:8] == losses
    require_the_verdict_and_the_curve()


def test_horizons_show_with_their_baselines(with_horizons, start, page):
    run, out = with_horizons
    accuracy = read_json(run / "accuracy.json")
    overall, own = accuracy["horizons"]["5s"], accuracy["stocks"]["SIMA.PA"]["horizons"]["5s"]
    last = read_json(run / "stocks" / "SIMA.PA.json")["horizons"]["5s"]["forecast"]

    def skill(score):
        return f"{score['skill']:z.1%} ±{100 * half(score['skill_interval']):.1f}"

    def require(row, score):
        assert row[2:5] == [skill(score), f"{score['auc']:.3f}", f"{score['calibration_error']:.3f}"]
        baselines = [score["baselines"][name] for name in ("plain-logit", "order-rate", "imbalance")]
        assert row[5::3] == [f"{baseline['skill']:z.1%}" for baseline in baselines]
        assert row[6::3] == [f"{baseline['auc']:.3f}" for baseline in baselines]
        if "moved" in score:
            assert f"it moved in {score['moved']:.1%} of windows" in row[0]

    def require_card(card, scores):
        page.wait_for_selector(f"#{card}-calibration .trace")
        for row, outcome in zip(cells(page, f"#{card} .horizons"), ("any", "aggressive", "up"), strict=True):
            require(row, scores[outcome])
        drawn = page.evaluate(f"document.getElementById('{card}-calibration').data[0].y")
        assert drawn == [each["observed"] for each in scores["any"]["calibration"] if each["count"] >= 10]
        assert "This is not profit" in page.inner_text(f"#{card}")

    def require_forecast():
        row = cells(page, ".within")[1]
        assert (row[1], row[5], row[6]) == (
            f"{last['p_any_buy']:.1%}",
            f"{last['p_up']:.1%}",
            f"{last['ask_move_bp']:+.3f} bp",
        )

    first, _, total = (row.split()[3:] for row in out.splitlines() if "5s any order" in row)
    for row, score in ((first, own["any"]), (total, overall["any"])):
        name, best = max(score["baselines"].items(), key=lambda baseline: baseline[1]["skill"])
        assert row[:4] == [
            f"{score['rate']:.1%}",
            *skill(score).replace("%", "").split(),
            f"{score['auc']:.3f}",
        ]
        assert row[5:] == [name, f"{100 * best['skill']:z.1f}", f"{best['auc']:.3f}"]
    assert (
        next(row.split()[3] for row in out.splitlines() if "5s mid up" in row) == f"{own['up']['moved']:.1%}"
    )
    assert ["SIMA.PA", "5s", f"{last['p_any_buy']:.3f}"] in [row.split()[:3] for row in out.splitlines()]

    page.goto((run / "report.html").as_uri())
    page.select_option("#horizons-by-stock select[name=Horizon]", "5s")
    require_card("horizons-5s", overall)
    require_card("stock-horizons", own)
    require(cells(page, "#horizons-by-stock")[0], own["any"])
    require_forecast()

    page.goto(start("dashboard", run, "--port", 0).address())
    page.select_option("select[name=Horizon]", "5s")
    require_card("horizons", overall)
    assert cells(page, "table.stocks")[0][5] == skill(own["any"])
    page.locator("table.stocks").get_by_role("link", name="SIMA.PA").click()
    page.wait_for_selector(".within")
    require_card("horizons", own)
    require_forecast()
    assert not page.errors


def test_a_live_run_marks_its_delay_on_the_curve_and_beside_the_published_score(run, start, page):
    change(run / "health" / "process-0.json", state="finished")
    tickratio("report", run)
    address = start("dashboard", run, "--port", 0).address()
    overall, own = (
        httpx.get(f"{address}api/{route}").json() for route in ("overview", "stock?symbol=SIMA.PA")
    )
    for url, scores in (
        ((run / "report.html").as_uri(), overall["overall"]),
        (address, overall["overall"]),
        (f"{address}stock?symbol=SIMA.PA", own["stock"]["scores"]),
    ):
        page.goto(url)
        (point,) = (
            p for p in scores["cumulative"]["marked-extended"]["latency_curve"] if p["latency_ms"] == 1
        )
        assert page.inner_text(".delay").startswith(
            "The measured delay is 3 ms, but this score assumes 0 ms. "
            f"At 1 ms, the global accuracy of marked-extended is {point['global']:.1%} ±"
        )
        page.locator("#latency").get_by_text("this run: 3 ms").wait_for()
        layout = page.evaluate("document.getElementById('latency').layout")
        places = dict(zip(layout["xaxis"]["ticktext"], layout["xaxis"]["tickvals"], strict=True))
        band = layout["shapes"][0]
        assert [band["x0"], band["x1"]] == pytest.approx([places["1 ms"] + math.log10(ms) for ms in (3, 9)])
    assert not page.errors
