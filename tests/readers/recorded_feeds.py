"""An invented feed whose market orders are known, and the forms in which a recorder writes it."""

import json
import random
from typing import NamedTuple

from reader_samples import START, as_parquet, find, orders_of, table, write

from tickratio.engine.ticks import LEFT_OUT, Ticks

SECOND = 10**6  # times here are microseconds
FIRST = START // 1000


class Row(NamedTuple):
    time: int
    received: int
    side: str  # of a trade; empty for a quote
    sizes: tuple[int, ...]  # a trade's, or the bid's and the ask's


def feed(count, seed=0):
    """Return the rows in order of arrival, and each order's time, side and aggressiveness."""
    chance = random.Random(seed)
    rows, orders, time = [], [], FIRST

    def add(side, *sizes):
        received = time + chance.randrange(2_000, 4_000)
        rows.append(Row(time, max(received, rows[-1].received + 1) if rows else received, side, sizes))

    for _ in range(count):
        time += chance.randrange(20_000, 200_000)
        queues = {"sell": 100 * chance.randrange(2, 6), "buy": 100 * chance.randrange(2, 6)}
        add("", *queues.values())
        time += chance.randrange(20_000, 200_000)
        side, fills = chance.choice(["buy", "sell"]), chance.randrange(1, 3)
        for _ in range(fills):  # equal ones, which are real
            add(side, 100)
        queues[side] -= 100 * fills
        add("", *queues.values())
        orders.append((1000 * time, side, queues[side] == 0))
    return rows, orders


def _price(row):
    return 50.01 if row.side == "buy" else 50.0


def as_tardis(rows, symbol="ABC"):
    names = "exchange,symbol,timestamp,local_timestamp"
    trades, quotes = [f"{names},id,side,price,amount"], [f"{names},bid_price,bid_amount,ask_price,ask_amount"]
    for row in rows:
        start = f"x,{symbol},{row.time},{row.received}"
        if row.side:
            trades.append(f"{start},,{row.side},{_price(row)},{row.sizes[0]}")
        else:
            quotes.append(f"{start},50.0,{row.sizes[0]},50.01,{row.sizes[1]}")
    return {"trades.csv": table(*trades), "quotes.csv": table(*quotes)}


def as_parquet_files(rows):
    return {name.replace("csv", "parquet"): as_parquet(text) for name, text in as_tardis(rows).items()}


def as_messages(rows):
    lines = []
    for row in rows:
        fields = {"symbol": "ABC", "time": 1000 * row.time, "received": 1000 * row.received}
        if row.side:
            fields |= {"type": "trade", "side": row.side, "price": _price(row), "size": row.sizes[0]}
        else:
            fields |= {"type": "quote", "bid": 50.0, "bid_size": row.sizes[0]}
            fields |= {"ask": 50.01, "ask_size": row.sizes[1]}
        lines.append(json.dumps(fields))
    return {"ticks.jsonl": table(*lines)}


FORMS = [as_tardis, as_parquet_files, as_messages]


def orders_in(folder, files, *options):
    """Return the orders as `feed` lists them, and what the command shows."""
    orders, shown = orders_of(write(folder / "in", files), folder, *options)
    return list(zip(orders.time.astype("int64"), orders.side, orders.aggressive, strict=True)), shown


def used_ticks(folder, files, **options):
    """Return the ticks that are not left out, and the warnings."""
    found = find(folder, files, **options)
    ticks = Ticks.join(list(found.streams[0].read()))
    return ticks[ticks.kind != LEFT_OUT], found.notes + found.streams[0].notes
