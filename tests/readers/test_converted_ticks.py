"""tickratio's own Parquet ticks."""

import json
import os
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reader_samples import CLEAN, HEADER, MS, START, find, markets_of, morning, rows_of, table, trade
from test_other_formats import LEAN, LOBSTER
from test_tick_messages import QUOTED, jsonl, message

from tickratio.engine.errors import InputError
from tickratio.replay.convert import convert
from tickratio.replay.files import lines
from tickratio.replay.files.scratch import owned_folder
from tickratio.replay.streams import cursor
from tickratio.replay.streams.discover import find_streams

DEEPER = message("book", time=START + MS, bids=[[2, 1], [1, 1]], asks=[])
LATE = jsonl(QUOTED, message(time=START + 5 * MS), DEEPER, message(time=START + 6 * MS))


@pytest.mark.parametrize(
    "files",
    [table(HEADER, *morning(), *morning(days=1), *morning("../..")), LOBSTER, LEAN, LATE],
    ids=["days and stocks", "LOBSTER", "LEAN", "a late and deeper book"],
)
def test_converted_ticks_are_the_same(tmp_path, monkeypatch, files):
    monkeypatch.setattr(lines, "BLOCK", 100)
    monkeypatch.setattr(cursor, "BATCH_ROWS", 1)
    originals = find(tmp_path / "in", files).streams
    written = convert(originals, tmp_path / "out")
    assert all(path.resolve().parent.parent == tmp_path / "out" for path in written)
    for original, copy in zip(originals, find_streams([tmp_path / "out"]).streams, strict=True):
        assert (copy.symbol, set(markets_of(copy))) == (original.symbol, set(markets_of(original)))
        assert rows_of(copy.read()) == rows_of(original.read())


def test_nothing_is_overwritten_or_left_half_done(tmp_path):
    streams = find(tmp_path / "in", CLEAN).streams
    convert(streams, tmp_path / "out")
    with pytest.raises(InputError, match="exists"):
        convert(streams, tmp_path / "out")
    with pytest.raises(InputError, match="given twice"):
        list(find_streams([tmp_path / "in", tmp_path / "out"]).streams[0].read())
    no_quotes = table(HEADER, *morning("ZED.PA"), trade(86_400_000, symbol="ZED.PA"))
    with pytest.raises(InputError, match="missing"):
        convert(find(tmp_path / "in", no_quotes).streams, tmp_path / "out")
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["ABC.PA"]


def with_metadata(table, **changes):
    ((key, about),) = table.schema.metadata.items()
    return table.replace_schema_metadata({key: json.dumps(json.loads(about) | changes)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: with_metadata(table, version=99), "format 99.*upgrade"),
        (lambda table: with_metadata(table, depth=3), "not as `tickratio convert` wrote it"),
        (lambda table: with_metadata(table, market=7), "not as `tickratio convert` wrote it"),
        (
            lambda table: table.set_column(2, table.field(2), pa.array([9] * 6, pa.int8())),
            "row 2: not a tick",
        ),
    ],
)
def test_changed_files_are_refused(tmp_path, change, message):
    (path,) = convert(find(tmp_path / "in", CLEAN).streams, tmp_path / "out")
    pq.write_table(change(pq.read_table(path)), path)
    with pytest.raises(InputError, match=message):
        list(find_streams([path]).streams[0].read())


TWO_STOCKS = table(HEADER, *morning("A.PA"), *morning("B.PA"))
KILLED = """
import os, pathlib, sys
from tickratio.replay.convert import convert
from tickratio.replay.streams.discover import find_streams
rename = pathlib.Path.rename
pathlib.Path.rename = lambda path, to: os._exit(9) if path.name == "B.PA" else rename(path, to)
convert(find_streams([sys.argv[1]]).streams, sys.argv[2])
"""


def test_after_ctrl_c_nothing_is_left_and_the_same_command_finishes(tmp_path):
    def interrupt(folder):
        if folder.name == "B.PA":
            raise KeyboardInterrupt

    streams = find(tmp_path / "in", TWO_STOCKS).streams
    with pytest.raises(KeyboardInterrupt):
        convert(streams, tmp_path / "out", finish=interrupt)
    assert not list((tmp_path / "out").iterdir())
    assert len(convert(streams, tmp_path / "out")) == 2


def test_after_a_kill_the_part_is_refused_and_the_next_run_clears_up(tmp_path):
    streams, out = find(tmp_path / "in", TWO_STOCKS).streams, tmp_path / "out"
    (scratch := tmp_path / "scratch").mkdir()
    command = [sys.executable, "-c", KILLED, tmp_path / "in", out]
    assert subprocess.run(command, env=os.environ | {"TMPDIR": str(scratch)}).returncode == 9
    with pytest.raises(InputError, match="has not finished: run it again"):
        find_streams([out])
    convert(streams, out)
    assert sorted(path.name for path in out.iterdir()) == ["A.PA", "B.PA"]

    (abandoned,) = scratch.iterdir()
    with owned_folder(scratch, "tickratio-") as in_use, owned_folder(scratch, "tickratio-"):
        assert (abandoned.exists(), in_use.exists()) == (False, True)
    assert not list(scratch.iterdir())
