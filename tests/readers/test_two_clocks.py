"""Ticks leave a stream in their order of arrival, with the exchange's time and the receiver's."""

import re

import numpy as np
import pytest
from reader_samples import HEADER, MS, START, as_parquet, find, quote, read, spell, table, trade
from test_other_formats import COLUMNS

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import Ticks
from tickratio.replay.convert import convert
from tickratio.replay.options import parse_mapping
from tickratio.replay.streams.discover import find_streams

MIDNIGHT = 14 * 3_600_000
# The exchange's time and the receiver's, in order of arrival. The first trade is overtaken by a quote.
ARRIVALS = [("q", 0, 1), ("q", 12, 13), ("t", 10, 14), ("q", 20, 21), ("t", 30, 31)]


def files(when, offset, shift=0, symbols=("ABC",)):
    def rows(kind, values):
        times = [(time + shift, at + shift + offset) for of, time, at in ARRIVALS if of == kind]
        return [f"{symbol},{when(time)},{when(at)},{values}" for time, at in times for symbol in symbols]

    return {
        "t.csv": table("sym,ts,recv,px,qty", *rows("t", "2,1")),
        "q.csv": table("sym,ts,recv,b,bq,a,aq", *rows("q", "1,5,2,5")),
    }


def mapping(**settings):
    return parse_mapping(COLUMNS | {"symbol": "sym", "received": "recv"} | settings)


def clocks(stream):
    ticks = Ticks.join(list(stream.read()))
    return ((np.column_stack([ticks.time, ticks.received]) - START) // MS).tolist()


@pytest.mark.parametrize("stored", [str.encode, as_parquet])
@pytest.mark.parametrize(("offset", "shift"), [(0, 0), (-1_200, MIDNIGHT), (3_000, MIDNIGHT - 3_014)])
@pytest.mark.parametrize("symbols", [("ABC",), ("ABC", "ZED")])
@pytest.mark.parametrize(
    ("when", "settings"), [(spell, {}), (lambda ms: str(START // MS + ms), {"time_unit": "ms"})]
)
def test_files_are_merged_by_the_receivers_clock(tmp_path, stored, offset, shift, symbols, when, settings):
    written = {name: stored(text) for name, text in files(when, offset, shift, symbols).items()}
    streams = find(tmp_path / "in", written, mapping=mapping(**settings)).streams
    convert(streams, tmp_path / "out")
    for stream in streams + find_streams([tmp_path / "out"]).streams:
        assert clocks(stream) == [[time + shift, at + shift + offset] for _, time, at in ARRIVALS]


def test_a_row_may_lack_its_receive_time(tmp_path):
    written = {name: text.replace(spell(21), "") for name, text in files(spell, 0).items()}
    (ticks,) = find(tmp_path, written, mapping=mapping()).streams[0].read()
    assert ticks.time[ticks.received == 0].tolist() == [START + 20 * MS]


def test_the_order_is_checked_on_the_receivers_clock(tmp_path):
    written = {name: text.replace(spell(21), spell(-900)) for name, text in files(spell, 0).items()}
    with pytest.raises(InputError, match="line 4: the rows are not in order of receive time"):
        read(tmp_path, written, mapping=mapping())


def test_a_row_a_little_late_is_passed_on_and_a_later_one_names_the_lateness_that_it_needs(tmp_path):
    text = table(HEADER, quote(0), quote(5_000), trade(4_999), trade(3_500))
    with pytest.raises(InputError, match="line 5: the rows are not in order") as refusal:
        read(tmp_path, text, lateness=200 * MS)
    advised = int(re.search(r"--lateness (\d+)s", str(refusal.value))[1]) * 1_000 * MS
    times = [(row[0] - START) // MS for row in read(tmp_path, text, lateness=advised)]
    assert times == [0, 5_000, 4_999, 3_500]
