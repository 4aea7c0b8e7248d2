"""The pages by keyboard, on a phone, on paper and in a frame, and the charts' legends, tables and scales."""

import io
import json
import shutil

import numpy as np
import pytest
from command_line import read_json, tickratio
from PIL import Image
from run_copies import change

from tickratio.dashboard.covariate_words import in_words
from tickratio.engine.covariates.paper import PAPER_COVARIATES
from tickratio.engine.models.kinds import EXTENDED
from tickratio.store.summaries import best_model

PAPERS_BEST = "marked-14689-146-146"


@pytest.fixture(scope="module")
def report(replayed, tmp_path_factory):
    """Of a run whose first fit of SIMA.PA has all ten covariates, and is degenerate."""
    run = shutil.copytree(replayed, tmp_path_factory.mktemp("degenerate") / "run")
    path = min((run / "fits" / "SIMA.PA").iterdir())
    fit = read_json(path)
    fit["models"][PAPERS_BEST]["side"] |= {
        "covariates": PAPER_COVARIATES,
        "coefficients": [80.0] * 10,
        "standard_errors": [3000.0] * 10,
    }
    fit["hawkes"]["Z6"]["alpha"] *= 1000
    path.write_text(json.dumps(fit))
    tickratio("report", run)
    return run / "report.html"


@pytest.mark.parametrize(
    ("shares", "interval", "told"),
    [
        ((0.5, 0.6, 0.45), [0.14, 0.16], "60.0%: 15.0 ±1.0 points ahead of last-order, and 10.0 ahead of a."),
        ((0.5, 0.4, 0.55), [-0.07, -0.03], "is best as published, at 55.0%: 5.0 ±2.0 points ahead of a."),
        ((0.5, 0.4, 0.49), [-0.01, 0.03], "The gap to last-order may be chance."),
        ((0.5, 0.4, 0.49), None, "There is no interval, so that may be chance."),
    ],
)
def test_the_best_model_is_named_with_its_lead(shares, interval, told):
    def score(share):
        lead = {"lead": {"global": share - shares[-1]}, "lead_interval": {"global": interval}}
        return {"as_published": {"orders": 900, "global": share, **lead}}

    models = "a", "b", "last-order"
    text = best_model(dict(zip(models, map(score, shares), strict=True)))
    assert text.startswith(f"{models[np.argmax(shares)]} is best")
    assert text.endswith(told)


def test_every_fitted_covariate_has_words_of_its_own():
    names = {*EXTENDED, *PAPER_COVARIATES}
    assert len({in_words(name) for name in names} - {None}) == len(names)
    assert in_words("my_own") is None


def test_one_stock_among_200_is_a_few_keys_away(replayed, start, page, tmp_path):
    run = shutil.copytree(replayed, tmp_path / "run")
    stock = read_json(run / "stocks" / "SIMA.PA.json")
    for number in range(198):
        symbol, kind = f"Ab{number}", "uvwxyz"[number % 6]
        current = stock["current"] | {"symbol": symbol, "warnings": [f"a fault of kind {kind}"]}
        (run / "stocks" / f"{symbol}.json").write_text(
            json.dumps(stock | {"symbol": symbol, "current": current})
        )
    page.context.route("**/plotly.min.js", lambda route: route.fulfill(body=""))  # to be quick
    page.goto(address := start("dashboard", run, "--port", 0).address())
    page.get_by_text("200 of 200").wait_for()
    assert page.inner_text("main").count("a fault of kind") == 3
    assert page.locator(".verdict").bounding_box()["y"] < 400

    page.keyboard.press("Tab")
    page.keyboard.type("aB12")
    assert page.locator("table.stocks tbody tr").count() == 11
    page.keyboard.press("Enter")
    page.get_by_role("heading", name="Ab12", exact=True).wait_for()
    page.keyboard.press("Tab")
    page.keyboard.type("simb\n")
    page.get_by_role("heading", name="SIMB.PA", exact=True).wait_for()
    page.goto(f"{address}stock?symbol=sima.pa")
    page.get_by_role("heading", name="SIMA.PA", exact=True).wait_for()

    page.goto(address)
    page.get_by_text("3 more kinds of warning").click()
    change(run / "stocks" / "SIMA.PA.json", warnings=["one more fault"])
    page.get_by_text("one more fault").wait_for()  # they stay unfolded
    assert page.inner_text("main").count("a fault of kind") == 6
    assert not page.errors


def test_charts_have_words_distinct_lines_tables_and_a_sound_scale_even_in_a_sandbox(report, page):
    (outer := report.with_name("outer.html")).write_text(
        f'<iframe sandbox="allow-scripts" src="{report.name}" width="1200" height="700"></iframe>'
    )
    page.goto(outer.as_uri())
    frame = page.frames[1]
    assert (
        frame.evaluate("() => { try { localStorage } catch (error) { return error.name } }")
        == "SecurityError"
    )
    frame.click("#theme")
    frame.select_option("select[name=Model]", PAPERS_BEST)
    traces = frame.evaluate("document.getElementById('coefficients').data")
    assert traces[1]["name"] == "queue imbalance (Z1)"
    assert len({trace["line"]["color"] for trace in traces}) == len(traces) == 10
    assert len({(trace["line"]["dash"], trace["marker"]["symbol"]) for trace in traces}) == 10

    for chart in ("coefficients", "branching"):
        drawn = frame.evaluate(
            "(id) => (({data, layout}) => ({data, layout}))(document.getElementById(id))", chart
        )
        sound = [y for trace in drawn["data"] for y in trace["y"][1:] if y is not None]
        low, high = drawn["layout"]["yaxis"]["range"]
        assert low <= min(sound) < max(sound) <= high < low + 5 * np.ptp(sound) + 1
        assert "Off the scale: 2015-01-05" in frame.text_content(f"#{chart}")

    charts = frame.locator(".chart").evaluate_all("(all) => all.map((chart) => [chart.id, chart.data])")
    assert len(charts) > 10
    frame.locator(".drawn summary").evaluate_all("(all) => all.forEach((summary) => summary.click())")
    for chart, data in charts:
        frame.wait_for_selector(f"#{chart}-box table")
        cells = frame.locator(f"#{chart}-box tbody td:last-child").all_text_contents()
        numbers = [cell.split()[0].replace(",", "") for cell in cells]
        shown = [float(text[:-1]) / 100 if text.endswith("%") else float(text) for text in numbers]
        values = [y for trace in data for y in trace["y"] if y is not None]
        assert shown == pytest.approx(values, rel=0.006, abs=0.0006)
    assert not page.errors


def test_on_a_phone_and_on_paper(report, page):
    page.set_viewport_size({"width": 375, "height": 700})
    page.emulate_media(color_scheme="dark")
    page.goto(report.as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    scroller, first = page.locator(".scroll:has(#accuracy)"), page.locator("#accuracy tbody th").first

    def shade():
        """At the table's right edge, beside its first heading."""
        pixels = np.array(Image.open(io.BytesIO(scroller.screenshot())).convert("L"), int)
        return abs(pixels[3, -3] - pixels[3, 3])

    before, left = shade(), first.bounding_box()["x"]
    scroller.evaluate("(box) => box.scrollTo(9999, 0)")
    assert before > 25 > 3 > shade()
    assert first.bounding_box()["x"] == left

    # This listener comes after the report's own, and so sees what goes to the printer.
    page.evaluate("""addEventListener("beforeprint", () => {
        const all = (selector) => [...document.querySelectorAll(selector)];
        const [main] = all("main"), right = (each) => each.getBoundingClientRect().right;
        window.printed = {
            width: main.offsetWidth,
            beyond: all("table, .main-svg").filter((each) => right(each) > right(main)).length,
            inks: [getComputedStyle(main).color, ...all(".xtick text").map((text) => text.style.fill)],
            intervals: all("#published small, #accuracy small").map((each) => each.checkVisibility()),
        };
    })""")
    page.pdf(format="A4")
    printed = page.evaluate("printed")
    assert (printed["beyond"], set(printed["intervals"])) == (0, {True})
    assert printed["width"] < (210 - 24) / 25.4 * 96
    assert max(int(level) for ink in printed["inks"] for level in ink[4:-1].split(",")) < 100
    assert page.evaluate("document.documentElement.dataset.theme") == "dark"
    page.wait_for_function("document.documentElement.scrollWidth == 375")
    assert not page.errors
