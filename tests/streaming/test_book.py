from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from made_up import CENT, new_core, ticks_of

from tickratio.engine.book import CROSSED, ONE_SIDED, SOUND
from tickratio.engine.buffers import array_of, rows
from tickratio.engine.compiled import plain_kernel
from tickratio.engine.market import Market
from tickratio.engine.orders.session import take_ticks
from tickratio.engine.records import copied
from tickratio.engine.settings import Settings
from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import ASK, BID, MAX_DEPTH

updates = st.lists(
    st.tuples(st.integers(0, 1), st.integers(95, 105), st.integers(0, 3)), min_size=1, max_size=60
)


@plain_kernel
def take(sessions, stocks, works):
    work = works[0]
    take_ticks(sessions[0], rows(stocks[0].arrived), stocks[0].levels, work.options, work.scratch.tick)


def applied(*ticks):
    """Outside the hours, so that nothing is repaired."""
    core = new_core(Settings(market=Market(hours="01:00-02:00")))
    core.forecast(TickBatch.of(ticks_of(*ticks)))
    take(core.stocks[0].sessions, core.stocks[0].rows, core.works)
    history = core.stocks[0].sessions[0]["settling"]["history"]
    tops, decreases = (copied(array_of(each)) for each in (history["recent"]["tops"], history["decreases"]))
    return SimpleNamespace(book=[history["book"].copy()], tops=tops), decreases


def levels_of(history, side):
    book = history.book[0]
    return list(zip(book["prices"][side].tolist(), book["sizes"][side].tolist(), strict=True))[
        : book["depth"][side]
    ]


def listed(decreases):
    return [(d["side"], d["price"] // CENT, d["size"], d["moved"]) for d in decreases]


@given(updates)
def test_levels_and_snapshots_agree_with_a_dictionary(updates):
    sides, snapshots, taken = ({}, {}), [], []
    for side, price, size in updates:
        if size < sides[side].get(price, 0):
            best = (max, min)[side](sides[side])
            taken.append((side, price, sides[side][price] - size, price == best and not size))
        sides[side][price] = size
        if not size:
            del sides[side][price]
        snapshots.append((sorted(sides[BID].items(), reverse=True), sorted(sides[ASK].items())))
    bids, asks = snapshots[-1]
    state = ONE_SIDED if not (bids and asks) else CROSSED if bids[0][0] >= asks[0][0] else SOUND

    by_level = [(i, "level", *update) for i, update in enumerate(updates)]
    for ticks in (by_level, [(i, "book", *snapshot) for i, snapshot in enumerate(snapshots)]):
        book, decreases = applied(*ticks)
        for side, levels in enumerate((bids, asks)):
            assert levels_of(book, side) == [(p * CENT, s) for p, s in levels]
        assert book.tops[-1]["state"] == state
        assert listed(decreases) == taken


def test_a_level_pushed_out_of_sight_is_no_decrease():
    _, decreases = applied(
        (0, "book", [(100, 1), (99, 2)], [(103, 1)]), (1, "book", [(101, 1), (100, 1)], [(102, 1)])
    )
    assert not len(decreases)


def test_an_earlier_quote_does_not_linger_as_depth():
    _, decreases = applied((0, "quote", ASK, 103, 9), (1, "quote", ASK, 102, 1), (2, "quote", ASK, 103, 4))
    assert listed(decreases) == [(ASK, 102, 1, True)]


def test_a_quote_of_size_zero_empties_its_side_only():
    book, _ = applied((0, "quote", BID, 100, 1), (0, "quote", ASK, 102, 1), (1, "quote", ASK, 0, 0))
    assert [levels_of(book, side) for side in (BID, ASK)] == [[(100 * CENT, 1)], []]
    assert book.tops["state"].tolist()[-2:] == [SOUND, ONE_SIDED]


def test_depth_is_bounded():
    book, _ = applied(*((i, "level", BID, 100 + i, 1) for i in range(3 * MAX_DEPTH)))
    assert np.array_equal(
        [price // CENT for price, _ in levels_of(book, BID)], 99 + 3 * MAX_DEPTH - np.arange(MAX_DEPTH)
    )
