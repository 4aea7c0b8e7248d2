"""Lists that grow inside kernels. A stock's row has a fixed size, so it holds only their addresses.

Rows are added at the end and forgotten at the front. `first` counts the forgotten ones, so a row keeps its
number. A view from `rows` or `array_of` is valid only until its buffer next changes.
"""

import ctypes
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.extending import intrinsic

from tickratio.engine.compiled import helper, inline_helper, plain_kernel
from tickratio.engine.records import record
from tickratio.engine.state import array_from, compressed_array, recast

# The memory runs from `block` to `end`, and the rows begin at `address`. A borrowed array has no block.
MEMORY = record(block="i8", address="i8", end="i8")
_HEAD = record(memory=MEMORY, count="i8", first="i8")
_ADDRESS_WORD, _COUNT_WORD = 1, 3
_SPARE_BYTES = 128

_calloc = types.ExternalFunction("calloc", types.int64(types.int64, types.int64))
_free = types.ExternalFunction("free", types.void(types.int64))
_memmove = types.ExternalFunction("memmove", types.int64(types.int64, types.int64, types.int64))
_memory_view = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
_WRITABLE = 0x200


def buffer_of(kind: Any, *shape: int) -> np.dtype:
    """Return the record type of a buffer. Its `item` takes no room, and only names the rows' type."""
    return record(memory=MEMORY, count="i8", first="i8", item=(kind, (0, *shape)))


def _array_of_rows(typing_context: Any, buffer: Any) -> Any:
    item = buffer.typeof("item")
    kind = types.Array(item.dtype, item.ndim, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def number(value: int) -> Any:
            return context.get_constant(types.intp, value)

        words = builder.bitcast(arguments[0], context.get_value_type(types.int64).as_pointer())
        address = builder.load(builder.gep(words, [number(_ADDRESS_WORD)]))
        count = builder.load(builder.gep(words, [number(_COUNT_WORD)]))
        element = context.get_data_type(item.dtype)
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array,
            data=builder.inttoptr(address, element.as_pointer()),
            shape=[count, *map(number, item.shape[1:])],
            strides=[*map(number, item.strides)],
            itemsize=number(context.get_abi_sizeof(element)),
            meminfo=None,
        )
        return array._getvalue()

    return kind(buffer), generate


rows: Any = intrinsic(_array_of_rows)  # in a kernel, `rows(buffer)` is an array


@inline_helper
def append(buffer: Any) -> Any:
    """Add a row, and return it. Every field must be set, since it may hold an earlier row's values."""
    size = rows(buffer).strides[0]
    if buffer.memory.address + (buffer.count + 1) * size > buffer.memory.end:
        _make_room(buffer.memory, buffer.count * size, size)
    buffer.count += 1
    return rows(buffer)[np.uint64(buffer.count - 1)]


@inline_helper
def extend(buffer: Any, count: int) -> int:
    """Add some rows to be filled, and return the place of the first."""
    size = rows(buffer).strides[0]
    if buffer.memory.address + (buffer.count + count) * size > buffer.memory.end:
        _make_room(buffer.memory, buffer.count * size, count * size)
    buffer.count += count
    return buffer.count - count


@inline_helper
def forget(buffer: Any, count: int) -> None:
    """Drop the first rows."""
    size = rows(buffer).strides[0]
    _drop(buffer.memory, buffer.count * size, count * size)
    buffer.count -= count
    buffer.first += count


@inline_helper
def skip(buffer: Any, count: int) -> None:
    """Drop the first rows and keep the memory, as a list of steady length can."""
    buffer.memory.address += count * rows(buffer).strides[0]
    buffer.count -= count
    buffer.first += count


@helper
def _make_room(memory: Any, used: int, more: int) -> None:
    if 2 * used + more <= memory.end - memory.block:
        _memmove(memory.block, memory.address, used)
        memory.address = memory.block
    else:
        _move(memory, used, 2 * used + more + _SPARE_BYTES)


@helper
def _drop(memory: Any, used: int, dropped: int) -> None:
    """A buffer that a burst has swollen shrinks once its stock is quiet again."""
    memory.address += dropped
    if memory.end - memory.block > 8 * used + 32 * _SPARE_BYTES:
        _move(memory, used - dropped, 2 * used + _SPARE_BYTES)


@helper
def _move(memory: Any, used: int, size: int) -> None:
    block = _calloc(size, 1)  # zeros, so that nothing else of the process can reach a snapshot
    if not block:
        raise MemoryError
    _memmove(block, memory.address, used)
    _free(memory.block)
    memory.block = block
    memory.address = block
    memory.end = block + size


def array_of(buffer: np.void) -> np.ndarray:
    """Return a view of a buffer's rows, for Python."""
    item, count = buffer["item"], buffer["count"]
    if not count:
        return item
    size = item.itemsize * (item.shape[1] if item.ndim > 1 else 1)
    memory = _memory_view(int(buffer["memory"]["address"]), int(count) * size, _WRITABLE)
    return np.ndarray((count, *item.shape[1:]), item.dtype, memory)


def taken(buffer: np.void) -> np.ndarray:
    """Empty a buffer, and return a copy of its rows."""
    items = array_of(buffer)
    buffer["count"] = 0
    return np.ndarray(items.shape, items.dtype, bytearray(items.view(np.uint8))) if len(items) else items


def borrow(buffer: np.void, array: np.ndarray) -> None:
    """Let kernels read an array through this buffer. The caller keeps the array alive."""
    buffer["memory"]["address"] = array.ctypes.data
    buffer["count"] = len(array)


def set_rows(buffers: np.ndarray, items: np.ndarray, counts: Any = None) -> None:
    """Replace the rows of an array of one buffer, or share the items among several by their `counts`."""
    kind, own = buffers.dtype["item"], buffers["count"]
    counts = np.array([len(items)] if counts is None else counts, np.int64)
    items = np.ascontiguousarray(items, kind.base)
    if len(counts) != len(own) or items.shape[1:] != kind.shape[1:]:
        raise ValueError("a list has the wrong shape")
    _scatter(_address_of(own), own.strides[0], counts, items.view(np.uint8).ravel(), _row_bytes(kind))


def all_rows(buffers: np.ndarray) -> np.ndarray:
    """Return a copy of the rows of an array of buffers, end to end."""
    kind, counts = buffers.dtype["item"], buffers["count"]
    total = int(counts.sum())
    memory = np.empty(total * _row_bytes(kind), np.uint8)
    _gather(_address_of(counts), counts.strides[0], len(counts), memory, _row_bytes(kind))
    return np.ndarray((total, *kind.shape[1:]), kind.base, memory)


def saved(records: np.ndarray) -> dict[str, Any]:
    """Return records and the filled part of their buffers as plain data. It spoils `records`: give a copy."""
    buffers = {name: saved(all_rows(field)) for name, field in _buffers_in(records) if field["count"].any()}
    _let_go(records, frees=False)
    return {"records": compressed_array(records), "buffers": buffers}


def restored(plain: dict[str, Any], kind: np.dtype) -> np.ndarray:
    """Return the records that were `saved`. The caller must `release` them."""
    records = recast(array_from(plain["records"]), kind)
    _let_go(records, frees=False)
    for name, field in _buffers_in(records):
        if field["count"].any():
            set_rows(field, restored(plain["buffers"][name], field.dtype["item"].base), field["count"])
    return records


def release(records: np.ndarray) -> None:
    """Free the memory of all the buffers in these records, which are then of no more use."""
    for path, _, has_buffers in _paths_of_buffers(records.dtype):
        if has_buffers:
            release(all_rows(_field(records, path)))
    _let_go(records, frees=True)


def _buffers_in(records: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    for path, _, _ in _paths_of_buffers(records.dtype):
        yield ".".join(path), _field(records, path)


def _field(records: np.ndarray, path: tuple[str, ...]) -> np.ndarray:
    for name in path:
        records = records[name]
    return records


@cache
def _paths_of_buffers(kind: np.dtype) -> list[tuple[tuple[str, ...], int, bool]]:
    """Return the fields that lead to each buffer, its offset, and whether its rows have buffers too."""
    fields: Any = kind.fields or {}
    if "item" in fields:
        return [((), 0, bool(_paths_of_buffers(kind["item"].base)))]
    return [
        ((name, *path), offset + further, has_buffers)
        for name, (own, offset) in fields.items()
        for path, further, has_buffers in _paths_of_buffers(own)
    ]


def _let_go(records: np.ndarray, frees: bool) -> None:
    offsets = np.array([offset for _, offset, _ in _paths_of_buffers(records.dtype)], np.int64)
    if len(offsets) and len(records):
        _clear(records.view(np.uint8).ctypes.data, records.itemsize, len(records), offsets, frees)


def _row_bytes(item: np.dtype) -> int:
    return item.base.itemsize * (item.shape[1] if len(item.shape) > 1 else 1)


def _address_of(counts: np.ndarray) -> int:
    """Return where the first of some buffers is. With the address, one kernel serves buffers of any type."""
    return counts.ctypes.data - MEMORY.itemsize


def _head_at_address(typing_context: Any, address: Any) -> Any:
    kind = from_dtype(_HEAD)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return kind(address), generate


_head_at: Any = intrinsic(_head_at_address)


@plain_kernel
def _gather(first: int, stride: int, count: int, target: np.ndarray, size: int) -> None:
    address = np.int64(target.ctypes.data)
    for at in range(count):
        head = _head_at(first + at * stride)
        _memmove(address, head.memory.address, head.count * size)
        address += head.count * size


@plain_kernel
def _scatter(first: int, stride: int, counts: np.ndarray, source: np.ndarray, size: int) -> None:
    left = len(source)
    for count in counts:
        left -= count * size if count >= 0 else len(source) + 1
    if left:
        raise ValueError("a list has the wrong length")
    address = np.int64(source.ctypes.data)
    for at in range(len(counts)):
        head, used = _head_at(first + at * stride), counts[at] * size
        head.count = counts[at]
        head.memory.address = address
        _move(head.memory, used, max(used, 1))
        address += used


@plain_kernel
def _clear(first: int, stride: int, count: int, offsets: np.ndarray, frees: bool) -> None:
    for at in range(count):
        for offset in offsets:
            memory = _head_at(first + at * stride + offset).memory
            if frees:
                _free(memory.block)
            memory.block = memory.address = memory.end = 0
