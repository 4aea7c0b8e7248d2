import shutil

import pandas as pd
from command_line import read_json, tickratio
from feeds import AWKWARD_SYMBOLS


def test_the_report_works_offline_and_agrees_with_the_run(simulated, page, tmp_path):
    run, out = tmp_path / "run", tmp_path / "study.html"
    tickratio("replay", simulated, "--out", run, "--models", "paper,marked-auto")
    tickratio("report", run, "--out", out)
    accuracy = read_json(run / "accuracy.json")
    tickratio("select", run, "--out", tmp_path / "selection")
    shutil.rmtree(run)
    page.context.set_offline(True)
    page.goto(out.as_uri())

    for chart in (
        "latency",
        "calibration",
        "by-stock-global",
        "sessions",
        "coefficients",
        "quantiles",
        "branching",
    ):
        page.wait_for_selector(f"#{chart} .trace")
    rows = [row.split() for row in page.locator("#accuracy tbody tr").all_inner_texts()]
    assert [row[0] for row in rows] == accuracy["models"]
    for model, *cells in rows:
        score = accuracy["overall"]["cumulative"][model]
        low, high = score["interval"]["global"]
        assert cells[4:6] == [f"{score['global']:.3f}", f"±{(high - low) / 2:.3f}"]
        mean = sum(stock["cumulative"][model]["side"] for stock in accuracy["stocks"].values()) / 2
        assert cells[-3] == f"{mean:.3f}"
    for model in accuracy["models"][:-1]:
        page.select_option("select[name=Model]", model)
        assert page.locator("#coefficients .errorbar").count() > 0 or model == "hawkes"
    chosen = pd.read_csv(tmp_path / "selection" / "frequencies.csv").query("rank <= 4")
    for ratio, of_ratio in chosen.groupby("ratio"):
        assert [row.split() for row in page.locator(f"[data-ratio={ratio}] tbody tr").all_inner_texts()] == [
            [
                symbol,
                "3",
                *(text for s in own.itertuples() for text in (str(s.covariates), f"{s.frequency:.0%}")),
            ]
            for symbol, own in of_ratio.groupby("symbol")
        ]
    assert chosen.ratio.nunique() == 3
    assert "SIMULATED" in page.inner_text("header")
    assert "other data" in page.inner_text("main")
    assert page.requests == [out.as_uri()]
    assert not page.errors


def test_symbols_stay_text_in_the_report(awkward, page, tmp_path):
    tickratio("report", awkward, "--out", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#quality tbody th").all_inner_texts() == list(AWKWARD_SYMBOLS)
    page.wait_for_selector("#by-stock-global .trace")
    assert page.locator("#by-stock-global .xtick").all_text_contents() == list(AWKWARD_SYMBOLS)
    page.select_option("select[name=Stock]", "<b>x</b>")
    assert page.locator("main b").all_inner_texts() == ["other data"]
    assert not page.errors


def test_a_run_with_no_predictions_still_gets_its_pages(simulated, start, page, tmp_path):
    tickratio("replay", simulated, "--out", run := tmp_path / "run", "--warmup", 0, "--min-orders", 9999)
    tickratio("report", run)
    page.goto((run / "report.html").as_uri())
    assert "0 orders were predicted" in page.inner_text(".lede")
    assert "was predicted, for want of an earlier fit" in page.inner_text(".alert")
    page.goto(start("dashboard", run, "--port", 0).address())
    page.get_by_text("No order was predicted.").wait_for()
    assert "was predicted, for want of an earlier fit" in page.inner_text("#alerts")
    assert not page.errors


def test_mistakes(replayed, tmp_path):
    assert "not a run folder" in tickratio("report", tmp_path, status=2).err
    (out := tmp_path / "mine.html").write_text("mine")
    assert "--overwrite" in tickratio("report", replayed, "--out", out, status=2).err
    assert out.read_text() == "mine"
