"""The delays and costs of `tickratio live` on a real-time feed, beside a bare consumer on the same feed."""

import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from live_feed import Arrivals, Feed, Listener, broker
from live_market import SPREAD, Load, Market, keys_in
from live_trials import PEER, STOP_SECONDS, Trial, gauge, live_command, peer_command, trial_of
from measuring import Row, require

# --min-orders lets so short a session be fitted, so that the change of session starts the refits.
OPTIONS = ("--horizon", "1s", "--snapshot-every", "10s", "--stdout", "--min-orders", 20)
# Seconds left out at each end of the first session: the feed's start, and orders that are open at its close.
MARGIN = 3
QUIET_SECONDS = 3  # after which nothing more is taken to come
LONGEST_DRAIN_SECONDS = 30
ALWAYS_GOOD_MS = 25  # for the 99th percentile, however quick the peer is
PREDICTION_SECONDS = 2.5


class Targets(NamedTuple):
    median: float  # these three are multiples of the peer's
    p99: float
    processor: float
    megabytes: int


class Cost(NamedTuple):
    processor_seconds: float
    megabytes: float


class Stretch(NamedTuple):
    """The slots from `start` up to `stop`."""

    start: int
    stop: int


class Outcome(NamedTuple):
    feed: Feed
    forecasts: Arrivals
    predictions: Arrivals
    horizons: int  # messages in mid-session
    costs: dict[int, Cost]  # so far, at the slots where the stretches start and stop

    @classmethod
    def of(cls, feed: Feed, listener: Listener, costs: dict[int, Cost]) -> "Outcome":
        start, stop = mid_session(feed.market.load)
        horizons = listener.count_horizons(feed.sent_at[start], feed.sent_at[stop])
        return cls(feed, listener.forecasts(), listener.predictions(), horizons, costs)

    def delays(self, arrivals: Arrivals, expected: np.ndarray, stretch: Stretch) -> np.ndarray:
        """Give the seconds from sending a tick to reading each expected result, or NaN if it did not come."""
        keys = np.unique(expected)
        slots = self.feed.market.slots_of(keys)
        is_within = (slots >= stretch.start) & (slots < stretch.stop)
        return arrivals.times_of(keys[is_within]) - self.feed.sent_at[slots[is_within]]

    def forecast_ms(self, stretch: Stretch) -> np.ndarray:
        return 1000 * self.delays(self.forecasts, self.feed.market.forecasts, stretch)

    def prediction_seconds(self, stretch: Stretch) -> np.ndarray:
        return self.delays(self.predictions, self.feed.market.predictions, stretch)

    def ticks(self, stretch: Stretch) -> int:
        return self.feed.market.ticks_before(stretch.stop) - self.feed.market.ticks_before(stretch.start)

    def microseconds_a_tick(self, stretch: Stretch) -> float:
        seconds = self.costs[stretch.stop].processor_seconds - self.costs[stretch.start].processor_seconds
        return 1e6 * seconds / self.ticks(stretch)


def rows_500(folder: Path) -> Iterator[Row]:
    return _rows(folder, Load(500, 5000, 46, 12), Targets(1.5, 3, 3, 700))


def rows_3000(folder: Path) -> Iterator[Row]:
    return _rows(folder, Load(3000, 20_000, 36, 12), Targets(2, 4, 4, 1000))


def mid_session(load: Load) -> Stretch:
    return Stretch(1000 * MARGIN, 1000 * (load.seconds - MARGIN))


def change_of_session(load: Load) -> Stretch:
    """Give the slots around the night. Orders of the feed's last seconds may stay open, so it ends early."""
    return Stretch(mid_session(load).stop, 1000 * (load.seconds + load.next_seconds - 1) - SPREAD)


def _rows(folder: Path, load: Load, targets: Targets) -> Iterator[Row]:
    load = load.scaled()
    require(load.seconds > 2 * MARGIN, f"the feed must last over {2 * MARGIN} s")
    market = Market(folder, load)
    run = folder / "run"
    with broker() as address:
        feed = Feed(address, market)
        with trial_of(peer_command(feed), subprocess.PIPE) as trial:
            peer_listener = Listener(trial.process.stdout)
            peer_costs = _follow(trial, feed, peer_listener)
        theirs = Outcome.of(feed, peer_listener, peer_costs)

        feed = Feed(address, market)
        command = live_command(feed, run, "--params", market.write_fits(folder / "fits"), *OPTIONS)
        with trial_of(command, subprocess.PIPE) as trial:
            listener = Listener(trial.process.stdout)
            costs = _follow(trial, feed, listener, lambda: gauge(run, "ticks") == feed.sent)
            seconds, ending = trial.stop()
        ours = Outcome.of(feed, listener, costs)
    require(gauge(run, "dead_letters") == 0, "some ticks were dead letters")

    yield from _mid_session_rows(ours, theirs, mid_session(load), targets)
    yield from _change_rows(ours, theirs, change_of_session(load), targets)
    both = Stretch(mid_session(load).start, change_of_session(load).stop)
    yield _share_row("forecasts that came", ~np.isnan(ours.forecast_ms(both)))
    yield _share_row("predictions that came", ~np.isnan(ours.prediction_seconds(both)))
    expected = market.predictions[market.slots_of(market.predictions) >= both.start]
    expected = expected[market.slots_of(expected) < both.stop]
    yield _share_row("predictions in the tables", np.isin(expected, keys_in(run / "predictions")))
    refits = len(list(run.glob("refits/*/*.json")))
    yield Row("SIGTERM to exit", "the limit", seconds, STOP_SECONDS, f"{ending}; {refits:,} refits done", 1)


def _follow(
    trial: Trial, feed: Feed, listener: Listener, has_read: Callable[[], bool] = lambda: True
) -> dict[int, Cost]:
    """Send the history, and then the rest in real time. Return the costs at the ends of the stretches."""
    load = feed.market.load
    feed.send_backlog(until=0)
    trial.wait_until(lambda: has_read() and listener.quiet_seconds() > QUIET_SECONDS, "the history's results")
    costs = {}
    marks = {*mid_session(load), *change_of_session(load)}
    for slot in feed.paced(0, feed.end):
        if slot in marks:
            costs[slot] = Cost(trial.processor_seconds(), trial.megabytes())
    deadline = time.monotonic() + LONGEST_DRAIN_SECONDS
    trial.wait_until(
        lambda: listener.quiet_seconds() > QUIET_SECONDS or time.monotonic() > deadline, "the last results"
    )
    return costs


def _mid_session_rows(ours: Outcome, theirs: Outcome, stretch: Stretch, targets: Targets) -> Iterator[Row]:
    median, p99, longest = _percentiles(ours.forecast_ms(stretch))
    peer_median, peer_p99, peer_longest = _percentiles(theirs.forecast_ms(stretch))
    seconds = (stretch.stop - stretch.start) / 1000
    note = f"{ours.feed.market.load.stocks:,} stocks, {ours.ticks(stretch) / seconds:,.0f} ticks a second"
    yield Row("`live`, tick to forecast, median", PEER, median, peer_median, note, targets.median, "ms")
    limit = max(targets.p99, ALWAYS_GOOD_MS / peer_p99)
    note = f"the target is {targets.p99:g} times, or {ALWAYS_GOOD_MS} ms"
    yield Row("its 99th percentile", PEER, p99, peer_p99, note, limit, "ms")
    note = f"the producer itself was at most {1000 * ours.feed.longest_slip:,.0f} ms late"
    yield Row("its longest", PEER, longest, peer_longest, note, None, "ms")
    yield _prediction_row("order to prediction, 99th percentile", ours, stretch, 1)

    each = ours.microseconds_a_tick(stretch)
    peer_each = theirs.microseconds_a_tick(stretch)
    forecasts = len(ours.forecast_ms(stretch)) / seconds
    note = (
        f"all its processes; {forecasts:,.0f} forecasts and {ours.horizons / seconds:,.0f} horizons a second"
    )
    yield Row("processor time, a tick", PEER, each, peer_each, note, targets.processor, "µs")
    megabytes = ours.costs[stretch.stop].megabytes
    yield Row("peak memory", "the limit", megabytes, targets.megabytes, "all its processes", 1, "MB")


def _change_rows(ours: Outcome, theirs: Outcome, stretch: Stretch, targets: Targets) -> Iterator[Row]:
    median, p99, longest = _percentiles(ours.forecast_ms(stretch))
    _, peer_p99, _ = _percentiles(theirs.forecast_ms(stretch))
    note = f"median {median:,.1f} ms, longest {longest:,.0f} ms"
    yield Row("a change of session: tick to forecast, 99th percentile", PEER, p99, peer_p99, note, None, "ms")
    yield _prediction_row("its order to prediction, 99th percentile", ours, stretch, None)
    megabytes = ours.costs[stretch.stop].megabytes
    note = f"{ours.microseconds_a_tick(stretch):,.0f} µs a tick, with the refits"
    yield Row("its peak memory", "the limit", megabytes, targets.megabytes, note, 1, "MB")


def _prediction_row(job: str, ours: Outcome, stretch: Stretch, limit: float | None) -> Row:
    median, p99, longest = _percentiles(ours.prediction_seconds(stretch))
    note = f"median {median:.1f} s, longest {longest:.1f} s"
    return Row(job, "the limit", p99, PREDICTION_SECONDS, note, limit)


def _share_row(job: str, has_come: np.ndarray) -> Row:
    missing = np.count_nonzero(~has_come)
    note = f"{missing:,} missing of {len(has_come):,}"
    return Row(job, "a replay", 100 * has_come.mean(), 100, note, unit="%", least=1)


def _percentiles(delays: np.ndarray) -> list[float]:
    """Give the median, the 99th percentile and the longest of those that came."""
    came = delays[~np.isnan(delays)]
    return np.percentile(came, [50, 99, 100]).tolist() if len(came) else [np.inf] * 3
