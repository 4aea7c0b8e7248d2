"""Write ticks as Parquet, which later runs read faster than the original files."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import pyarrow.parquet as pq

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market, session_at
from tickratio.engine.ticks import Ticks
from tickratio.replay.files.scratch import abandoned_folders, owned_folder
from tickratio.replay.files.walk import MOVING, PARTIAL
from tickratio.replay.formats.stored_ticks import as_batch, schema_of
from tickratio.replay.streams.stream import Stream


def convert(
    streams: Sequence[Stream],
    out_dir: str | Path,
    market: Market | None = None,
    finish: Callable[[Path], None] = lambda folder: None,
) -> list[Path]:
    """Write a folder for each stock with a file for each day, and return the files.

    The folders appear only when all are complete, and are never overwritten. `market` overrides the ticks'
    own, and `finish` is given each folder before it appears.
    """
    out = Path(out_dir)
    names = [_folder_name(stream.symbol) for stream in streams]
    written = []
    try:
        out.mkdir(parents=True, exist_ok=True)
        for abandoned in abandoned_folders(out, PARTIAL):
            _take_back(abandoned, out)
        if taken := next((out / name for name in names if (out / name).exists()), None):
            raise InputError(f"{taken} exists: remove it, or convert into another folder")
        with owned_folder(out, PARTIAL) as partial:
            for stream, name in zip(streams, names, strict=True):
                (partial / name).mkdir()
                batches = (replace(t, market=(market or Market()).over(t.market)) for t in stream.read())
                written += [out / name / file for file in _write(batches, partial / name)]
                finish(partial / name)
            try:
                (partial / MOVING).write_text("\n".join(names))
                for name in names:
                    (partial / name).rename(out / name)
                (partial / MOVING).unlink()
            finally:
                _take_back(partial, out)
    except OSError as error:
        raise InputError(
            f"cannot write in {out}: {error.strerror or error}. Free some space, or choose another folder"
        ) from None
    return written


def _take_back(partial: Path, out: Path) -> None:
    """The stocks that had been moved out when the move was interrupted."""
    if (partial / MOVING).exists():
        for name in (partial / MOVING).read_text().splitlines():
            if (out / name).is_dir() and not (partial / name).exists() and name == Path(name).name:
                (out / name).rename(partial / name)
        (partial / MOVING).unlink()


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
