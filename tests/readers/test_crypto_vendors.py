"""Tardis and Binance, with invented values."""

import pickle
import random
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st
from reader_samples import MS, START, as_parquet, find, read, rows_of, table

from tickratio.engine.errors import InputError
from tickratio.replay.files import lines
from tickratio.replay.tables import sorting

CLOCKS = "exchange,symbol,timestamp,local_timestamp"
EXPECTED = [
    (START + MS, "book", [(100, 3)], [(100.5, 2)]),
    (START + 2 * MS, "trade", 1, 100.5, 2),
    (START + 3 * MS, "book", [(100, 3)], []),
    (START + 4 * MS, "trade", 0, 100, 0.25),
]


def tardis(header, *rows, exchange="x"):
    """Each row is milliseconds and the rest. The recorder's clock runs a second behind."""
    stamps = ((START // 1_000 + ms * 1_000, rest) for ms, rest in rows)
    return table(
        f"{CLOCKS},{header}", *(f"{exchange},ABCUSD,{us},{us - 10**6},{rest}" for us, rest in stamps)
    )


def levels(*rows):
    return tardis("is_snapshot,side,price,amount", *rows)


TARDIS = {
    "trades.csv": tardis("id,side,price,amount", (2, "a-1,buy,100.5,2"), (4, "a-2,sell,100,0.25")),
    "book.csv": tardis("ask_amount,ask_price,bid_price,bid_amount", (1, "2,100.5,100,3"), (3, ",,100,3")),
}
SNAPSHOTS = tardis(
    ",".join(
        f"{side}[{n}].{name}" for n in (0, 1) for side in ("asks", "bids") for name in ("price", "amount")
    ),
    (1, "100.5,2,100,3,,,,"),
    (3, ",,100,3,,,,"),
)
LEVELS = levels((1, "true,ask,100.5,2"), (1, "true,bid,100,3"), (3, "false,ask,100.5,0"))


@pytest.mark.parametrize("stored", [str.encode, as_parquet])
@pytest.mark.parametrize("book", [TARDIS["book.csv"], SNAPSHOTS, LEVELS])
def test_tardis(tmp_path, stored, book):
    files = {name: stored(text) for name, text in (TARDIS | {"book.csv": book}).items()}
    (ticks,) = pickle.loads(pickle.dumps(find(tmp_path, files).streams[0])).read()
    assert rows_of(ticks) == EXPECTED
    assert set((ticks.time - ticks.received).tolist()) == {1_000 * MS}


def test_a_snapshot_starts_the_book_anew_and_a_crossed_level_goes(tmp_path):
    book = levels(
        (5, "false,bid,90,1"),
        *((6, f"true,{level}") for level in ("bid,100,3", "ask,101,2", "ask,102,4")),
        (7, "false,bid,101,1"),
        (8, "true,ask,105,1"),
    )
    assert [row[1:] for row in read(tmp_path, TARDIS | {"book.csv": book})[2:]] == [
        ("empty_quote",),
        ("book", [(100, 3)], [(101, 2), (102, 4)]),
        ("book", [(101, 1), (100, 3)], [(102, 4)]),
        ("book", [], [(105, 1)]),
    ]


@given(
    st.lists(st.tuples(st.booleans(), st.integers(1, 30), st.integers(0, 2)), max_size=200),
    st.sampled_from([300, 10**6]),
)
def test_the_book_is_the_latest_size_of_each_level(changes, block):
    book, rows, expected = ({-1: 1}, {1: 1}), [(5, "true,bid,-1,1"), (5, "true,ask,1,1")], []
    for ms, (is_ask, distance, size) in enumerate([(True, 1, 1), *changes], 6):
        price = distance if is_ask else -distance
        rows.append((ms, f"false,{'ask' if is_ask else 'bid'},{price},{size}"))
        book[is_ask][price] = size
        top = tuple([(p, side[p]) for p in sorted(side, key=abs) if side[p]][:5] for side in book)
        if top not in expected[-1:]:
            expected.append(top)
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(lines, "BLOCK", block):
        assert [row[2:] for row in read(Path(folder), TARDIS | {"book.csv": levels(*rows)})[2:]] == expected


def test_one_symbol_on_two_exchanges_needs_a_choice(tmp_path):
    files = TARDIS | {
        f"futures-{name}": text.replace("\nx,", "\nx-futures,") for name, text in TARDIS.items()
    }
    with pytest.raises(InputError, match=r"ABCUSD is of the venue x.*--venue x"):
        read(tmp_path, files)
    assert read(tmp_path, files, venue="x") == read(tmp_path, files, venue="x-futures") == EXPECTED


def test_liquidations_are_not_taken_for_more_trades(tmp_path):
    assert read(tmp_path, TARDIS | {"x_liquidations_2017-03-14_ABCUSD.csv": TARDIS["trades.csv"]}) == EXPECTED


MILLISECONDS = START // MS
QUOTES, TRADES = "ABCUSDT-bookTicker-2017-03-14.csv", "ABCUSDT-trades-2017-03-14.csv"
QUOTE_HEADER = "update_id,best_bid_price,best_bid_qty,best_ask_price,best_ask_qty,transaction_time,event_time"
BINANCE = {
    QUOTES: table(QUOTE_HEADER, f"1,100,3,100.5,2,{MILLISECONDS + 1},9", f"2,100,3,0,0,{MILLISECONDS + 3},9"),
    TRADES: table(
        "id,price,qty,quote_qty,time,is_buyer_maker",
        f"1,100.5,2,201,{MILLISECONDS + 2},false",
        f"2,100,0.25,25,{MILLISECONDS + 4},true",
    ),
}
AGGREGATED = table(f"1,100.5,2,5,6,{MILLISECONDS + 2},false", f"2,100,0.25,7,7,{MILLISECONDS + 4},true")


@pytest.mark.parametrize(
    "files",
    [
        BINANCE,
        {name: text.partition("\n")[2] for name, text in BINANCE.items()},
        BINANCE
        | {
            TRADES: table(
                f"1,100.5,2,201,{MILLISECONDS + 2}000,False,True",
                f"2,100,.25,25,{MILLISECONDS + 4}000,True,True",
            )
        },
        {
            QUOTES: BINANCE[QUOTES],
            TRADES.replace("trades", "aggTrades"): AGGREGATED,
            TRADES + ".CHECKSUM": "0 a",
        },
        {name.replace(".csv", ".parquet"): as_parquet(text) for name, text in BINANCE.items()},
    ],
    ids=["headers", "no headers", "spot in microseconds", "aggTrades", "Parquet"],
)
def test_binance(tmp_path, files):
    (stream,) = find(tmp_path, files).streams
    assert (stream.symbol, rows_of(stream.read())) == ("ABCUSDT", EXPECTED)


def test_binances_rows_may_be_in_any_order(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK", 2_000)
    monkeypatch.setattr(sorting, "_BATCH_ROWS", 50)
    rows = [f"{n},100,{n + 1},101,1,{MILLISECONDS + n // 3 * 7_000},9" for n in range(3_000)]
    random.Random(1).shuffle(rows)
    books = [row for row in read(tmp_path, BINANCE | {QUOTES: table(*rows)}) if row[1] == "book"]
    assert books == [(START + n // 3 * 7_000 * MS, "book", [(100, n + 1)], [(101, 1)]) for n in range(3_000)]


def test_a_file_may_run_a_moment_into_the_next_day_without_its_partner(tmp_path):
    midnight = MILLISECONDS + 14 * 3_600_000
    files = BINANCE | {
        QUOTES: BINANCE[QUOTES] + table(*(f"{n},1,1,2,2,{midnight + n},9" for n in range(200)))
    }
    (stream,) = find(tmp_path, files).streams
    assert (len(rows_of(stream.read())), stream.notes) == (204, [])


def test_a_renamed_dump_needs_its_symbol(tmp_path):
    files = {f"{n}.csv": text for n, text in enumerate(BINANCE.values())}
    with pytest.raises(InputError, match="--symbols"):
        read(tmp_path, files)
    assert read(tmp_path, files, symbols=("ABCUSDT",)) == EXPECTED
