"""Databento's schemas and encodings, with invented values. DBN is written by the vendor's own library."""

import io
import json
import re
import tempfile
import zipfile
from datetime import date
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import databento_dbn as dbn
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reader_samples import MS, START, as_parquet, find, markets_of, orders_of, read, rows_of, spell, table

from tickratio.engine.errors import InputError
from tickratio.replay.files import lines
from tickratio.replay.streams.discover import find_streams

UNIT = 10**9
DAY = 86_400_000
# Milliseconds, action, side, price, size, and the book: bid, its size, ask, its size.
MBP = [
    (1, "A", "B", 10, 300, (10, 300, 10.5, 200)),
    (2, "T", "B", 10.5, 50, (10, 300, 10.5, 200)),
    (3, "T", "A", 10, 300, (10, 300, 10.5, 150)),
    (3, "C", "B", 10, 300, (None, 0, 10.5, 150)),
    (4, "T", "N", 10.25, 40, (None, 0, 10.5, 150)),
]
MBP_TICKS = [
    (START + MS, "book", [(10, 300)], [(10.5, 200)]),
    (START + 2 * MS, "trade", 1, 10.5, 50),
    (START + 3 * MS - 1, "book", [(10, 300)], [(10.5, 150)]),
    (START + 3 * MS, "trade", 0, 10, 300),
    (START + 3 * MS, "book", [], [(10.5, 150)]),
    (START + 4 * MS, "no_side"),
]
MBP_HEADER = "ts_recv,ts_event,publisher_id,instrument_id,action,side,price,size,flags"
MBO_HEADER = MBP_HEADER + ",order_id,symbol"


def fixed(price):
    return dbn.UNDEF_PRICE if price is None else round(price * UNIT)


def mbp_csv(rows=MBP, raw=False, symbol="XYZ", publisher=2, instrument=7):
    def when(ms):
        return START + ms * MS if raw else spell(ms)

    def worth(price):
        return fixed(price) if raw else "" if price is None else f"{price:.9f}"

    header = f"{MBP_HEADER},bid_px_00,bid_sz_00,ask_px_00,ask_sz_00{',symbol' if symbol else ''}"
    return table(
        header,
        *(
            f"{when(ms + 5)},{when(ms)},{publisher},{instrument},{action},{side},{worth(price)},{size},130,"
            f"{worth(bid)},{bid_size},{worth(ask)},{ask_size}{f',{symbol}' if symbol else ''}"
            for ms, action, side, price, size, (bid, bid_size, ask, ask_size) in rows
        ),
    )


def metadata(schema, mappings=(("XYZ", 7),)):
    def mapping(symbol, *ids):
        """An id for each day."""
        days = [(date(2017, 3, 14 + day), date(2017, 3, 15 + day), str(id_)) for day, id_ in enumerate(ids)]
        spans = [SimpleNamespace(start_date=start, end_date=end, symbol=id_) for start, end, id_ in days]
        return SimpleNamespace(raw_symbol=symbol, intervals=spans)

    return dbn.Metadata(
        dataset="XNAS.ITCH",
        start=START,
        stype_in=dbn.SType.RAW_SYMBOL,
        stype_out=dbn.SType.INSTRUMENT_ID,
        schema=schema,
        mappings=[mapping(*pair) for pair in mappings],
    ).encode()


def mbp_records(instrument=7, days=0):
    return b"".join(
        bytes(
            dbn.MBP1Msg(
                publisher_id=2,
                instrument_id=instrument,
                ts_event=START + (days * DAY + ms) * MS,
                ts_recv=START + (days * DAY + ms + 5) * MS,
                price=fixed(price),
                size=size,
                action=dbn.Action(action),
                side=dbn.Side(side),
                depth=0,
                levels=dbn.BidAskPair(bid_px=fixed(bid), ask_px=fixed(ask), bid_sz=bid_size, ask_sz=ask_size),
            )
        )
        for ms, action, side, price, size, (bid, bid_size, ask, ask_size) in MBP
    )


DBN = metadata(dbn.Schema.MBP_1) + mbp_records()
NAMING = dbn.SymbolMappingMsg(2, 7, START, dbn.SType.RAW_SYMBOL, "XYZ", dbn.SType.RAW_SYMBOL, "XYZ", 0, 0)
ENCODINGS = {
    "CSV": {"a.csv": mbp_csv()},
    "CSV of integers": {"a.csv": mbp_csv(raw=True)},
    "the symbol in the name": {"glbx.mbp-1.XYZ.csv": mbp_csv(symbol="")},
    "an empty column of symbols": {"XYZ.mbp-1.csv": mbp_csv().replace(",XYZ", ",")},
    "nulls for symbols": {"XYZ.mbp-1.parquet": as_parquet(mbp_csv().replace(",XYZ", ","))},
    "Parquet": {"a.parquet": as_parquet(mbp_csv())},
    "Parquet of integers": {"a.parquet": as_parquet(mbp_csv(raw=True))},
    "DBN": {"a.dbn": DBN},
    "DBN of a live feed": {"a.dbn": metadata(None, ()) + bytes(NAMING) + mbp_records()},
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_gives_the_same_ticks(tmp_path, encoding):
    found = find(tmp_path, ENCODINGS[encoding])
    ((ticks,),) = [list(stream.read()) for stream in found.streams]
    assert (ticks.symbol, ticks.market.calendar, found.notes) == ("XYZ", "XNYS", [])
    assert rows_of(ticks) == MBP_TICKS
    assert ((ticks.received - START) / MS).tolist() == [6, 7, 8, 8, 8, 9]


@pytest.mark.parametrize("cut", [lambda digits: digits[:15] + "0000", lambda digits: f"{int(digits):.14E}"])
def test_nanoseconds_that_a_spreadsheet_cut_to_fifteen_digits(tmp_path, cut):
    text = mbp_csv([(ms, *MBP[ms % 2][1:]) for ms in range(40)], raw=True).replace("000000,", "123456,")
    with pytest.raises(InputError, match="lost their precision"):
        read(tmp_path, re.sub(r"\d{19}", lambda found: cut(found[0]), text))
    assert read(
        tmp_path, re.sub(r"(?m)^\d{19}", lambda found: cut(found[0]), text)
    )  # one clock is just round


def test_dbn_of_two_instruments(tmp_path):
    data = metadata(dbn.Schema.MBP_1, (("XYZ", 7), ("ABC", 8))) + mbp_records(7) + mbp_records(8)
    streams = find(tmp_path, {"a.dbn": data}).streams
    assert {stream.symbol: rows_of(stream.read()) for stream in streams} == dict.fromkeys(
        ("ABC", "XYZ"), MBP_TICKS
    )


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DBN[:-9], "truncated"),
        (DBN[:60], "truncated"),
        (DBN[:-80] + b"\0" + DBN[-79:], "damaged"),
        (metadata(dbn.Schema.OHLCV_1S), "schema ohlcv-1s. Use mbp-1"),
    ],
)
def test_unreadable_dbn(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, {"a.dbn": data})


def test_an_id_that_passes_to_another_stock_is_named_by_the_day(tmp_path):
    text = mbp_csv(MBP + [(ms + DAY, *rest) for ms, *rest in MBP], symbol="")
    assert "named by instrument_id" in find(tmp_path, text).notes[0]
    days = {"ABC": [{"d0": "2017-03-14", "s": "7"}], "XYZ": [{"d0": "2017-03-15", "s": "7"}]}
    found = find(tmp_path, {"symbology.json": json.dumps({"result": days})})
    starts = {stream.symbol: rows_of(stream.read())[0][0] for stream in found.streams}
    assert (starts, found.notes, found.ignored) == (
        {"ABC": START + MS, "XYZ": START + (DAY + 1) * MS},
        [],
        [],
    )


def test_trades_without_a_side_can_be_left_to_the_quote_rule(tmp_path):
    text = mbp_csv([(ms, action, "N", *rest) for ms, action, _, *rest in MBP])
    (stream,) = find(tmp_path, text).streams
    assert [row[1] for row in rows_of(stream.read())].count("no_side") == 3
    assert "--signing quote" in stream.notes[0]
    assert [row[2] for row in read(tmp_path, text, signing="quote") if row[1] == "trade"] == [-1] * 3


def test_publishers_books_are_never_mixed(tmp_path):
    later = [(ms + 10, *rest) for ms, *rest in MBP]
    text = mbp_csv(publisher=39) + mbp_csv(later, publisher=41).partition("\n")[2]
    with pytest.raises(InputError, match="--venue 39"):
        read(tmp_path, text)
    assert read(tmp_path, text, venue="39") == MBP_TICKS + [
        (START + ms * MS, "other_venue") for ms, *_ in later
    ]
    (stream,) = find(tmp_path, mbp_csv(publisher=1)).streams
    assert markets_of(stream)[0][3] == "CMES"


def mbo(*rows):
    """Each row is milliseconds, action, side, price, size, flags, order."""
    return table(
        MBO_HEADER, *(f"{spell(ms)},{spell(ms)},1,7,{','.join(map(str, rest))},XYZ" for ms, *rest in rows)
    )


def test_mbo_shows_the_book_only_at_the_end_of_an_event(tmp_path):
    text = mbo(
        (0, "A", "B", 10, 5, 40, 1),
        (0, "A", "A", 11, 2, 40, 2),
        (0, "A", "A", 11, 1, 40, 2**64 - 1),
        (0, "A", "A", 12, 9, 40, 4),
        (5, "T", "B", 11, 3, 0, 9),
        (5, "F", "A", 11, 2, 0, 2),
        (5, "C", "A", 11, 2, 0, 2),
        (5, "C", "A", 11, 1, 130, 2**64 - 1),
        (6, "M", "B", 10.5, 4, 130, 1),
        (7, "R", "N", "", 0, 130, 0),
        (8, "A", "B", 9, 1, 64, 0),
        (8, "A", "B", 8, 2, 192, 0),
        (9, "A", "B", "", 0, 192, 0),
    )
    stale = text.replace(f"{spell(0)},1,7", f"{spell(-DAY)},1,7")  # as a snapshot's ts_event is
    assert [((row[0] - START) // MS, *row[1:]) for row in read(tmp_path, stale)] == [
        (0, "book", [(10, 5)], [(11, 3), (12, 9)]),
        (5, "trade", 1, 11, 3),
        (5, "book", [(10, 5)], [(12, 9)]),
        (6, "book", [(10.5, 4)], [(12, 9)]),
        (7, "book", [], []),
        (8, "book", [(8, 2)], []),
        (9, "book", [], []),
    ]


def test_mbo_that_starts_in_the_middle_is_warned_of(tmp_path):
    text = mbo((0, "A", "B", 10, 5, 130, 1), (1, "C", "A", 11, 2, 130, 77), (2, "T", "A", 10, 1, 130, 0))
    (stream,) = find(tmp_path, text).streams
    list(stream.read())
    assert "1 orders of XYZ are cancelled or executed but were never added" in stream.notes[0]


ORDER_ROWS = st.tuples(st.sampled_from("AAAMCC"), st.integers(0, 40), st.integers(-12, 12), st.integers(1, 4))


@given(st.lists(ORDER_ROWS, min_size=60, max_size=300), st.sampled_from([400, 10**6]))
def test_the_book_is_the_sum_of_its_orders(changes, block):
    resting, rows, expected = {}, [(0, "T", "B", 1, 1, 130, 0)], [([], [])]
    for ms, (action, order, price, size) in enumerate(changes, 1):
        side = "AB"[order % 2]
        rows.append((ms, action, side, price, size, 130, order * 2**40))
        if action != "C":
            resting[order] = side, price, size
        elif order in resting:
            resting[order] = *resting[order][:2], max(resting[order][2] - size, 0)
        book = []
        for wanted in "BA":
            prices = sorted({p for s, p, q in resting.values() if s == wanted and q}, reverse=wanted == "B")
            book.append(
                [(at, sum(q for s, p, q in resting.values() if (s, p) == (wanted, at))) for at in prices[:5]]
            )
        if tuple(book) != expected[-1]:
            expected.append(tuple(book))
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(lines, "BLOCK", block):
        books = [row[2:] for row in read(Path(folder), mbo(*rows), skip_bad_rows=True) if row[1] == "book"]
    assert [
        book for book, before in zip(books, [([], []), *books], strict=False) if book != before
    ] == expected[1:]


def test_an_exchange_time_of_midnight_is_real_and_one_of_1970_is_not(tmp_path):
    rest = "1,7,A,B,10.0,5,130,10.0,10.02,{},3,XYZ"
    rows = [
        f"{MBP_HEADER},bid_px_00,ask_px_00,bid_sz_00,ask_sz_00,symbol",
        f"2024-01-08T00:00:00.000200000Z,2024-01-08T00:00:00.000000000Z,{rest.format(5)}",
        f"2024-01-08T00:00:00.000300000Z,1970-01-01T00:00:00.000000000Z,{rest.format(6)}",
        "2024-01-08T00:00:00.000500000Z,2024-01-08T00:00:00.000400000Z,1,7,T,B,10.02,1,130,10.0,10.02,6,3,XYZ",
    ]
    (tmp_path / "xyz.mbp-1.csv").write_text("\n".join(rows) + "\n")
    (stream,) = find_streams([tmp_path]).streams
    assert [time % DAY for ticks in stream.read() for time in ticks.time.tolist()] == [0, 300_000, 400_000]


def days_of(found):
    return {
        s.symbol: sorted({(row[0] - START) // (DAY * MS) for row in rows_of(s.read())}) for s in found.streams
    }


def test_a_mapping_ends_and_one_contract_can_have_two_symbols(tmp_path):
    head = metadata(dbn.Schema.MBP_1, (("ES.c.0", 1, 1), ("ES.v.0", 1, 2)))
    found = find(tmp_path, {"a.dbn": head + mbp_records(1) + mbp_records(1, 1) + mbp_records(2, 1)})
    assert {s.symbol: len(rows_of(s.read())) for s in found.streams} == dict.fromkeys(
        ("ES.c.0", "ES.v.0"), 12
    )


SWAPPED = {
    symbol: [
        {"d0": f"2017-03-{14 + day}", "d1": f"2017-03-{15 + day}", "s": id_} for day, id_ in enumerate(ids)
    ]
    for symbol, ids in (("AAA", ("7", "8")), ("BBB", ("8", "7")))
}
THREE_DAYS = [(ms + day * DAY, *rest) for day in range(3) for ms, *rest in MBP]
UNNAMED = {
    "a.dbn": metadata(dbn.Schema.MBP_1, ()) + b"".join(mbp_records(7, day) for day in range(3)),
    "a.csv": mbp_csv(THREE_DAYS, symbol=""),
    "a.parquet": as_parquet(mbp_csv(THREE_DAYS, raw=True, symbol="")),
}


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("name", UNNAMED)
def test_symbology_names_an_id_only_on_its_dates(tmp_path, name, zipped):
    files = {name: UNNAMED[name], "symbology.json": json.dumps({"result": SWAPPED})}
    if zipped:
        with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
            for member in files.items():
                archive.writestr(*member)
        files = {"batch.zip": data.getvalue()}
    found = find(tmp_path, files)
    assert days_of(found) == {"AAA": [0], "BBB": [1], "7": [2]}
    assert "no symbol on 2017-03-16" in found.notes[0]


@pytest.mark.parametrize(
    ("raw_times", "price", "bid", "notes"),
    [
        (True, "6660500", 0.0066605, 0),
        (False, "6660500", 0.0066605, 0),
        (True, "20000000.000000000", 20_000_000, 0),
        (True, "20000000.0", 20_000_000, 0),
        (False, "5.5285E+12", 5528.5, 0),
        (False, "39001", 39001, 1),
    ],
)
def test_prices_are_raw_or_decimal_as_they_are_written(tmp_path, raw_times, price, bid, notes):
    time = START + MS if raw_times else spell(1)
    found = find(
        tmp_path, table(mbp_csv().splitlines()[0], f"{time},{time},1,7,A,B,{price},1,130,{price},1,,0,X")
    )
    assert (rows_of(found.streams[0].read())[0][2], len(found.notes)) == ([(bid, 1)], notes)


@pytest.mark.parametrize(("publisher", "count"), [(57, 1), (99, 1), (101, 2)])
def test_on_ice_the_last_digits_of_a_time_are_a_sequence_number(tmp_path, publisher, count):
    text = mbp_csv([MBP[0], MBP[1], (2, "T", "B", 10.5, 150, MBP[2][-1])], publisher=publisher)
    before, _, after = text.rpartition(spell(2))
    (path := tmp_path / "a.csv").write_text(before + spell(2).replace("000Z", "003Z") + after)
    orders, _ = orders_of(path, tmp_path)
    assert (len(orders), orders["size"].sum(), orders.aggressive.iloc[-1]) == (count, 200, True)


@pytest.mark.parametrize(
    ("own", "other", "reason", "calendar", "note"),
    [
        (105, 106, "off_book", None, ""),
        (124, 131, "off_book", "XNYS", ""),
        (143, 900, "other_venue", "XTKS", "900 is unknown, so its rows are left out"),
        (900, 106, "off_book", None, "900 is unknown, and so are its hours"),
    ],
)
def test_publishers_are_known_from_the_list_or_warned_of(tmp_path, own, other, reason, calendar, note):
    text = mbp_csv(publisher=own) + mbp_csv([(9, *MBP[1][1:])], publisher=other).partition("\n")[2]
    (stream,) = find(tmp_path, text).streams
    assert (rows_of(stream.read())[-1][1], markets_of(stream)[0][3]) == (reason, calendar)
    assert [note in text for text in stream.notes] == [True] * bool(note)


@pytest.mark.parametrize("schema", ["cmbp-1", "tcbbo"])
@pytest.mark.parametrize("encoding", ["dbn", "csv"])
def test_the_consolidated_book_signs_each_exchanges_trades(tmp_path, schema, encoding):
    book = dbn.ConsolidatedBidAskPair(bid_px=fixed(10), ask_px=fixed(10.5), bid_sz=300, ask_sz=200)
    rows = [
        (134, "A", 10, 300),
        (122, "T", 10.5, 200),
        (130, "T", 10.5, 9),
        (124, "T", 10, 7),
        (126, "T", 10.25, 1),
    ]
    data = metadata(dbn.Schema(schema))
    for second, (publisher, action, price, size) in enumerate(rows[schema == "tcbbo" :], 5 * 3600):
        time, type_ = START + second * UNIT, 177 if schema == "cmbp-1" else 194
        values = fixed(price), size, dbn.Action(action), dbn.Side("N"), time
        data += bytes(dbn.CMBP1Msg(type_, publisher, 7, time, *values, levels=book))
    with (path := tmp_path / f"a.{encoding}").open("wb") as file:
        writer = dbn.Transcoder(file, dbn.Encoding(encoding), dbn.Compression.NONE)
        writer.write(data)
        writer.flush()
    orders, shown = orders_of(path, tmp_path)
    assert orders[["symbol", "side", "aggressive", "signed_by"]].to_numpy().tolist() == [
        ["XYZ", "buy", True, "quote"],
        ["XYZ", "sell", False, "quote"],
    ]
    assert ("1 off book" in shown.out, "1 hidden" in shown.out, "Warning" in shown.err) == (True, True, False)


def test_in_tbbo_a_fill_is_not_matched_to_the_one_before(tmp_path):
    rows = [(5 * 3_600_000 + ms, "T", "B", 10.5, 100, (10, 300, 10.5, 400 - 100 * ms)) for ms in range(4)]
    (path := tmp_path / "a.csv").write_text(mbp_csv(rows))
    orders, _ = orders_of(path, tmp_path)
    assert orders.ask_size.tolist() == [400, 300, 200, 100]
    assert orders.aggressive.tolist() == [False, False, False, True]


@pytest.mark.parametrize("options", [(), ("--signing", "quote")])
def test_a_venue_without_sides_needs_no_settings(market_data, tmp_path, options):
    orders, shown = orders_of(
        market_data / "dbeq", tmp_path, "--venue", "40", "--symbols", "HL,YMM", *options
    )
    assert (orders.symbol.value_counts().to_dict(), "Warning" in shown.err) == (
        {"HL": 112, "YMM": 152},
        False,
    )


def test_a_crossed_book_is_repaired_in_trading_but_not_before_an_auction(tmp_path):
    rows = [(0, "A", "A", 10, 5, 130, 1), (1, "A", "A", 12, 5, 130, 2), (2, "A", "B", 11, 5, 130, 3)]
    auction = read(tmp_path, mbo(*rows, (3, "T", "N", 10, 5, 130, 0), (4, "A", "B", 9, 1, 130, 4)))
    assert auction[-1][2:] == ([(11, 5), (9, 1)], [(10, 5), (12, 5)])
    (stream,) = find(tmp_path, mbo(*rows, (3, "T", "B", 12, 1, 130, 0), (4, "C", "A", 10, 5, 130, 1))).streams
    assert [row[1:] for row in rows_of(stream.read())[3:]] == [
        ("book", [(11, 5)], [(12, 5)]),
        ("stale_order",),
        ("trade", 1, 12, 1),
    ]
    assert ["Stale orders, 1 in all" in note for note in stream.notes] == [True]
