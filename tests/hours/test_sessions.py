"""Sessions from stated hours and from calendars, against published hours and the library itself."""

import pickle
from dataclasses import asdict
from datetime import date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tickratio.engine.calendar_cache import directory
from tickratio.engine.calendars import _EXCHANGES
from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND, Market, describe_hours, market_described, session_at
from tickratio.replay.limits import EARLIEST, LATEST
from tickratio.replay.venues import market_of, market_of_ric

HOUR = 3600 * SECOND


def session_on(wall_time, market):
    moment = datetime.fromisoformat(wall_time).replace(tzinfo=ZoneInfo(market.timezone or "UTC"))
    return session_at(int(moment.timestamp()) * SECOND, market)


def wall_hours(day, market):
    session, zone = session_on(f"{day}T12:00", market), ZoneInfo(market.timezone or "UTC")
    assert session.name == day
    marks = [session.open, *(mark for pause in session.breaks for mark in pause), session.close]
    clocks = [f"{datetime.fromtimestamp(mark // SECOND, zone):%H:%M}" for mark in marks]
    return "closed" if session.is_holiday else " ".join(clocks)


@pytest.mark.parametrize(
    ("symbol", "day", "hours"),
    [
        ("IBM.N", "2024-03-11", "09:30 16:00"),
        ("IBM.N", "2024-07-03", "09:30 13:00"),
        ("IBM.N", "2024-07-04", "closed"),
        ("IBM.N", "2024-07-06", "closed"),
        ("IBM.N", "2012-10-29", "closed"),  # a hurricane
        ("VOD.L", "2019-12-24", "08:00 12:30"),
        ("BNPP.PA", "2015-05-01", "closed"),
        ("NESN.S", "2024-01-18", "09:00 17:20"),
        ("VOLVb.ST", "2024-01-05", "09:00 12:55"),
        ("600000.SS", "2024-01-18", "09:30 11:30 13:00 14:57"),
        ("600000.SS", "2017-01-18", "09:30 11:30 13:00 15:00"),
        ("000001.SZ", "2017-01-18", "09:30 11:30 13:00 14:57"),
        ("7203.T", "2010-06-10", "09:00 11:00 12:30 15:00"),
        ("7203.T", "2024-11-01", "09:00 11:30 12:30 15:00"),
        ("7203.T", "2024-11-05", "09:00 11:30 12:30 15:25"),
        ("0005.HK", "2010-06-10", "10:00 12:30 14:30 16:00"),
        ("0005.HK", "2011-06-10", "09:30 12:00 13:30 16:00"),
        ("0005.HK", "2019-12-24", "09:30 12:00"),
        ("DBSM.SI", "2015-06-10", "09:00 17:00"),
        ("DBSM.SI", "2024-06-10", "09:00 12:00 13:00 17:00"),
        ("005930.KS", "2015-06-10", "09:00 14:50"),
        ("005930.KS", "2024-06-10", "09:00 15:20"),
        ("EQNR.OL", "2010-06-10", "09:00 17:20"),
        ("EQNR.OL", "2013-06-10", "09:00 16:20"),
        # Outside the calendars' ranges: a Wednesday, a Saturday, a Wednesday and a Sunday.
        ("IBM.N", "2095-06-08", "09:30 16:00"),
        ("IBM.N", "2095-06-11", "closed"),
        ("RELI.NS", "1985-06-12", "09:15 15:30"),
        ("RELI.NS", "1985-06-16", "closed"),
    ],
)
def test_an_exchanges_hours(symbol, day, hours):
    assert wall_hours(day, market_of(symbol)) == hours


@pytest.mark.parametrize("code", ["XNYS", "CMES", "XTAE"])
def test_a_year_agrees_with_the_library(code):
    import exchange_calendars

    calendar = exchange_calendars.get_calendar(code, start="2022-01-01", end="2022-12-31")
    expected = {f"{day:%F}": (row.open.value, row.close.value) for day, row in calendar.schedule.iterrows()}
    if code == "CMES":  # the library closes this half day a quarter of an hour early
        expected["2022-11-25"] = expected["2022-11-25"][0], pd.Timestamp("2022-11-25T12:15-06:00").value
    days = (date(2022, 1, 1) + timedelta(n) for n in range(365))
    sessions = [session_on(f"{day}T12:00", Market(calendar=code)) for day in days]
    assert {s.name: (s.open, s.close) for s in sessions if not s.is_holiday} == expected
    assert all(before.end == after.start for before, after in pairwise(sessions))


def test_our_time_zones_are_the_librarys():
    assert all(directory().zones[ours.shares or code] == ours.zone for code, ours in _EXCHANGES.items())


def test_a_futures_session_opens_on_the_evening_before():
    market = Market(calendar="cme")
    assert market == Market("America/Chicago", calendar="CMES")
    monday = session_on("2024-07-07T17:00", market)
    assert (monday.name, monday.open, monday.close - monday.open) == ("2024-07-08", monday.start, 23 * HOUR)
    assert session_on("2024-07-07T16:59", market).is_holiday


@pytest.mark.parametrize(
    ("hours", "expected", "opens_after_start"),
    [
        ("09:30-11:30, 13:00-15:00", "09:30 11:30 13:00 15:00", 9.5),
        ("9:00-10:00,10:00-11:00", "09:00 11:00", 9),
        ("17:00-15:15,15:30-16:00", "17:00 15:15 15:30 16:00", 0),
        ("21:00-02:30,09:00-11:30,13:30-15:00", "21:00 02:30 09:00 11:30 13:30 15:00", 0),
        ("08:00-12:00,13:00-00:00", "08:00 12:00 13:00 00:00", 8),
    ],
)
def test_several_ranges(hours, expected, opens_after_start):
    assert wall_hours("2024-01-18", Market(hours=hours)) == expected
    session = session_on("2024-01-18T12:00", Market(hours=hours))
    assert session.open - session.start == opens_after_start * HOUR
    for start, stop in session.breaks:
        assert [session.is_open_at(at) for at in (start - 1, start, stop - 1, stop)] == [1, 0, 0, 1]


@pytest.mark.parametrize("hours", ["09:00-12:00,11:00-15:00", "09:00-12:00,", "24:00-03:00", "09:00-24:01"])
def test_unreadable_hours(hours):
    with pytest.raises(InputError, match="several ranges in order"):
        Market(hours=hours)


def test_an_unknown_calendar_lists_the_known_ones():
    with pytest.raises(InputError, match=r"unknown calendar 'XNSY'.*XNYS"):
        Market(calendar="XNSY")


def test_what_the_user_states_wins():
    paris, holiday = market_of("BNPP.PA"), "2015-05-01"
    assert wall_hours(holiday, Market(hours="10:00-11:00").over(paris)) == "10:00 11:00"
    assert wall_hours(holiday, Market(hours="10:00-11:00", calendar="XPAR")) == "10:00 11:00"
    assert wall_hours("2015-05-04", Market("UTC").over(paris)) == "09:00 17:30"
    assert Market(calendar="XNYS").over(Market("+01:00", "09:00-17:30", "quote")) == Market(
        "America/New_York", None, "quote", "XNYS"
    )


@given(
    st.integers(EARLIEST, LATEST),
    st.sampled_from([Market(calendar=code) for code in ("CMES", "XHKG", "XASX", "24/5")])
    | st.just(Market("America/Sao_Paulo", "23:30-02:00,02:30-23:00")),
)
def test_every_instant_is_in_one_session(instant, market):
    session = session_at(instant, market)
    marks = [session.start, session.open, *sum(session.breaks, ()), session.close, session.end]
    assert marks == sorted(marks)
    assert session.start <= instant < session.end
    assert session_at(session.start, market) == session == session_at(session.end - 1, market)


def test_a_summary_gives_the_market_back():
    market = market_of("IBM.N")
    half_day, holiday = (describe_hours(market, session_on(f"2024-07-0{n}", market)) for n in (3, 4))
    assert (half_day["hours"], holiday["hours"]) == ("09:30-13:00", "09:30-16:00")
    assert market_described(half_day) == market
    stated = Market(hours="10:00-11:00").over(market)
    summary = describe_hours(stated, session_on("2024-07-04", stated))
    assert market_described(summary) == Market("America/New_York", "10:00-11:00")


def test_a_market_stored_without_a_calendar_loads():
    stored = Market("Europe/Paris", "09:00-17:30")
    del vars(stored)["calendar"]
    assert asdict(pickle.loads(pickle.dumps(stored))) == asdict(Market("Europe/Paris", "09:00-17:30"))


def test_only_a_stocks_ric_is_american_without_a_suffix():
    assert {market_of_ric(ric).calendar for ric in ("F", "IBM", "BRKb", "BAC_pl", "LEH^I08")} == {"XNYS"}
    others = "ESc1", "ESH4", "OILK0", "ABCH4-M4", "EUR=", "BTC=", ".SPX", "BTCUSDT", "ABC.XYZ"
    assert {market_of_ric(ric) for ric in others} == {Market()}
    assert market_of_ric("IBM", -5 * HOUR).calendar == "XNYS"
    assert market_of_ric("ABC", HOUR) == market_of("IBM") == Market()
    assert market_of_ric("BNPP.PA") == Market(calendar="XPAR")
