"""`tickratio live` under a backlog, with its writing process frozen, and killed as a cluster."""

import json
import os
import signal
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from live_feed import Feed, apache_kafka, broker
from live_market import Load, Market, keys_in
from live_trials import STOP_SECONDS, gauge, live_command, trial_of
from measuring import TICKRATIO, Row, check_row, require

# With no refit and no settling in a silence, the results do not depend on the wall clock.
EXACT = ("--horizon", "1s", "--stdout", "--no-refit", "--idle", "1h")
MEGABYTES = 1000
OUTAGE_SECONDS = 120  # the age of the backlog
FROZEN_SECONDS = 45  # of feed: time for a task to reach the writer, and 30 s more for the alert
SNAPSHOT_SECONDS = 5  # of the cluster
TABLES = ("orders", "predictions", "published", "forecasts", "horizons")


class Health(NamedTuple):
    status: int  # of /healthz
    alerts: list[str]  # their kinds
    metrics: dict[str, float]


class Dashboard:
    """A run's dashboard, as a monitor sees it."""

    def __init__(self, port: int) -> None:
        self.port = port
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(self, route: str) -> tuple[int, str]:
        """Give the status and text of an answer. The status is 0 if nothing listens."""
        try:
            with self.opener.open(f"http://127.0.0.1:{self.port}/{route}", timeout=120) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, ""
        except urllib.error.URLError:
            return 0, ""

    def health(self) -> Health:
        status, _ = self.get("healthz")
        _, text = self.get("metrics")
        samples = [line.rpartition(" ") for line in text.splitlines() if not line.startswith("#")]
        metrics = {name: float(value) for name, _, value in samples}
        raised = [name for name, count in metrics.items() if name.startswith("tickratio_alerts{") and count]
        return Health(status, [name.split('"')[1] for name in raised], metrics)


@contextmanager
def dashboard_of(run: Path) -> Iterator[Dashboard]:
    (port,) = apache_kafka.free_ports(1)
    dashboard = Dashboard(port)
    with trial_of([TICKRATIO, "dashboard", run, "--port", port]) as trial:
        trial.wait_until(lambda: dashboard.get("healthz")[0], "the dashboard")
        yield dashboard


def overload_rows(folder: Path) -> Iterator[Row]:
    """Stop one run in a backlog, resume it, stop it with its writer frozen, and resume it to the end."""
    load = Load(3000, 20_000, 100).scaled()
    backlog_end = 1000 * load.seconds
    market = Market(folder, load._replace(seconds=load.seconds + FROZEN_SECONDS))
    run = folder / "run"
    fits = market.write_fits(folder / "fits")
    with broker() as address, dashboard_of(run) as dashboard:
        feed = Feed(address, market)
        command = live_command(feed, run, "--params", fits, "--snapshot-every", "10s", *EXACT)
        feed.send_backlog(backlog_end, OUTAGE_SECONDS)
        yield from _backlog_rows(command, feed, run, dashboard)
        yield from _frozen_rows(command, feed, run, dashboard, backlog_end)
        with trial_of([*command, "--until-end"]) as trial:
            trial.finish()
    _require_all(market, run)
    note = f"{len(market.predictions):,} predictions of {len(market):,} ticks, each once, as in a replay"
    yield check_row("after both stops, nothing is lost", True, note)


def _backlog_rows(command: list[object], feed: Feed, run: Path, dashboard: Dashboard) -> Iterator[Row]:
    with trial_of(command) as trial:
        trial.wait_until(lambda: gauge(run, "ticks") and gauge(run, "consumer_lag"), "ticks and a lag")
        health = dashboard.health()
        trial.wait_until(lambda: gauge(run, "ticks") > feed.sent / 2, "half of the backlog")
        megabytes = trial.megabytes()
        seconds, ending = trial.stop()
    note = f"{feed.market.load.stocks:,} stocks, {feed.sent:,} ticks"
    yield Row("in a backlog: peak memory", "the limit", megabytes, MEGABYTES, note, 1, "MB")
    yield _alert_row("behind", "tickratio_behind_seconds", health)
    note = f"{ending}; {feed.sent - gauge(run, 'ticks'):,} ticks were left in the topic"
    yield Row("its SIGTERM to exit", "the limit", seconds, STOP_SECONDS, note, 1)


def _frozen_rows(
    command: list[object], feed: Feed, run: Path, dashboard: Dashboard, first_slot: int
) -> Iterator[Row]:
    began = time.time()
    with trial_of(command) as trial:
        trial.wait_until(lambda: gauge(run, "started") > began, "the resume")
        trial.wait_until(lambda: gauge(run, "total_ticks") == feed.sent, "the rest of the backlog")
        time.sleep(1.5)  # for a heartbeat with no lag
        status, _ = dashboard.get("healthz")
        yield check_row("once it has caught up, `/healthz` gives 200", status == 200, "")

        children = trial.pids()[1:]
        require(children, "live has no second process to freeze")
        for pid in children:
            os.kill(pid, signal.SIGSTOP)
        sizes = [trial.megabytes("VmRSS") for _ in feed.paced(first_slot, feed.end)]
        health = dashboard.health()
        seconds, ending = trial.stop()
    note = f"{sizes[0]:,.0f} MB at first, {sizes[-11]:,.0f} MB ten seconds before the end"
    yield Row(
        f"writer frozen for {FROZEN_SECONDS} s: memory", "the limit", max(sizes), MEGABYTES, note, 1, "MB"
    )
    yield _alert_row("writer", "tickratio_writer_waiting_seconds", health)
    yield Row("its SIGTERM to exit", "the limit", seconds, STOP_SECONDS, ending, 1)


def _alert_row(kind: str, metric: str, health: Health) -> Row:
    seconds = health.metrics.get(metric)
    is_told = health.status == 503 and kind in health.alerts and bool(seconds)
    measure = "no metric" if seconds is None else f"the metric says {seconds:,.0f} s"
    note = f"status {health.status}; {measure}"
    return check_row(f"its `/healthz` gives 503, with the alert `{kind}`", is_told, note)


def cluster_rows(folder: Path) -> Iterator[Row]:
    """Kill two workers in mid-run and resume them. Compare that with a run that was not disturbed."""
    market = Market(folder, Load(3000, 20_000, 36, 12).scaled())
    fits = market.write_fits(folder / "fits")
    options = ("--params", fits, "--workers", 2, "--snapshot-every", f"{SNAPSHOT_SECONDS}s", *EXACT)
    undisturbed = folder / "undisturbed"
    killed = folder / "killed"
    with broker() as address:
        feed = Feed(address, market)
        command = live_command(feed, killed, *options)
        _kill_in_mid_run(command, feed, killed)
        read_before = gauge(killed, "ticks")
        feed.send_backlog(feed.end)
        resumed_seconds = _seconds_to_finish([*command, "--until-end"])
        whole_seconds = _seconds_to_finish(live_command(feed, undisturbed, *options, "--until-end"))

    _require_all(market, undisturbed)
    rows = _require_same_tables(undisturbed, killed)
    scores = [json.loads((run / "accuracy.json").read_text()) for run in (undisturbed, killed)]
    require(scores[0] == scores[1], "the resumed cluster has other scores")
    note = f"{market.load.stocks:,} stocks, {rows:,} rows"
    yield check_row("two workers, killed and resumed: equal tables and scores", True, note)
    kept = feed.sent - gauge(killed, "ticks")
    note = f"killed after {read_before:,} of {feed.sent:,} ticks; its snapshot had {kept:,}"
    yield check_row("the resume began in mid-run", 0 < kept < feed.sent, note)
    yield Row("the resume", "an undisturbed run", resumed_seconds, whole_seconds, "whole commands")


def _kill_in_mid_run(command: list[object], feed: Feed, run: Path) -> None:
    """Kill all the processes while they read, once there has been time for a snapshot in mid-session."""
    feed.send_backlog(feed.end // 3)
    with trial_of(command) as trial:
        trial.wait_until(lambda: gauge(run, "ticks") == feed.sent, "the first third of the feed")
        time.sleep(2 * SNAPSHOT_SECONDS)
        at_snapshot = feed.sent
        feed.send_backlog(2 * feed.end // 3)
        trial.wait_until(lambda: gauge(run, "ticks") > at_snapshot, "ticks after the snapshot")
        trial.kill()


def _seconds_to_finish(command: list[object]) -> float:
    began = time.perf_counter()
    with trial_of(command) as trial:
        trial.finish()
    return time.perf_counter() - began


def _require_all(market: Market, run: Path) -> None:
    """Require that the run's tables have each expected prediction and forecast exactly once."""
    for table, expected in (("predictions", market.predictions), ("forecasts", market.forecasts)):
        found = keys_in(run / table)
        missing = len(np.setdiff1d(expected, found))
        complaint = f"{len(found):,} {table} for a replay's {len(expected):,}, with {missing:,} missing"
        require(np.array_equal(found, expected), complaint)


def _require_same_tables(first: Path, second: Path) -> int:
    """Require equal tables, however their rows are shared among files. Return the number of rows."""
    rows = 0
    for name in TABLES:
        ours = _read_table(first / name)
        theirs = _read_table(second / name)
        require(len(ours), f"the table of {name} is empty")
        require(
            ours.equals(theirs), f"the resumed cluster has other {name}: {len(theirs):,} for {len(ours):,}"
        )
        rows += len(ours)
    return rows


def _read_table(folder: Path) -> pd.DataFrame:
    table = pd.read_parquet(folder)
    keys = [name for name in ("symbol", "time", "model", "horizon") if name in table]
    return table.sort_values(keys, kind="stable", ignore_index=True)
