"""Each way in which a resting order is filled or missed, on books worked out on paper.

A buy starts at 0 s, when 5 are bid at 99 and the ask is 101. The latency is 1 s and the deadline 10 s, so it
joins at 1 s, and its last chance is at 11 s. Each case is also run as a sell, in the market turned over.
Quotes are (second, bid, its size, ask), and market sells (second, the best bid, size, the size shown there).
"""

import numpy as np
import pytest
from made_up_sessions import CENT, OPEN

from tickratio.engine.horizons.fees import Fee, Fees
from tickratio.engine.horizons.instants import INSTANT
from tickratio.engine.horizons.looks import Block
from tickratio.engine.horizons.outcomes import QUOTES, TRADE
from tickratio.engine.horizons.rules import RULES
from tickratio.engine.horizons.timing import Terms, Trigger, timed_block
from tickratio.engine.market import SECOND
from tickratio.engine.ticks import BUY, SELL

FEES = Fees(Fee(per_share=0.003), Fee(per_share=-0.002))
TRIGGERS = {
    name: Trigger(SECOND if rule.signal == "forecast" else None, 0.5)
    for name, rule in RULES.items()
    if rule.signal
}

pytestmark = pytest.mark.parametrize("side", [BUY, SELL])


def timed(side, quotes=(), sells=(), buys=(), forecast=(), imbalance=(), latency=1, fees=FEES):
    """`forecast` and `imbalance` list the seconds at which that signal is above its threshold."""

    def at(second):
        return OPEN + round(second * SECOND)

    def price(cents):
        return CENT * (cents if side == BUY else 200 - cents)

    def quoted(second, own, size, other):
        order = 1 if side == BUY else -1
        return at(second), *(price(own), price(other))[::order], *(size, 7)[::order]

    book = np.array([quoted(*row) for row in [(0, 99, 5, 101), *quotes]], QUOTES)
    trades = [
        (at(second), price(cents), size, shown, its_side, False)
        for its_side, orders in ((1 - side, sells), (side, buys))
        for second, cents, size, shown in orders
    ]
    looks = np.arange(0, 13, 0.25)
    signals = np.zeros((len(looks), 2, 2))
    signals[:, 0, side], signals[:, 1, side] = np.isin(looks, forecast), np.isin(looks, imbalance)
    starts, times = np.array([(*book[0].item(), True)], INSTANT), np.array([at(look) for look in looks])
    block = Block(starts, None, times, signals, book, np.array(sorted(trades), TRADE))
    return timed_block(block, Terms(10 * SECOND, latency * SECOND, fees), TRIGGERS)


def end_of(block, rule, side):
    """The second, the price as a buyer's, and the kind of fill."""
    time, price, passive = (each[side, 0] for each in block.ends[rule])
    cents = price / CENT if side == BUY else 200 - price / CENT
    return (time - OPEN) / SECOND, cents, "passive" if passive else "crossed"


UNMOVED = {
    "nothing trades": ({"quotes": [(3, 99, 5, 103)]}, (11, 103, "crossed")),
    "only the queue ahead trades": ({"sells": [(2, 99, 3, 5), (3, 99, 2, 2)]}, (11, 101, "crossed")),
    "more than the queue ahead trades": ({"sells": [(2, 99, 3, 5), (3, 99, 3, 2)]}, (3, 99, "passive")),
    "buys do not advance it": ({"buys": [(2, 101, 99, 7)]}, (11, 101, "crossed")),
    "a sell before it arrives": ({"sells": [(0.5, 99, 9, 5), (1, 99, 9, 5)]}, (11, 101, "crossed")),
    "a sell after it has crossed": ({"sells": [(11.25, 99, 9, 5)]}, (11, 101, "crossed")),
    "a sell in the latency after the deadline": ({"sells": [(10.5, 99, 9, 5)]}, (10.5, 99, "passive")),
    "a sell just as it crosses": ({"sells": [(11, 99, 9, 5)]}, (11, 99, "passive")),
    "those who come while it travels are ahead": (
        {"quotes": [(0.5, 99, 20, 101)], "sells": [(2, 99, 9, 20)]},
        (11, 101, "crossed"),
    ),
    "those who come later are behind": (
        {"quotes": [(2, 99, 20, 101)], "sells": [(3, 99, 6, 20)]},
        (3, 99, "passive"),
    ),
    "cancellations are behind it, while enough is shown": (
        {"quotes": [(2, 99, 20, 101), (3, 99, 6, 101)], "sells": [(4, 99, 4, 6)]},
        (11, 101, "crossed"),
    ),
    "the queue ahead is at most what was shown": (
        {"quotes": [(2, 99, 1, 101), (3, 99, 9, 101)], "sells": [(4, 99, 2, 9)]},
        (4, 99, "passive"),
    ),
    "the others cancel": ({"quotes": [(2, 98, 9, 101)]}, (11, 101, "crossed")),
    "a trade below it": ({"quotes": [(2, 98, 9, 101)], "sells": [(3, 98, 1, 9)]}, (3, 99, "passive")),
    "the ask reaches it": ({"quotes": [(2, 98, 9, 99)]}, (2, 99, "passive")),
    "the ask falls through it": ({"quotes": [(2, 95, 9, 96)]}, (2, 99, "passive")),
    "a better bid takes the sell, and goes within the latency": (
        {"quotes": [(2, 100, 2, 101), (2.5, 99, 5, 101)], "sells": [(2.5, 100, 2, 2)]},
        (11, 101, "crossed"),
    ),
    "it keeps its place when a better bid has gone within the latency": (
        {"quotes": [(2, 100, 2, 101), (2.5, 99, 20, 101)], "sells": [(4, 99, 6, 20)]},
        (4, 99, "passive"),
    ),
    "a sell sweeps through a better bid and this one, within the latency": (
        {"quotes": [(2, 100, 2, 101), (2.5, 98, 5, 101)], "sells": [(2.5, 100, 9, 2)]},
        (2.5, 99, "passive"),
    ),
}


@pytest.mark.parametrize("case", UNMOVED)
def test_a_resting_order_is_filled_only_by_what_would_reach_it(case, side):
    market, expected = UNMOVED[case]
    block = timed(side, **market)
    for rule in ("limit-order", "pegged-limit", "rest-and-cross", "rest-and-cross-imbalance"):
        assert end_of(block, rule, side) == expected


RISES = (2, 100, 4, 102)
PEGGED = {
    "it moves to the back of the new best": ([RISES], [(4, 100, 4, 4)], (11, 102, "crossed")),
    "and is filled there": ([RISES], [(4, 100, 5, 4)], (4, 100, "passive")),
    "but not before it has arrived": ([RISES], [(2.5, 100, 5, 9), (3, 100, 5, 9)], (11, 102, "crossed")),
    "it is behind those who came meanwhile": (
        [RISES, (2.5, 100, 8, 102)],
        [(4, 100, 5, 8)],
        (11, 102, "crossed"),
    ),
    "it moves again": ([RISES, (5, 101, 1, 103)], [(7, 101, 2, 1)], (7, 101, "passive")),
    "it does not follow the bid down": ([RISES, (5, 99, 5, 100)], [], (5, 100, "passive")),
}


@pytest.mark.parametrize("case", PEGGED)
def test_a_pegged_order_follows_the_best_bid_up(case, side):
    quotes, sells, expected = PEGGED[case]
    block = timed(side, quotes, sells)
    assert end_of(block, "pegged-limit", side) == expected
    assert end_of(block, "limit-order", side) == (11, quotes[-1][-1], "crossed")


def test_with_no_latency_a_pegged_order_moves_after_its_timestamp(side):
    for second, expected in ((2, (10, 102, "crossed")), (2.25, (2.25, 100, "passive"))):
        block = timed(side, [RISES], [(second, 100, 5, 9)], latency=0)
        assert end_of(block, "pegged-limit", side) == expected


RUNS_AWAY = [(4.5, 99, 5, 102), (6, 99, 5, 105)]
CROSSING = {
    "it pays the ask of a latency after the signal": ([4], [], (5, 102, "crossed")),
    "only the first signal counts": ([2, 4], [], (3, 101, "crossed")),
    "it is filled before the signal": ([4], [(3, 99, 6, 5)], (3, 99, "passive")),
    "it is filled during the latency": ([4], [(4.75, 99, 6, 5)], (4.75, 99, "passive")),
    "it is filled just as it crosses": ([4], [(5, 99, 6, 5)], (5, 99, "passive")),
    "it has crossed when the sell comes": ([4], [(5.25, 99, 6, 5)], (5, 102, "crossed")),
    "a signal at the start crosses at once": ([0], [(1, 99, 6, 5)], (1, 101, "crossed")),
    "a signal after the deadline changes nothing": ([10.25], [], (11, 105, "crossed")),
}


@pytest.mark.parametrize("case", CROSSING)
def test_a_resting_order_crosses_on_its_own_signal(case, side):
    seconds, sells, expected = CROSSING[case]
    rules = {"forecast": "rest-and-cross", "imbalance": "rest-and-cross-imbalance"}
    for signal, rule in rules.items():
        block = timed(side, RUNS_AWAY, sells, **{signal: seconds})
        assert end_of(block, rule, side) == expected
        assert end_of(block, signal, side)[2] == "crossed"
        (other,) = {*rules.values()} - {rule}
        assert end_of(block, other, side) == end_of(block, "limit-order", side)


def test_a_saving_is_after_the_fee_that_each_fill_pays(side):
    """The mid price is 100 cents, so a cent is 100 bp."""

    def saved(fees, **market):
        return timed(side, fees=fees, **market).saved_bp["limit-order"][side, 0]

    filled, missed = {"sells": [(2, 99, 6, 5)]}, {"quotes": [(3, 99, 5, 103)]}
    assert [saved(Fees(), **filled), saved(Fees(), **missed)] == pytest.approx([200, -200])
    assert [saved(FEES, **filled), saved(FEES, **missed)] == pytest.approx([200 + 30 + 20, -200])
    in_bp, prices = Fees(Fee(bp=5), Fee(bp=1)), (1.01, 0.99, 1.03) if side == BUY else (0.99, 1.01, 0.97)
    assert saved(in_bp, **filled) == pytest.approx(200 + 5 * prices[0] - 1 * prices[1])
    assert saved(in_bp, **missed) == pytest.approx(-200 + 5 * prices[0] - 5 * prices[2])
