import signal

import httpx
import pytest
from background import wait_for
from command_line import read_json
from feeds import AWKWARD_SYMBOLS
from run_copies import change, live_copy

from tickratio.engine.scoring.tally import MEASURES


def state_is(page, state):
    page.wait_for_selector(f"[data-state={state}]")


def test_a_paced_replay_from_start_to_finish(simulated, start, page, tmp_path):
    run = tmp_path / "run"
    dashboard = start("dashboard", run, "--port", 0)
    page.goto(address := dashboard.address())
    page.get_by_text("Waiting for a run to start").wait_for()
    start("replay", simulated, "--out", run, "--speed", 7000, "--warmup", 200)

    state_is(page, "running")
    page.get_by_role("button", name="Cumulative").click()
    orders, seen = page.locator("[data-model=last-order] td:last-child"), set()
    wait_for(lambda: seen.add(orders.inner_text()) or len(seen) >= 3)
    assert page.requests.count(address) == 1
    assert "SIMULATED" in page.inner_text("header")

    page.get_by_role("link", name="SIMB.PA").first.click()
    for chart in ("trend", "calibration", "sessions", "coefficients"):
        page.wait_for_selector(f"#{chart} .trace")
    state_is(page, "finished")
    assert page.locator("table.orders tbody tr").count() == 12

    def shown(model):
        return [page.inner_text(f"[data-model={model}] [data-measure={measure}]") for measure in MEASURES]

    def require(scores):
        for model, score in scores["cumulative"].items():
            assert [float(text[:-1]) for text in shown(model)] == pytest.approx(
                [100 * score[m] for m in MEASURES], abs=0.0501
            )

    accuracy = read_json(run / "accuracy.json")
    require(accuracy["stocks"]["SIMB.PA"])
    page.get_by_role("link", name="All stocks").click()
    page.wait_for_selector("table.stocks")
    require(accuracy["overall"])
    assert httpx.get(f"{address}api/overview").json()["overall"] == accuracy["overall"]
    assert not page.errors
    assert all(url.startswith(address) for url in page.requests)
    dashboard.end(by=signal.SIGTERM)


def test_a_killed_processor_and_a_killed_server_come_back(simulated, start, page, tmp_path):
    replay = "replay", simulated, "--out", tmp_path / "run", "--recover"
    first = start(*replay, "--speed", 100)
    dashboard = start("dashboard", tmp_path / "run", "--port", 0)
    page.goto(address := dashboard.address())
    page.wait_for_selector("table.stocks")
    first.kill()
    state_is(page, "unresponsive")
    assert "These numbers are old" in page.inner_text("#alerts")
    assert page.locator("body.old").count() == 1
    assert httpx.get(f"{address}healthz").status_code == 503

    dashboard.kill()
    state_is(page, "disconnected")
    second = start(*replay, "--serve", "--port", httpx.URL(address).port)
    state_is(page, "finished")
    assert page.locator("body.old").count() == 0
    assert httpx.get(f"{address}healthz").json() == {"state": "finished"}
    second.until(lambda: "stays up" in second.err)
    second.end(by=signal.SIGINT)


def test_an_unknown_lag_is_not_zero_and_a_refused_token_is_no_dead_server(replayed, start, page, tmp_path):
    run = live_copy(replayed, tmp_path / "run")
    change(run / "health" / "process-0.json", broker_up=False, consumer_lag=None)
    address = start("dashboard", run, "--port", 0, "--token", "secret").address()
    page.context.route("**/plotly.min.js", lambda route: route.fulfill(body=""))  # to be quick
    page.goto(f"{address}?token=secret")
    assert page.inner_text("dt:text('Consumer lag') + dd") == "unknown"
    page.context.clear_cookies()
    state_is(page, "refused")
    assert "Sign in again: open /?token=" in page.inner_text("#alerts")
    page.context.request.get(f"{address}?token=secret")
    state_is(page, "running")


def test_more_tabs_than_a_browser_has_connections(replayed, start, page):
    address = start("dashboard", replayed, "--port", 0).address()
    page.context.route("**/plotly.min.js", lambda route: route.fulfill(body=""))  # to be quick
    for _ in range(8):
        tab = page.context.new_page()
        tab.goto(address)
        state_is(tab, "finished")


def test_symbols_stay_text_and_the_table_works_by_keyboard_on_a_phone(awkward, start, page):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(address := start("dashboard", awkward, "--port", 0).address())
    links = page.locator("table.stocks a")
    links.first.wait_for()
    assert links.all_inner_texts() == list(AWKWARD_SYMBOLS)

    page.get_by_role("button", name="stock").focus()
    page.keyboard.press("Enter")
    assert links.all_inner_texts() == list(reversed(AWKWARD_SYMBOLS))
    page.get_by_label("Filter the stocks").focus()
    page.keyboard.type("<B>X")
    assert links.all_inner_texts() == ["<b>x</b>"]
    page.get_by_label("Filter the stocks").fill("")
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.locator("#theme").press("Enter")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light

    for symbol in AWKWARD_SYMBOLS[:4]:
        page.locator("table.stocks").get_by_role("link", name=symbol, exact=True).press("Enter")
        page.wait_for_selector("#calibration .trace")
        assert page.inner_text("h1") == symbol
        assert page.locator("#page b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        page.goto(address)
    assert not page.errors
    assert sorted(path.name for path in awkward.parent.iterdir()) == ["run", "ticks.jsonl"]
