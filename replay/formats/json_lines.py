"""Tick messages, one JSON object a line, in the order in which they arrived: ours, or a desk's own."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.ticks import Ticks
from tickratio.replay.files.lines import line_blocks, padded
from tickratio.replay.files.source import Source
from tickratio.replay.files.spool import split_by_stock
from tickratio.replay.limits import TOO_FINE
from tickratio.replay.messages.codec import Decoded, decode_messages, decode_text
from tickratio.replay.messages.mapped import Decoder, decoder_for
from tickratio.replay.messages.rules import MAP_THEM
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Contents, NotTicks, Piece, Reading
from tickratio.replay.tables.mapping import mappings_for
from tickratio.replay.tables.scanner import all_lines_start_with
from tickratio.replay.tables.skipped import NEGATIVE, SkippedSides
from tickratio.replay.venues import market_of

Decode = Callable[[np.ndarray, np.ndarray], Decoded]  # of a block of text, and the ends of its lines

_KEYS = tuple(re.compile(rb'"\s*%b\s*"\s*:' % key, re.IGNORECASE) for key in (b"symbol", b"time", b"type"))
_SIDE = re.compile(rb'"side"\s*:\s*"(\w{1,20})"')
_SYMBOL_FIRST = re.compile(rb'\{\s*"symbol"\s*:\s*"[^"\\\n]*"')


def pieces(source: Source, head: bytes, options: ReadOptions) -> list[Piece] | None:
    objects = [line for line in head.split(b"\n", 20)[:20] if line.lstrip().startswith(b"{")]
    by_name = re.search(r"\.(jsonl|ndjson)(\.\w+)?$", source.name, re.IGNORECASE)
    decoder = _decoder(source, options) if objects else None
    if decoder and (decoder.names_time_in(objects) or (by_name and not decode_messages(objects).batches)):
        return _decoded_pieces(source, "mapped JSON Lines", decoder, options)
    needed = 1 if by_name else len(_KEYS)
    if not any(sum(bool(key.search(line)) for key in _KEYS) >= needed for line in objects):
        if by_name and all(key.search(head) for key in _KEYS):
            raise InputError(f"{source.name} does not have one JSON object on each line: write it that way")
        if by_name and objects:
            raise NotTicks(f"its objects are not tick messages. {MAP_THEM}")
        return None

    if options.multiply_prices != 1:
        return _decoded_pieces(source, "JSON Lines", decoder_for(None, options), options)
    whole = _whole(source, "JSON Lines", decode_text)
    if prefix := _SYMBOL_FIRST.match(head):
        text = padded(head)
        first = decode_text(text, np.flatnonzero(text == ord("\n"))).batches
        blocks = line_blocks(source, Reading(False))
        if len(first) == 1 and all(all_lines_start_with(block, padded(prefix[0])) for block in blocks):
            return [whole.starting_with(first[0])]
    return split_by_stock(whole, options)


def _decoder(source: Source, options: ReadOptions) -> Decoder | None:
    """For the tables of [columns] that are meant for this file, if any."""
    parts = tuple(mappings_for(source.name, options))
    return decoder_for(replace(parts[0], parts=parts), options) if parts else None


def _decoded_pieces(source: Source, format: str, decoder: Decoder, options: ReadOptions) -> list[Piece]:
    """Trades and quotes may be in files of their own, which shows only once a file is read."""
    contents = Contents(0)

    def decode(text: np.ndarray, ends: np.ndarray) -> Decoded:
        nonlocal contents
        decoded = decoder(text[: ends[-1]].tobytes().split(b"\n"))
        for ticks in decoded.batches:
            contents |= Contents.of(ticks)
        return decoded

    found = split_by_stock(_whole(source, format, decode), options)
    return [replace(piece, contents=contents or Contents.TRADES, multiplies_prices=True) for piece in found]


def _whole(source: Source, format: str, decode: Decode) -> Piece:
    contents, read = Contents.TRADES | Contents.QUOTES, partial(_read, source, decode)
    return Piece("", format, (source.name,), source.size, contents, 0, read, recorded=True)


def _read(source: Source, decode: Decode, reading: Reading) -> Iterator[Ticks]:
    markets: dict[str, Market] = {}
    lines_done, skipped = 0, SkippedSides(source.name)
    for text in line_blocks(source, reading):
        all_ends = np.flatnonzero(text == ord("\n"))
        # Very short lines are no messages. Taking some at a time keeps a flood of them from filling memory.
        for first in range(0, len(all_ends), 1 << 16):
            start = all_ends[first - 1] + 1 if first else 0
            lines, ends = text[start:], all_ends[first : first + (1 << 16)] - start
            decoded = decode(lines, ends)
            for row, reason in decoded.rejected:
                if line := lines[ends[row - 1] + 1 if row else 0 : ends[row]].tobytes().strip(b" \t\r\x1a"):
                    problem = f"{source.name}, line {lines_done + row + 1}: {reason}"
                    if (
                        TOO_FINE in reason or "signed_sizes" in reason
                    ):  # it has its remedy, and others like it
                        problem, _, remedy = problem.rpartition(". ")
                        reading.reject(problem, 1, remedy, harmless=False)
                    else:
                        reading.reject(problem)
                    side = _SIDE.search(line)
                    skipped.add_bad([side[1].decode() if side else NEGATIVE if "negative" in reason else ""])
            lines_done += len(ends)
            for ticks in decoded.batches:
                if ticks.market != Market() or ticks.symbol not in markets:
                    markets[ticks.symbol] = ticks.market.over(market_of(ticks.symbol))
                if reading.skip_bad_rows:
                    skipped.add_good(ticks)
                yield replace(ticks, market=markets[ticks.symbol])
    skipped.check()
