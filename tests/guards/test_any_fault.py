"""Each kind of fault, at a random place in a good stream, on all three paths."""

from types import SimpleNamespace

import numpy as np
import pytest
import spoiling
from spoiling import SPELL, good_stream
from three_paths import by_forecaster, by_live, by_replay

from tickratio.engine.market import SECOND

GOOD = good_stream()
RECOVERY = 30 * SECOND
SEED = 0

# The words that name each fault, and for how long it may change the orders.
FAULTS = {
    spoiling.wrong_time: ("stamped", 0),
    spoiling.wrong_receive_time: ("stamped", 0),
    spoiling.repeated_trades: ("repeated trade", 0),
    spoiling.retried_trades: ("repeated trade", 0),
    spoiling.off_market_prints: ("off-market print", 0),
    spoiling.stray_bid: ("stayed crossed", RECOVERY),
    spoiling.stale_ask: ("stayed crossed", RECOVERY),
    spoiling.flipped_sides: ("sides look reversed", SPELL + RECOVERY),
    spoiling.book_in_contracts: ("--quote-size-unit 0.01", SPELL + RECOVERY),
    spoiling.trades_stop: ("no trade", SPELL + RECOVERY),
    spoiling.recording_gap: ("gap with no tick", 0),
}


@pytest.fixture(scope="module")
def clean(fits, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    replay, live = by_replay(GOOD, fits, folder), by_live(GOOD, fits, folder)
    return SimpleNamespace(replay=replay, live=live, forecaster=by_forecaster(GOOD, fits))


def test_the_good_stream_raises_nothing(clean):
    assert len(clean.replay.orders) > 1500
    assert clean.live.orders == clean.replay.orders
    assert [path.said.strip() for path in vars(clean).values()] == ["", "", ""]
    assert clean.forecaster.status.ignored == 0


@pytest.mark.parametrize("spoil", FAULTS, ids=lambda spoil: spoil.__name__)
def test_the_fault_is_named_and_the_results_rejoin_the_clean_ones(spoil, clean, fits, tmp_path):
    random, (words, lasts) = np.random.default_rng([SEED, [*FAULTS].index(spoil)]), FAULTS[spoil]
    row = int(random.uniform(0.3, 0.6) * len(GOOD))
    messages, start = spoil(GOOD, row), GOOD[row]["time"]
    shift = messages[-1]["time"] - GOOD[-1]["time"]

    def outside_the_fault(orders, shift=0):
        moved = ((time - shift * (time >= start), *rest) for time, *rest in orders)
        return [order for order in moved if not start <= order[0] < start + lasts]

    replay = by_replay(messages, fits, tmp_path)
    live = by_live(messages, fits, tmp_path, int(random.integers(100, 400)))
    assert outside_the_fault(replay.orders, shift) == outside_the_fault(clean.replay.orders)
    assert live.orders == replay.orders

    forecaster = by_forecaster(messages, fits)
    assert np.allclose(forecaster.forecasts[-200:], clean.forecaster.forecasts[-200:], atol=0.01)
    assert forecaster.status.ready
    assert not forecaster.status.warnings
    for path in (replay, live, forecaster):
        assert words in path.said
        assert "--lateness" not in path.said
