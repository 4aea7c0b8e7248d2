import re

from background import wait_for
from demo_watching import live_demo


def test_without_java_the_demo_runs_on_the_mock_cluster(page, tmp_path):
    with live_demo(tmp_path, "librdkafka's mock cluster", PATH=str(tmp_path)) as address:
        page.goto(address)
        shown = set()

        def has_moved():
            page.wait_for_timeout(200)
            shown.update(
                filter(re.compile(r"\d").match, page.locator("#at-the-order .figure").all_inner_texts()[:1])
            )
            return len(shown) >= 3

        wait_for(has_moved, 300)
        assert "simulated" in page.inner_text("body").lower()
        assert not page.errors
