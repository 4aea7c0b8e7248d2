"""Write ticks as Parquet, which later runs read faster than the original files."""

import shutil
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import pyarrow.parquet as pq

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market, session_at
from tickratio.engine.ticks import Ticks
from tickratio.replay.formats.stored_ticks import as_batch, schema_of
from tickratio.replay.streams.stream import Stream


def convert(streams: Sequence[Stream], out_dir: str | Path, market: Market | None = None) -> list[Path]:
    """Write a folder for each stock with a file for each day, and return the files.

    A stock's folder appears only when it is complete, and is never overwritten. `market` overrides the
    ticks' own.
    """
    out = Path(out_dir)
    folders = [out / _folder_name(stream.symbol) for stream in streams]
    written = []
    try:
        if taken := next((folder for folder in folders if folder.exists()), None):
            raise InputError(f"{taken} exists: remove it, or convert into another folder")
        out.mkdir(parents=True, exist_ok=True)
        for stream, folder in zip(streams, folders, strict=True):
            partial = Path(tempfile.mkdtemp(prefix=".partial-", dir=out))
            try:
                (partial / "stock").mkdir()  # with the usual permissions, unlike its parent
                batches = (replace(t, market=(market or Market()).over(t.market)) for t in stream.read())
                written += [folder / name for name in _write(batches, partial / "stock")]
                (partial / "stock").rename(folder)
            finally:
                shutil.rmtree(partial, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"cannot write in {out}: {error.strerror or error}. Free some space, or choose another folder"
        ) from None
    return written


def _folder_name(symbol: str) -> str:
    name = quote(symbol, safe="")
    return "%2E" + name[1:] if name.startswith(".") else name


def _write(batches: Iterable[Ticks], folder: Path) -> list[str]:
    names: list[str] = []
    latest, depth, has_ids, current = 0, 0, False, None
    received: int | None = None  # the latest receive time, once a tick has had one
    with ExitStack() as open_file:
        for ticks in batches:
            start = max(latest, int(ticks.time[0]))
            day = session_at(start, ticks.market).name
            if ticks.received is not None:
                received = max(received or 0, int(ticks.received[0]))
            has_ids = has_ids or ticks.trade_id is not None
            if (day, ticks.market, received is None, has_ids) != current or ticks.depth > depth:
                open_file.close()
                current, depth = (day, ticks.market, received is None, has_ids), max(depth, ticks.depth)
                names.append(f"{day}-{sum(name.startswith(day) for name in names) + 1:03}.parquet")
                schema = schema_of(ticks.symbol, ticks.market, depth, start, received, has_ids)
                clocks = [name for name in ("time", "received") if name in schema.names]
                writer = pq.ParquetWriter(
                    folder / names[-1],
                    schema,
                    compression="lz4",
                    use_dictionary=[name for name in schema.names if name not in (*clocks, "trade_id")],
                    column_encoding=dict.fromkeys(clocks, "DELTA_BINARY_PACKED"),
                    write_statistics=["time"],
                    write_page_checksum=True,
                )
                open_file.enter_context(writer)
            writer.write_batch(as_batch(ticks, schema))
            latest = max(latest, int(ticks.time.max()))
            if ticks.received is not None:
                received = max(received or 0, int(ticks.received.max()))
    return names
