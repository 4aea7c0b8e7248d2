"""Trades' ids, from each vendor's files to wherever ticks go."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from feeds import by_the_rules
from reader_samples import START, as_parquet, find, table

from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import TRADE, Ticks
from tickratio.replay.convert import convert
from tickratio.replay.frames import streams_from_frames
from tickratio.replay.messages.codec import decode_messages, encode_ticks
from tickratio.replay.messages.mapped import decoder_for
from tickratio.replay.options import parse_mapping
from tickratio.replay.streams.discover import find_streams

US = START // 1000
FNV_OF_FOOBAR = 0x85944171F73967E8 - 2**64  # the published test vector of FNV-1a
COLUMNS = {"time": "t", "time_unit": "us", "stock": "X", "price": "p", "size": "q", "trade_id": "n"}
QUOTES = {"bid": "b", "bid_size": "bq", "ask": "a", "ask_size": "aq"}


def tardis(*ids, symbol="X"):
    names = "exchange,symbol,timestamp,local_timestamp"
    trades = (f"e,{symbol},{US + n},{US + n},{id_},buy,2,1" for n, id_ in enumerate(ids, 1))
    return {
        "trades.csv": table(f"{names},id,side,price,amount", *trades),
        "quotes.csv": table(f"{names},ask_amount,ask_price,bid_price,bid_amount", f"e,X,{US},{US},5,2,1,5"),
    }


def ids_of(batches):
    ticks = Ticks.join(list(batches))
    assert not ticks.trade_id[ticks.kind != TRADE].any()
    return ticks.trade_id[ticks.kind == TRADE].tolist()


def read_ids(folder, files, **options):
    return ids_of(find(folder, files, **options).streams[0].read())


def test_an_id_is_a_number_or_a_hash_and_one_that_lost_digits_is_none(tmp_path):
    files = tardis(7, '"8"', "9.0", "foobar", "", "NA", "5.24E+09", -1, 2**64 - 2)
    assert read_ids(tmp_path, files) == [7, 8, 9, FNV_OF_FOOBAR, 0, 0, 0, 0, -2]


@pytest.mark.parametrize(("given", "ids"), [((7, ""), [7, 0]), (("foobar", 7), [FNV_OF_FOOBAR, 7])])
def test_parquet(tmp_path, given, ids):
    files = {name + ".parquet": as_parquet(text) for name, text in tardis(*given).items()}
    assert read_ids(tmp_path, files) == ids


def test_a_file_of_several_stocks(tmp_path):
    files = tardis(1, 2)
    files["trades.csv"] += tardis(3, symbol="Y")["trades.csv"].partition("\n")[2]
    assert read_ids(tmp_path, files, symbols=("X",)) == [1, 2]


def test_binance_keeps_ids_through_sorting(tmp_path):
    ms = US // 1000
    files = {
        "X-trades-2017-03-14.csv": table(f"12,2,1,2,{ms + 61_000},false", f"11,2,1,2,{ms + 1},false"),
        "X-bookTicker-2017-03-14.csv": table(f"99,1,5,2,5,{ms},{ms}"),
    }
    assert read_ids(tmp_path, files) == [11, 12]


def test_each_of_taqs_venues_numbers_its_own_trades(tmp_path):
    trades = (f"20170314,10:00:01.123,{venue},X,1,2,{id_}" for venue, id_ in ("N5", "P5", "N5", "N0"))
    files = {
        "t.csv": table("DATE,TIME_M,EX,SYM_ROOT,SIZE,PRICE,TR_ID", *trades),
        "q.csv": table("DATE,TIME_M,EX,SYM_ROOT,BID,BIDSIZ,ASK,ASKSIZ", "20170314,10:00:00.123,N,X,1,5,2,5"),
    }
    first, other, again, none = read_ids(tmp_path, files)
    assert (first == again, first == other, none) == (True, False, 0)


def test_a_mapped_frame_with_a_quote_on_each_trade():
    row = {"p": 2, "q": 1, "b": 1, "bq": 5, "a": 2, "aq": 5}
    frame = pa.Table.from_pylist([row | {"t": US, "n": 4.0}, row | {"t": US + 1, "n": 2.0**60}])
    assert ids_of(streams_from_frames(frame, COLUMNS | QUOTES)[0].read()) == [4, 0]


@pytest.mark.parametrize(
    ("value", "id_"),
    [(7, 7), ("7", 7), ("foobar", FNV_OF_FOOBAR), (2**64 - 2, -2), ("", 0), (None, 0), (1.5, 0), (-1, 0)],
)
def test_messages(value, id_):
    ours = {"symbol": "X", "time": START, "type": "trade", "price": 2, "size": 1, "trade_id": value}
    values = [json.dumps(fields).encode() for fields in (ours | {"trade_id": 1}, ours)]
    desks = [json.dumps({"t": US, "p": 2, "q": 1, "n": n}).encode() for n in (1, value)]
    for decoded in (
        decode_messages(values),
        by_the_rules(values),
        decoder_for(parse_mapping(COLUMNS))(desks),
    ):
        assert ids_of(decoded.batches) == [1, id_]


def test_ids_survive_converting_publishing_and_packing(tmp_path):
    (stream,) = find(tmp_path / "in", tardis(7, "foobar", "")).streams
    ticks, ids = Ticks.join(list(stream.read())), [7, FNV_OF_FOOBAR, 0]
    (path,) = convert([stream], tmp_path / "out")
    assert json.loads(pq.read_schema(path).metadata[b"tickratio.ticks"])["version"] == 3
    assert ids_of(find_streams([path]).streams[0].read()) == ids
    assert ids_of(decode_messages(encode_ticks(ticks)).batches) == ids
    (again,) = TickBatch.of(ticks).by_stock()
    assert (ids_of([again]), np.array_equal(again.book_size, ticks.book_size)) == (ids, True)
