"""hftbacktest needs an older numpy than the other tests use, and so an environment of its own.

With `-s`, pytest shows the tables that docs/accuracy.md quotes.
"""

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
SAMPLES = (
    ("AAPL", "lobster", "0.01"),
    ("AMZN", "lobster", "0.01"),
    ("ESH4", "databento/ESH4.mbo.dbn.zst", "0.25"),
)


def events_of(ticks):
    """The trades and the best quotes, received 1 ms late.

    A level that a better one hides keeps its size. Removing it would empty the queue ahead of an order there.
    """
    rows, levels = [], (set(), set())
    for row, time in enumerate(ticks.time.tolist()):
        changes = []
        if ticks.kind[row] == TRADE:
            changes = [(TRADE_EVENT | SIDES[int(ticks.side[row] != BUY)], ticks.price[row], ticks.size[row])]
        elif ticks.kind[row] == BOOK:
            best, sizes = ticks.book_price[row, :, 0].tolist(), ticks.book_size[row, :, 0]
            for side, sign in enumerate((1, -1)):
                gone = {price for price in levels[side] if sign * price > sign * best[side]}
                changes += [(DEPTH_EVENT | SIDES[side], price, 0) for price in sorted(gone)]
                levels[side].difference_update(gone)
                levels[side].add(best[side])
            changes += [(DEPTH_EVENT | SIDES[side], best[side], sizes[side]) for side in range(2)]
        rows += [
            (EVERYWHERE | e, time, time + 10**6, p / PRICE_SCALE, size, 0, 0, 0) for e, p, size in changes
        ]
    return np.array(rows, EVENT)


def test_hftbacktest_fills_the_same_orders_as_timing(fresh, market_data, tmp_path):
    # The same files and numba as here, so the kernels need not be compiled again.
    wanted = "--editable", ROOT, "hftbacktest==2.4.4", f"numba=={version('numba')}"
    (environment := fresh()).install(*wanted, pinned=False)
    example = environment.bin / "python", ROOT / "examples" / "time_an_order.py", tmp_path / "events.npz"
    for symbol, files, tick_size in SAMPLES:
        (stream,) = find_streams([market_data / files], ReadOptions(symbols=(symbol,))).streams
        np.savez(tmp_path / "events.npz", data=events_of(Ticks.join(list(stream.read()))))
        table = subprocess.check_output([*example, tick_size, "1"], text=True).splitlines()[-4:]
        print(symbol, *table, sep="\n")
        assert [row.split()[0] for row in table[1:]] == ["limit-order", "pegged-limit", "rest-and-cross"]
        for row in table[1:]:
            orders, theirs, ours, passive, _, same_kind, same_price = map(float, re.findall(r"-?[\d.]+", row))
            assert orders > 300
            assert 10 < passive < 60
            assert abs(theirs - ours) < 0.035
            assert same_kind > 98
            assert same_price > 94
