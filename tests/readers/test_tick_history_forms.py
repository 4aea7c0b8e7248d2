"""Every form of a Tick History export gives the ticks of the plain one."""

import pytest
from reader_samples import (
    CLEAN,
    EXPECTED,
    HEADER,
    MS,
    START,
    find,
    markets_of,
    morning,
    quote,
    read,
    rows_of,
    spell,
    table,
    trade,
    trades_and_depth,
)

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.replay.venues import market_of

DAY = 86_400_000
V1 = "Date[G],Time[G],GMT Offset"


def test_time_and_sales(tmp_path):
    assert read(tmp_path, CLEAN) == EXPECTED


@pytest.mark.parametrize(
    ("columns", "pattern", "hours_ahead"),
    [
        (V1, "%d-MAR-%Y,%H:%M:%S.%f,+1", 0),
        (V1, "%d-%b-%Y,%H:%M:%S.%f,1", 0),
        (V1, "%d-%b-%y,%I:%M:%S.%f %p,1", 0),
        (V1, "%Y%m%d,%H:%M:%S.%f,1", 0),
        (V1, "%m/%d/%Y,%H:%M:%S.%f,1", 0),
        (V1, "%d/%m/%Y,%H:%M:%S.%f,1", 0),
        (V1, "%d.%m.%Y,%H:%M:%S.%f,1", 0),
        (V1, "%Y-%m-%d 00:00:00,%H:%M:%S.%f,1", 0),
        (V1, '"%B %d, %Y",%H:%M:%S.%f,1', 0),
        (V1, "42808,%H:%M:%S.%f,1", 0),
        ("Date[L],Time[L],GMT Offset", "%d-%b-%Y,%I:%M:%S.%f %p,+1", 1),
        ("Date[L],Time[L],GMT Offset", "%d-%b-%Y,%H:%M:%S.%f,+5.75", 5.75),
        ("Date[L],Time[L],GMT Offset", "%d-%b-%Y,%H:%M:%S.%f,-10.5", -10.5),
        ("Date[L],Time[L]", "%d-%b-%Y,%H:%M:%S.%f", 1),
        ("Current RIC,Date[G],Time[G],Exch Time", ",%Y%m%d,%H:%M:%S.%f,09:00:00", 0),
        ("Alias Underlying RIC,Domain,Date-Time", ",Market Price,%Y-%m-%dT%H:%M:%S.%f000+01", 1),
        ("Date-Time", "%Y-%m-%dT%H:%M:%S.%f000-04", -4),
        ("Date-Time", "%Y-%m-%dT%H:%M:%S.%f000+05:30", 5.5),
        ("Date-Time", "%Y-%m-%dT%H:%M:%S.%f000+0530", 5.5),
        ("Date-Time,GMT Offset", "%Y-%m-%d %H:%M:%S.%f+00:00,1", 0),
    ],
)
def test_spellings_of_time(tmp_path, columns, pattern, hours_ahead):
    assert read(tmp_path, trades_and_depth(columns, lambda ms: spell(ms, pattern, hours_ahead))) == EXPECTED


def test_nanoseconds_are_exact(tmp_path):
    assert read(tmp_path, CLEAN.replace("00.004000000Z", "00.004000001Z"))[0][0] == START + 4 * MS + 1


def test_extra_and_reordered_columns(tmp_path):
    lines = [",".join(['"a, b"', *reversed(line.split(",")), "x"]) for line in CLEAN.splitlines()]
    assert read(tmp_path, table(*lines)) == EXPECTED


def on_date(date):
    return trades_and_depth(V1, lambda ms: spell(ms, f"{date},%H:%M:%S.%f,1"))


def test_the_vendors_ambiguous_date_is_month_first_and_says_so(tmp_path):
    found = find(tmp_path, on_date("03/01/2017"))
    assert rows_of(found.streams[0].read())[0][0] == EXPECTED[0][0] - 13 * DAY * MS
    assert "--date-order dmy" in found.notes[0]


def test_an_ambiguous_date_from_a_spreadsheet_needs_the_option(tmp_path):
    with pytest.raises(InputError, match=r"line 2: the date '3/1/17' is ambiguous.*--date-order"):
        read(tmp_path, on_date("3/1/17"))
    assert read(tmp_path, on_date("3/1/17"), date_order="dmy")[0][0] == EXPECTED[0][0] - 70 * DAY * MS


def test_the_name_settles_an_ambiguous_date(tmp_path):
    files = {f"2017-01-03-{name}": text for name, text in on_date("03/01/2017").items()}
    assert read(tmp_path, files)[0][0] == EXPECTED[0][0] - 70 * DAY * MS


def test_month_first_is_not_assumed_beside_files_that_put_the_day_first(tmp_path):
    files = on_date("03/01/2017") | {f"later-{name}": text for name, text in on_date("13/01/2017").items()}
    with pytest.raises(InputError, match="--date-order"):
        read(tmp_path, files)


def test_local_times_of_an_unknown_venue_need_a_zone(tmp_path):
    files = trades_and_depth("Date[L],Time[L]", lambda ms: spell(ms, "%Y%m%d,%H:%M:%S.%f", 9), "ABC.XYZ")
    with pytest.raises(InputError, match="--timezone"):
        read(tmp_path, files)
    assert read(tmp_path, files, timezone="Asia/Tokyo") == EXPECTED


@pytest.mark.parametrize("offsets", [(",GMT Offset", ",+1", ",+2"), ("", "", "")])
def test_local_times_across_a_change_of_clocks(tmp_path, offsets):
    lines = [f"#RIC,Date[L],Time[L]{offsets[0]},Type,Price,Volume,Bid Price,Bid Size,Ask Price,Ask Size"]
    for date, offset in zip(("20170324", "20170327"), offsets[1:], strict=True):
        lines += [f"ABC.PA,{date},11:00:00.000{offset},{row}" for row in ("Quote,,,1,1,2,2", "Trade,2,1,,,,")]
    times = [row[0] for row in read(tmp_path, table(*lines))]
    assert times[::2] == [START + 10 * DAY * MS, START + (13 * DAY - 3_600_000) * MS]


def test_an_unknown_venue_takes_each_days_offset_from_the_file(tmp_path):
    summer = [line.replace(",+1,", ",+5.5,") for line in morning("ABC", days=1)]
    (stream,) = find(tmp_path, table(HEADER, *morning("ABC"), *summer)).streams
    assert markets_of(stream) == [("+01:00", None, None, None), ("+05:30", None, None, None)]


def test_suffixes_give_the_zone_and_hours():
    assert market_of("BNPP.PA") == Market(calendar="XPAR")
    assert market_of("BRKa.N^K20").timezone == "America/New_York"
    assert market_of("L") == market_of(".N") == market_of("ABC.XYZ") == Market()


def test_a_session_cut_at_utc_midnight_is_one_day(tmp_path):
    midnight = 14 * 3_600_000
    files = {
        "a.csv": table(HEADER, quote(midnight - 5, symbol="BHP.AX")),
        "b.csv": table(
            HEADER, quote(midnight, "", "70", "", "", "BHP.AX"), trade(midnight + 5, symbol="BHP.AX")
        ),
    }
    (stream,) = find(tmp_path, files).streams
    (ticks,) = stream.read()
    assert rows_of(ticks)[1] == (START + midnight * MS, "quote", 0, 51.75, 70)


def test_empty_cells_of_a_quote_are_unchanged_and_zeros_are_gone(tmp_path):
    quotes = [
        quote(0),
        quote(1, "", "", "51.77", "10"),
        quote(2, "", "60", "", ""),
        quote(3, "", "", "51.78", ""),
        quote(4, "0", "0", "", ""),
        quote(5, "", "", "", ""),
        trade(6),
        quote(DAY, "", "60", "", ""),
    ]
    assert [row[1:] for row in read(tmp_path, table(HEADER, *quotes))[1:]] == [
        ("quote", 1, 51.77, 10),
        ("quote", 0, 51.75, 60),
        ("quote", 1, 51.78, 10),
        ("quote", 0, 0, 0),
        ("empty_quote",),
        ("trade", -1, 51.76, 50),
        ("quote", 0, 0, 0),  # yesterday's price does not carry over
    ]


def test_rows_that_are_not_trades_are_counted_in_place(tmp_path):
    types = ("Auction", "Correction", "Mkt. Condition", "Settlement Price")
    rows = [trade(1, size="-5", type=type) for type in types] + [
        trade(2, ""),
        trade(2, size="0"),
        trade(3),
        trade(3),
    ]
    assert [row[1] for row in read(tmp_path, table(HEADER, quote(0), *rows))] == [
        *("book", "auction", "correction", "other_type", "other_type"),
        *("no_price_or_size", "no_price_or_size", "trade", "trade"),
    ]


def test_depth_has_empty_levels_and_ignores_counts_of_orders(tmp_path):
    names = [
        f"L{n}-{name}" for n in (1, 2) for name in ("BidPrice", "BidSize", "BuyNo", "AskPrice", "AskSize")
    ]
    books = ["10,1,9,11,2,9,3,9,12,4", "10,1,9,,,,,,,", "0,5,9,11,2,9,3,9,0,0", "9,1,9,11,2,10,3,9,12,4"]
    depth = table(f"#RIC,Date-Time,{','.join(names)}", *(f"ABC.PA,{spell(0)},{book}" for book in books))
    assert [row[1:] for row in read(tmp_path, trades_and_depth() | {"depth.csv": depth})[:4]] == [
        ("book", [(10, 1), (9, 3)], [(11, 2), (12, 4)]),
        ("book", [(10, 1)], []),
        ("book", [(9, 3)], [(11, 2)]),  # market orders in an auction have no price
        ("unsorted_book",),
    ]


def test_depth_takes_the_place_of_quotes_on_the_days_that_have_it(tmp_path):
    files = trades_and_depth() | {"trades.csv": table(HEADER, *morning(), *morning(days=1))}
    rows = read(tmp_path, files)
    assert [row for row in rows[:9] if row[1] != "quote_beside_depth"] == EXPECTED
    assert [row[1:] for row in rows[9:]] == [row[1:] for row in EXPECTED]


def kinds_by(tmp_path, column, values, **options):
    rows = [f"{trade(1)},{value}" for value in values]
    return [
        row[1] for row in read(tmp_path, table(f"{HEADER},{column}", quote(0) + ",", *rows), **options)[1:]
    ]


def test_mmt_classes(tmp_path):
    classes = [
        "12-------PH---",
        "",
        "1O-------",
        "32D------",
        "45-------",
        "5U-------",
        "13-------",
        "72-----",
        "7O-----",
    ]
    expected = ["trade", "trade", "auction", "hidden", "off_book", "auction", "qualifier", "trade", "auction"]
    assert kinds_by(tmp_path, "MMT Classification", classes) == expected
    assert kinds_by(tmp_path, "Qualifiers", [f" [ACT_FLAG1];{c}[MMT_CLASS]" for c in classes]) == expected


QUALIFIERS = ['"A [ACT_FLAG1];""x,y""[GV4_TEXT]"', '"  [ACT_FLAG1];5" [IRGCOND]"', "AB[ACT_FLAG1]", ""]


@pytest.mark.parametrize(
    ("pattern", "matches"),
    [
        ("A[ACT_FLAG1]", "1000"),
        ("a", "1000"),
        ("[ACT_FLAG1]", "1010"),
        ("A*", "1010"),
        ("*[IRGCOND]", "0100"),
    ],
)
def test_qualifier_filters(tmp_path, pattern, matches):
    excluded = kinds_by(tmp_path, "Qualifiers", QUALIFIERS, exclude_qualifiers=(pattern,))
    required = kinds_by(tmp_path, "Qualifiers", QUALIFIERS, require_qualifiers=(pattern,))
    assert excluded == ["qualifier" if match == "1" else "trade" for match in matches]
    assert required == ["trade" if match == "1" else "qualifier" for match in matches]


@pytest.mark.parametrize("stocks", [1, 2])
@pytest.mark.parametrize(("pattern", "warnings"), [("IRGCOND", 1), ("[IRGCOND]", 0)])
def test_a_pattern_that_matches_nothing_is_warned_of(tmp_path, stocks, pattern, warnings):
    rows = [f"{row},ODD[IRGCOND]" for symbol in ("A.PA", "B.PA")[:stocks] for row in morning(symbol)]
    stream = find(tmp_path, table(HEADER + ",Qualifiers", *rows), exclude_qualifiers=(pattern,)).streams[0]
    list(stream.read())
    assert sum("matched nothing" in note for note in stream.notes) == warnings


def test_prices_may_be_negative_or_zero(tmp_path):
    rows = [
        quote(0, "-0.02", "5", "0", "4"),
        trade(1, "0", "3"),
        trade(2, "-0.02", "5"),
        quote(3, "0", "", "", ""),
    ]
    assert [row[1:] for row in read(tmp_path, table(HEADER, *rows))] == [
        ("book", [(-0.02, 5)], [(0, 4)]),
        ("trade", -1, 0, 3),
        ("trade", -1, -0.02, 5),
        ("quote", 0, 0, 0),
    ]


@pytest.mark.parametrize(("offset", "calendar"), [("-4", "XNYS"), ("+1", None)])
def test_a_ric_without_a_suffix_is_american_unless_its_offset_is_not(tmp_path, offset, calendar):
    (stream,) = find(tmp_path, table(HEADER, *morning("IBM")).replace(",+1,", f",{offset},")).streams
    assert markets_of(stream)[0][3] == calendar


def test_a_filter_with_nothing_to_act_on_is_refused(tmp_path):
    with pytest.raises(InputError, match="no column of qualifiers"):
        read(tmp_path, CLEAN, exclude_qualifiers=("A",))


def test_more_distinct_qualifiers_than_one_scan_can_number(tmp_path):
    values = [f"{n}[SEQ];{'X' if n % 1000 == 0 else ''}[IRG]" for n in range(20_000)]
    kinds = kinds_by(tmp_path, "Qualifiers", values, exclude_qualifiers=("X",))
    assert [n for n, kind in enumerate(kinds) if kind != "trade"] == list(range(0, 20_000, 1000))


def test_raw_reports_are_refused(tmp_path):
    raw = table(
        "#RIC,Domain,Date-Time,GMT Offset,Type,MsgClass/FID number,UpdateType/Action,FID Name,FID Value",
        f"ABC.PA,Market Price,{spell(0)},+1,Raw,UPDATE,QUOTE,,",
        ",,,,FID,22,,BID,51.75",
    )
    with pytest.raises(InputError, match=r"Raw \(FID\).*Time and Sales"):
        read(tmp_path, raw)


def test_whole_seconds_are_a_warning_in_v1_and_an_error_in_v2(tmp_path):
    v2 = table(HEADER, quote(0), *[trade(1000)] * 40).replace(".000000000", "")
    with pytest.raises(InputError, match=r"lost their precision.*--allow-coarse-times"):
        read(tmp_path, v2)
    assert len(read(tmp_path, v2, allow_coarse_times=True)) == 41
    v1 = v2.replace("Date-Time", "Date[G],Time[G]").replace("-14T", "-14,").replace("Z,", ",")
    assert "precision of a second" in find(tmp_path, v1).notes[0]


def test_an_unknown_type_is_left_out_with_a_warning(tmp_path):
    (stream,) = find(tmp_path, CLEAN.replace(",Trade,", ",Trd,", 1).replace(",Quote,", ",quote.,")).streams
    assert rows_of(stream.read()) == [EXPECTED[0], (START + 250 * MS, "other_type"), *EXPECTED[2:]]
    assert "unknown type 'Trd'" in stream.notes[0]


def test_times_that_lost_their_offset_are_read_with_a_warning(tmp_path):
    (stream,) = find(tmp_path, CLEAN.replace("000Z", "")).streams
    assert rows_of(stream.read()) == EXPECTED
    assert "taken as UTC" in stream.notes[0]
