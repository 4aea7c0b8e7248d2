"""Whatever is done to valid input, the outcome is sound ticks or an InputError."""

import gzip
import tempfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reader_samples import CLEAN, HEADER, as_parquet, find, morning, quote, table, trade, trades_and_depth
from test_crypto_vendors import BINANCE, LEVELS, TARDIS
from test_databento import DBN, mbo, mbp_csv
from test_other_formats import LEAN, LOBSTER, XL_DEPTH, XL_TRADES
from test_resaved_files import PACKED, RESAVED
from test_taq import DAILY
from test_tick_messages import VALID, jsonl

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import LEFT_OUT, TRADE
from tickratio.replay.arrays import arrays_of
from tickratio.replay.convert import convert
from tickratio.replay.limits import EARLIEST, LATEST, MAX_PRICE

SAMPLES = {
    "time and sales": {"t.csv": CLEAN},
    "semicolons": {"t.csv": RESAVED["decimal commas"]},
    "UTF-16": {"t.csv": RESAVED["UTF-16"]},
    "two stocks": {"t.csv": table(HEADER, *morning(), *morning("Z"))},
    "depth": trades_and_depth(),
    "LOBSTER": LOBSTER,
    "LEAN": LEAN,
    "Excel time": XL_TRADES | XL_DEPTH,
    "JSON Lines": {"t.jsonl": jsonl(*(value for value, _ in VALID))},
    "gzip": {"t.csv.gz": gzip.compress(CLEAN.encode(), mtime=0)},
    "zstd": {"t.csv.zst": PACKED["zstd"]},
    "tar": {"t.tgz": PACKED["tar"]},
    "Parquet": {"t.parquet": as_parquet(CLEAN)},
    "converted": None,
    "mbp-1": {"t.csv": mbp_csv(raw=True)},
    "mbo": {
        "t.csv": mbo((0, "A", "B", 10, 5, 130, 1), (1, "T", "A", 10, 2, 0, 0), (1, "C", "B", 10, 2, 130, 1))
    },
    "DBN": {"t.dbn": DBN},
    "Tardis": {"trades.csv": TARDIS["trades.csv"], "levels.csv": LEVELS},
    "Binance": BINANCE,
    "TAQ": DAILY,
}
INSERTS = [b"", b"9" * 20, b"e99", b"NaN", b"\xff", *(bytes([byte]) for byte in b'09,;.:-"\n\r \0')]
EDITS = st.lists(
    st.tuples(st.integers(0, 9973), st.sampled_from([0, 1, 1, 5, 10_000]), st.sampled_from(INSERTS)),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("converted")
    (path,) = convert(find(folder / "in", CLEAN).streams, folder / "out")
    return {"t.parquet": path.read_bytes()}


@pytest.mark.parametrize("sample", SAMPLES)
@settings(max_examples=50)
@given(edits=EDITS, skip=st.booleans())
def test_damage_gives_ticks_or_a_message(converted, sample, edits, skip):
    files = {
        name: text.encode() if isinstance(text, str) else text
        for name, text in (SAMPLES[sample] or converted).items()
    }
    for place, removed, inserted in edits:
        name = sorted(files)[place % len(files)]
        at = place * 7919 % (len(files[name]) + 1)
        files[name] = files[name][:at] + inserted + files[name][at + removed :]
    with tempfile.TemporaryDirectory() as folder:
        try:
            batches = [
                t for stream in find(Path(folder), files, skip_bad_rows=skip).streams for t in stream.read()
            ]
        except InputError:
            return
    for ticks in batches:
        assert all(array.flags.c_contiguous and array.flags.writeable for array in arrays_of(ticks))
        assert all((np.isfinite(sizes) & (sizes >= 0)).all() for sizes in (ticks.size, ticks.book_size))
        assert all((abs(prices / 1e9) <= MAX_PRICE).all() for prices in (ticks.price, ticks.book_price))
        assert ((ticks.time >= EARLIEST) & (ticks.time < LATEST)).all()
        assert ((ticks.kind >= TRADE) & (ticks.kind <= LEFT_OUT)).all()
        assert ((ticks.side >= 0) | (ticks.kind == TRADE)).all()
        arrival = ticks.time if ticks.received is None else ticks.received[ticks.received > 0]
        assert sample == "JSON Lines" or (np.diff(arrival) >= -200_000_000).all()


@given(st.lists(st.tuples(st.integers(1, 10**15 - 1), st.integers(6, 9), st.sampled_from("fe")), min_size=1))
def test_numbers_are_read_exactly(numbers):
    texts = [format(Decimal(digits).scaleb(-decimals), style) for digits, decimals, style in numbers]
    with tempfile.TemporaryDirectory() as folder:
        text = table(HEADER, quote(0), *(trade(1, text, text) for text in texts))
        (ticks,) = find(Path(folder), text).streams[0].read()
    assert ticks.price[1:].tolist() == [int(Decimal(text) * 10**9) for text in texts]
    assert ticks.size[1:].tolist() == [float(text) for text in texts]
