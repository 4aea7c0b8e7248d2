"""The lists that grow inside kernels, against Python's own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tickratio.engine.buffers import (
    append,
    array_of,
    buffer_of,
    forget,
    release,
    restored,
    saved,
    set_rows,
    skip,
)
from tickratio.engine.compiled import plain_kernel
from tickratio.engine.orders.reorder import sort_by_time
from tickratio.engine.records import copied, record
from tickratio.engine.tick_batch import TICK_ROW

ITEM = record(number="i8", flag="?")
INNER = record(pairs=buffer_of("i8", 2))
ROW = record(name="i8", items=buffer_of(ITEM), inner=buffer_of(INNER))


@plain_kernel
def change(records, add, drop, keeps_memory):
    items = records[0].items
    for _ in range(add):
        item = append(items)
        item.number = items.first + items.count
    if keeps_memory:
        skip(items, drop)
    else:
        forget(items, drop)


@plain_kernel
def sort(ticks, spare):
    sort_by_time(ticks, spare[0])


def room_of(buffer):
    return buffer["memory"]["end"] - buffer["memory"]["block"]


@given(st.lists(st.tuples(st.integers(0, 3000), st.floats(0, 1), st.booleans()), max_size=30))
def test_rows_keep_their_values_and_numbers(steps):
    records, expected, added = np.zeros(1, ROW), [], 0
    for add, share, keeps_memory in steps:
        expected += range(added + 1, added + add + 1)
        added, drop = added + add, int(share * len(expected))
        change(records, add, drop, keeps_memory)
        del expected[:drop]
        assert array_of(records[0]["items"])["number"].tolist() == expected
        assert records[0]["items"]["first"] == added - len(expected)
    release(records)


def test_the_memory_of_a_burst_is_given_back():
    records = np.zeros(1, ROW)
    change(records, 100_000, 99_990, False)
    assert room_of(records[0]["items"]) > 10**6
    change(records, 1, 1, False)
    assert room_of(records[0]["items"]) < 1000
    release(records)


def test_nested_buffers_are_saved_with_only_their_rows_and_no_address():
    records, inner = np.zeros(3, ROW), np.zeros(2, INNER)
    change(records[1:], 5000, 4998, True)
    set_rows(inner["pairs"], np.arange(6).reshape(3, 2), [1, 2])
    set_rows(records["inner"], inner, [0, 0, 2])
    plain = saved(copied(records))
    again = restored(plain, ROW)
    assert saved(copied(again)) == plain
    assert len(str(plain)) < 5000
    assert array_of(again[1]["items"])["number"].tolist() == [4999, 5000]
    assert array_of(array_of(again[2]["inner"])[1]["pairs"]).tolist() == [[2, 3], [4, 5]]
    release(records)
    release(again)


def test_a_saved_list_of_the_wrong_length_is_refused():
    records = np.zeros(1, ROW)
    change(records, 3, 0, True)
    plain = saved(copied(records))
    change(records, 1, 0, True)
    plain["buffers"] = saved(copied(records))["buffers"]
    with pytest.raises(ValueError, match="wrong length"):
        restored(plain, ROW)


@given(st.lists(st.integers(0, 20), max_size=200))
def test_ticks_are_sorted_by_time_and_then_by_arrival(times):
    ticks, spare = np.zeros(len(times), TICK_ROW), np.zeros(1, buffer_of(TICK_ROW))
    ticks["time"], ticks["message"] = times, np.arange(len(times))
    sort(ticks, spare)
    assert ticks["message"].tolist() == np.argsort(times, kind="stable").tolist()
