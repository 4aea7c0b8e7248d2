from datetime import datetime

import numpy as np
import pytest
from made_up import CENT, DAY, NOON, new_core, order_batches, session_data, ticks_of

from tickratio.engine.core.offline import settle_and_score
from tickratio.engine.market import MILLISECOND, SECOND, Market, session_at
from tickratio.engine.orders.order import TRADE_OUTCOMES
from tickratio.engine.settings import Settings
from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import ASK, BID, BUY, SELL, UNSIGNED

OPENING = (0, "book", [(100, 10), (99, 10)], [(102, 5), (103, 7)])


def orders_of(*rows, **market):
    """Orders as (ms, side, aggressive, size, bid size, ask size), and the trades left out."""
    batches = order_batches([ticks_of(OPENING, *rows)], Settings(market=Market(**market)))
    data = session_data(batches)
    orders = [
        (
            (o["time"] - NOON) / MILLISECOND,
            o["side"],
            o["aggressive"],
            o["size"],
            o["bid_size"],
            o["ask_size"],
        )
        for o in data.orders
    ]
    return orders, {
        fate: n
        for fate, n in zip(TRADE_OUTCOMES, batches[-1].progress.signer["trade_outcomes"][0], strict=True)
        if n and fate != "signed"
    }


def trade(milliseconds, cents, size, side=UNSIGNED):
    return milliseconds, "trade", side, cents, size


@pytest.mark.parametrize(
    "rows",
    [
        [trade(50, 102, 2, BUY), (50, "level", ASK, 102, 3)],
        [(50, "level", ASK, 102, 3), trade(50, 102, 2, BUY)],
        [(48, "level", ASK, 102, 3), trade(50, 102, 2, BUY)],
        [(52, "level", ASK, 102, 3), trade(50, 102, 2, BUY)],
        [
            (50, "level", ASK, 102, 4),
            trade(50, 102, 1, BUY),
            (50, "level", ASK, 102, 3),
            trade(50, 102, 1, BUY),
        ],
        [(50, "level", ASK, 102, 3), trade(50, 102, 1, BUY), trade(50, 102, 1, BUY)],
    ],
)
def test_a_signed_order_has_the_book_before_it_whichever_came_first(rows):
    assert orders_of(*rows) == ([(50, BUY, False, 2, 10, 5)], {})


def test_a_signed_sweep_is_one_aggressive_order():
    rows = [
        (49, "book", [(100, 10)], [(103, 6)]),
        trade(50, 102, 3, BUY),
        trade(50, 102, 2, BUY),
        trade(50, 103, 1, BUY),
    ]
    assert orders_of(*rows)[0] == [(50, BUY, True, 6, 10, 5)]


def test_fractional_fills_can_empty_a_queue():
    rows = [(1, "level", ASK, 102, 0.8), trade(50, 102, 0.1, BUY), trade(50, 102, 0.7, BUY)]
    assert orders_of(*rows)[0][0][2]


@pytest.mark.parametrize("lag", [-190, -8, 0, 12, 190])
def test_a_match_takes_side_time_and_book_from_the_decrease(lag):
    rows = sorted([(500, "level", BID, 100, 6), trade(500 + lag, 100, 4)], key=lambda row: row[0])
    assert orders_of(*rows) == ([(500, SELL, False, 4, 10, 5)], {})


@pytest.mark.parametrize("unmatched", [trade(701, 100, 4), trade(505, 100, 3), trade(505, 101, 4)])
def test_a_trade_with_no_such_decrease_in_the_window_is_counted(unmatched):
    assert orders_of((500, "level", BID, 100, 6), unmatched, signing="match") == ([], {"unmatched": 1})


def test_a_run_of_trades_matches_a_sweep_seen_in_one_snapshot():
    rows = [
        (50, "book", [(100, 10), (99, 10)], [(103, 6), (104, 1)]),
        trade(55, 102, 2),
        trade(55, 102, 3),
        trade(56, 103, 1),
    ]
    assert orders_of(*rows) == ([(50, BUY, True, 6, 10, 5)], {})


def test_a_decrease_is_used_once():
    assert orders_of((50, "level", BID, 100, 6), trade(55, 100, 4), trade(56, 100, 4))[1] == {"unmatched": 1}


def test_the_learnt_lag_tells_a_fill_from_a_nearer_cancellation():
    rows = []
    for second in range(1, 40):
        at = 1000 * second
        rows += [(at, "level", BID, 100, 9), trade(at + 60, 100, 1), (at + 500, "level", BID, 100, 10)]
    rows += [(50_000, "level", BID, 100, 9), (50_058, "level", BID, 100, 8), trade(50_060, 100, 1)]
    assert orders_of(*rows)[0][-1][0] == 50_000


def test_signed_and_unsigned_trades_mix():
    rows = [(50, "level", BID, 100, 6), trade(55, 100, 4), trade(60, 102, 1, BUY)]
    assert [order[:2] for order in orders_of(*rows)[0]] == [(50, SELL), (60, BUY)]
    assert orders_of(*rows, signing="feed")[1] == {"no_side": 1}


def test_a_second_order_does_not_reuse_the_decrease_of_the_first():
    rows = [
        trade(50, 102, 1, BUY),
        (50, "level", ASK, 102, 4),
        trade(50.3, 102, 1, BUY),
        (50.3, "level", ASK, 102, 0),
    ]
    assert [order[5] for order in orders_of(*rows)[0]] == [5, 4]


def test_fills_that_the_book_showed_together_are_one_order():
    rows = [
        (50, "level", ASK, 102, 4),
        (50, "level", ASK, 102, 2),
        trade(60, 102, 1, BUY),
        trade(61, 102, 2, BUY),
    ]
    assert orders_of(*rows)[0] == [(60, BUY, False, 3, 10, 5)]


@pytest.mark.parametrize(("lag", "begin"), [(-8, 492), (0, 500), (12, 500)])
@pytest.mark.parametrize("side", [SELL, UNSIGNED])
def test_an_order_begins_at_its_first_footprint(lag, begin, side):
    rows = [(495, "level", ASK, 102, 9), (500, "level", BID, 100, 6), trade(500 + lag, 100, 4, side)]
    data = session_data(order_batches([ticks_of(OPENING, *sorted(rows, key=lambda row: row[0]))]))
    assert data.book_features["time"].tolist() == [NOON + begin * MILLISECOND]
    for seen in (data.book_features, data.standing):
        assert seen[["bid_size", "ask_size"]].tolist() == [(10, 5 if lag < 0 else 9)]
    assert data.orders[["bid_size", "ask_size"]].tolist() == [(10, 9)]


@pytest.mark.parametrize("removed", [BID, ASK])
def test_with_no_footprint_an_order_begins_before_any_removal_on_either_side(removed):
    rows = [(400, "level", removed, (100, 102)[removed], 2.5), trade(500, 102, 1, BUY)]
    data = session_data(order_batches([ticks_of(OPENING, *rows)]))
    assert data.book_features[["time", "bid_size", "ask_size"]].tolist() == [
        (NOON + 400 * MILLISECOND, 10, 5)
    ]


@pytest.mark.parametrize(("lag", "last"), [(0, [(9000, BUY, False, 1, 10, 5)]), (7, [])])
def test_the_quote_signs_what_matching_misses_only_where_the_clocks_agree(lag, last):
    rows = []
    for at in range(1000, 9000, 1000):
        rows += [(at, "level", BID, 100, 9), trade(at + lag, 100, 1), (at + 500, "level", BID, 100, 10)]
    assert orders_of(*rows, trade(9000, 102, 1))[0][8:] == last


@pytest.mark.parametrize(
    ("signing", "aggressive"), [("quote", False), ("quote-through", True), ("feed", True)]
)
def test_a_small_trade_beyond_the_best_price(signing, aggressive):
    assert orders_of(trade(50, 103, 1, BUY), signing=signing)[0][0][2] == aggressive


def test_no_order_exists_in_a_break():
    rows = [trade(minute * 60_000 + 1, 102, 1, BUY) for minute in range(3)]
    orders, left_out = orders_of(*rows, hours="12:00-12:01,12:02-12:03")
    assert ([order[0] for order in orders], left_out) == ([1, 120_001], {"outside_hours": 1})


def test_the_quote_rule_uses_a_strictly_earlier_quote():
    rows = [
        (50, "quote", ASK, 101, 1),
        trade(50, 102, 3),
        trade(50, 100, 1),
        trade(50, 102, 2),
        trade(50, 101, 1),
    ]
    orders, left_out = orders_of(*rows, signing="quote")
    assert orders == [(50, BUY, True, 5, 10, 5), (50, SELL, False, 1, 10, 5)]
    assert left_out == {"inside_spread": 1}


@pytest.mark.parametrize(
    ("quote", "fate"), [((10, "quote", BID, 102, 1), "crossed_book"), ((10, "quote", BID, 0, 0), "no_book")]
)
@pytest.mark.parametrize("signing", ["feed", "quote", "match"])
def test_an_order_needs_a_sound_book(quote, fate, signing):
    rows = [quote, trade(50, 102, 1, BUY), (50, "level", ASK, 102, 4)]
    assert orders_of(*rows, signing=signing) == ([], {fate: 1})


def test_the_book_follows_ticks_outside_the_hours():
    rows = [
        (10, "level", ASK, 102, 8),
        trade(59_999, 100, 1, SELL),
        trade(60_000, 102, 1, BUY),
        trade(120_000, 102, 1, BUY),
    ]
    assert orders_of(*rows, hours="12:01-12:02") == ([(60_000, BUY, False, 1, 10, 8)], {"outside_hours": 2})


def test_a_tick_beyond_the_lateness_is_handed_back_and_counted():
    core = new_core(Settings(), is_live=True)
    ticks = ticks_of(OPENING, (900, "level", BID, 100, 1), trade(699, 102, 1, BUY), trade(700, 102, 2, BUY))
    core.forecast(TickBatch.of(ticks))
    core.finish(core.stocks[0])
    core.forecast()
    (last,) = settle_and_score(core)
    (too_late,) = core.take_unusable()[1].by_stock()
    assert too_late.size.tolist() == [1]
    assert last.orders["size"].tolist() == [2]
    assert last.progress.signer["trade_outcomes"][0, TRADE_OUTCOMES.index("late")] == 1


def test_a_silence_settles_the_last_trade_and_can_close_the_session():
    core = new_core(Settings(market=Market(hours="12:00-12:05")))
    core.forecast(TickBatch.of(ticks_of(OPENING, trade(5, 102, 1, BUY))))
    assert not any(len(batch.orders) for batch in settle_and_score(core))

    def after(silence):
        core.note_silence(core.stocks[0], silence * SECOND, 0)
        return [(len(batch.orders), batch.closes) for batch in settle_and_score(core)]

    assert [after(1), after(300), after(400)] == [[(1, False)], [], [(0, True)]]


@pytest.mark.parametrize(("gap", "ask"), [(1, [102 * CENT]), (3_600_000, [])])
def test_the_book_crosses_midnight_only_on_an_unbroken_feed(gap, ask):
    ticks = ticks_of(OPENING, trade(gap, 102, 1, BUY), start=NOON + DAY // 2 - MILLISECOND)
    batches = order_batches([ticks])
    assert [b.progress.session.name for b in batches if b.closes] == ["2015-01-05", "2015-01-06"]
    assert np.concatenate([b.orders for b in batches])["ask"].tolist() == ask


@pytest.mark.parametrize(
    ("instant", "market", "name", "opens"),
    [
        ("2015-03-27T10:00Z", Market("Europe/Paris", "09:00-17:30"), "2015-03-27", "2015-03-27T08:00Z"),
        ("2015-03-30T10:00Z", Market("Europe/Paris", "09:00-17:30"), "2015-03-30", "2015-03-30T07:00Z"),
        ("2015-01-04T23:30Z", Market("Australia/Sydney", "10:00-16:00"), "2015-01-05", "2015-01-04T23:00Z"),
        ("2015-01-05T23:30Z", Market("America/Chicago", "17:00-16:00"), "2015-01-06", "2015-01-05T23:00Z"),
        ("2015-01-05T04:00Z", Market("+05:30", "09:15-15:30"), "2015-01-05", "2015-01-05T03:45Z"),
    ],
)
def test_sessions_follow_exchange_time(instant, market, name, opens):
    session = session_at(int(datetime.fromisoformat(instant).timestamp()) * SECOND, market)
    assert (session.name, session.open) == (name, int(datetime.fromisoformat(opens).timestamp()) * SECOND)
