"""hftbacktest needs an older numpy than the other tests use, and so an environment of its own."""

import re
import subprocess
from importlib.metadata import version
from pathlib import Path

import numpy as np

from tickratio.engine.ticks import BOOK, BUY, PRICE_SCALE, TRADE, Ticks
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.discover import find_streams

ROOT = Path(__file__).resolve().parents[2]
NAMES = ("ev", "exch_ts", "local_ts", "px", "qty", "order_id", "ival", "fval")
EVENT = np.dtype({"names": NAMES, "formats": ("u8", "i8", "i8", "f8", "f8", "u8", "i8", "f8")}, align=True)
DEPTH_EVENT, TRADE_EVENT, EVERYWHERE, SIDES = 1, 2, 3 << 30, (1 << 29, 1 << 28)  # the bid or a buy first


def events_of(ticks):
    """The trades and the best quotes, received 1 ms late."""
    rows, best = [], [0, 0]
    for row, time in enumerate(ticks.time.tolist()):
        changes = []
        if ticks.kind[row] == TRADE:
            changes = [(TRADE_EVENT | SIDES[int(ticks.side[row] != BUY)], ticks.price[row], ticks.size[row])]
        elif ticks.kind[row] == BOOK:
            prices, sizes = ticks.book_price[row, :, 0].tolist(), ticks.book_size[row, :, 0]
            changes = [
                (DEPTH_EVENT | SIDES[k], best[k], 0) for k in range(2) if best[k] not in (0, prices[k])
            ]
            changes += [(DEPTH_EVENT | SIDES[k], prices[k], sizes[k]) for k in range(2)]
            best = prices
        rows += [
            (EVERYWHERE | e, time, time + 10**6, p / PRICE_SCALE, size, 0, 0, 0) for e, p, size in changes
        ]
    return np.array(rows, EVENT)


def test_the_example_saves_in_hftbacktest_about_what_timing_says(fresh, market_data, tmp_path):
    (stream,) = find_streams([market_data / "lobster"], ReadOptions(symbols=("AMZN",))).streams
    np.savez(tmp_path / "events.npz", data=events_of(Ticks.join(list(stream.read()))))
    # The same files and numba as here, so the kernels need not be compiled again.
    wanted = "--editable", ROOT, "hftbacktest==2.4.4", f"numba=={version('numba')}"
    (environment := fresh()).install(*wanted, pinned=False)
    example = environment.bin / "python", ROOT / "examples" / "time_an_order.py"
    printed = subprocess.check_output([*example, tmp_path / "events.npz", "0.01", "1"], text=True)
    promised = float(re.search(r"forecast +([\d.]+)", printed)[1])
    saved, error = map(float, re.search(r"saved (\S+) bp \(standard error ([\d.]+)", printed).groups())
    assert saved > 4 * error
    assert abs(saved - promised) < 4 * error
