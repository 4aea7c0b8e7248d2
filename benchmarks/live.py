"""`tickratio live` on a backlog: its highest rate beside a bare consumer, and its memory over sessions."""

import signal
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import datasets
from live_feed import BROKER, PARTITIONS, Feed, Listener, broker
from live_market import Load, Market
from live_trials import PEER, gauge, live_command, peer_command, trial_of
from measuring import TICKRATIO, Row, measured, require

QUIET_SECONDS = 3  # after which nothing more is taken to come


def throughput_rows(folder: Path) -> Iterator[Row]:
    """Measure the highest rate at which a consumer keeps up: that at which it works off a backlog."""
    market = Market(folder, Load(500, 5000, 200, has_horizon=False).scaled())
    ticks = len(market) - market.ticks_before(0)
    run = folder / "run"
    with broker() as address:
        feed = Feed(address, market)
        began, listener = _work_off(peer_command(feed), feed)
        peer_seconds = listener.forecasts().times.max() - began
        feed = Feed(address, market)
        fits = market.write_fits(folder / "fits")
        began, listener = _work_off(live_command(feed, run, "--params", fits, "--stdout"), feed)
    require((gauge(run, "ticks"), gauge(run, "dead_letters")) == (feed.sent, 0), "live missed ticks")
    forecast_seconds = listener.forecasts().times.max() - began
    score_seconds = listener.predictions().times.max() - began
    for job, seconds, remark in (
        ("forecasts", forecast_seconds, f"{market.load.stocks} stocks, on {BROKER}"),
        (
            "scores",
            score_seconds,
            f"the last came {score_seconds - forecast_seconds:.1f} s after the last forecast",
        ),
    ):
        ours = 1e6 * seconds / ticks
        theirs = 1e6 * peer_seconds / ticks
        note = f"{ticks / seconds:,.0f} ticks a second; {remark}"
        yield Row(f"`live` at the highest rate of its {job}, a tick", PEER, ours, theirs, note, 4, "µs")


def _work_off(command: list[object], feed: Feed) -> tuple[float, Listener]:
    """Have a consumer work off a backlog. Return when it began, and what it printed.

    A producer at that rate would take one of the cores, so the consumer is frozen while the backlog builds.
    """
    with trial_of(command, subprocess.PIPE) as trial:
        listener = Listener(trial.process.stdout)
        feed.send_backlog(until=0)
        trial.wait_until(lambda: listener.quiet_seconds() > QUIET_SECONDS, "the history's forecasts")
        trial.process.send_signal(signal.SIGSTOP)
        feed.send_backlog(feed.end)
        began = time.perf_counter()
        trial.process.send_signal(signal.SIGCONT)
        time.sleep(QUIET_SECONDS)
        trial.wait_until(lambda: listener.quiet_seconds() > QUIET_SECONDS, "the backlog's results")
    return began, listener


def memory_rows(folder: Path) -> Iterator[Row]:
    peaks = {}
    with broker() as address:
        for days in (6, 60):
            topic = f"days-{days}"
            ticks = datasets.simulated(folder / topic, 4, days, 1000)
            source = ("--brokers", address, "--topic", topic)
            measured([TICKRATIO, "publish", ticks, *source, "--partitions", PARTITIONS])
            command = [TICKRATIO, "live", *source, "--out", folder / "run", "--overwrite", "--until-end"]
            peaks[days] = measured(command).megabytes
    note = "4 stocks, with refit"
    yield Row("live's peak memory, 60 sessions", "6 sessions", peaks[60], peaks[6], note, 1.25, "MB")
