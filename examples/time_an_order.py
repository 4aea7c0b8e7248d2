"""Runs `rest-and-cross` in hftbacktest, beside two plain limit orders, and compares the fills with timing's.

    pip install hftbacktest
    python examples/time_an_order.py EVENTS.npz TICK_SIZE LOT_SIZE

EVENTS.npz is one asset's data in hftbacktest's format. The first half is for fitting, the second for trading.
Savings are before fees: add yours to the `timing` command below, and it chooses the threshold for them.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hftbacktest as hft
import numpy as np
import pyarrow.parquet as pq
from hftbacktest.order import GTC, LIMIT

import tickratio

SECOND = 1_000_000_000
ORDER_LATENCY, DEADLINE, LOOK_EVERY = SECOND // 100, 10 * SECOND, SECOND // 4
START_EVERY = DEADLINE + SECOND
RULES = "limit-order", "pegged-limit", "rest-and-cross"
SIGNS = {"buy": 1, "sell": -1}
END_OF_DATA, FEED = 1, 2  # why hftbacktest woke the strategy


@dataclass
class Order:
    number: int
    rule: str  # one of RULES, or "at-once"
    side: str
    start: int
    crosses: bool = False


def backtest(events: np.ndarray, tick_size: float, lot_size: float) -> Any:
    asset = hft.BacktestAsset().data([events]).linear_asset(1.0).tick_size(tick_size).lot_size(lot_size)
    asset = asset.constant_order_latency(ORDER_LATENCY, ORDER_LATENCY).trading_value_fee_model(0, 0)
    asset = asset.risk_adverse_queue_model().no_partial_fill_exchange()
    return hft.HashMapMarketDepthBacktest([asset.last_trades_capacity(1000)])


def wake_ups(hbt: Any, feed_latency: int) -> Iterator[list[dict[str, Any]]]:
    """The ticks that the strategy sees each time that it wakes: any trades, then the book."""
    timeout = LOOK_EVERY
    while (woken := hbt.wait_next_feed(True, timeout)) != END_OF_DATA:
        ticks, depth = [], hbt.depth(0)
        for trade in hbt.last_trades(0):
            side = "buy" if int(trade["ev"]) & hft.BUY_EVENT else "sell"
            fill = {"price": float(trade["px"]), "size": float(trade["qty"]), "side": side}
            ticks.append({"type": "trade", "time": int(trade["exch_ts"]), **fill})
        hbt.clear_last_trades(0)
        if woken == FEED and depth.best_bid < depth.best_ask:
            best = {"bid": round(depth.best_bid, 9), "bid_size": depth.best_bid_qty}
            best |= {"ask": round(depth.best_ask, 9), "ask_size": depth.best_ask_qty}
            ticks.append({"type": "quote", "time": hbt.feed_latency(0)[0], **best})
        yield ticks
        timeout = LOOK_EVERY - (hbt.current_timestamp - feed_latency) % LOOK_EVERY


def fit_and_time(hbt: Any, feed_latency: int, half: int, folder: Path) -> None:
    """Record the feed as the strategy will see it, fit on its first half, and run `timing` on the second."""
    with (folder / "before.jsonl").open("w") as before, (folder / "after.jsonl").open("w") as after:
        for tick in (tick for ticks in wake_ups(hbt, feed_latency) for tick in ticks):
            print(json.dumps(tick | {"symbol": "X"}), file=before if tick["time"] < half else after)
    latency, program = feed_latency + ORDER_LATENCY, Path(sys.executable).with_name("tickratio")
    for command in (
        f"fit before.jsonl --params fits --models marked-1-1-1 --latency {latency}ns --horizon 1s,5s",
        f"timing after.jsonl --params fits --deadline {DEADLINE}ns --out timing.json --orders orders.parquet",
    ):
        subprocess.run([program, *command.split()], cwd=folder, check=True)


def trade(hbt: Any, fit: Any, rule: dict[str, Any], feed_latency: int, since: int) -> list[Order]:
    """Start a buy and a sell by each rule, again and again. `rule` has `rest-and-cross`'s threshold."""
    forecaster, latest, heard_at = tickratio.Forecaster(fit), 0, 0
    start, orders, working = since, list[Order](), list[Order]()
    for ticks in wake_ups(hbt, feed_latency):
        now = hbt.current_timestamp - feed_latency
        for tick in ticks:
            latest, heard_at = max(latest, tick["time"]), now
            getattr(forecaster, tick.pop("type"))(**tick)
        if now >= start:
            kinds = [(name, side) for name in ("at-once", *RULES) for side in SIGNS]
            working = [Order(len(orders) + k, *kind, start) for k, kind in enumerate(kinds)]
            orders += working
            start += START_EVERY
        # The forecaster keeps the exchange's time, so add the silence to that of the last tick.
        within = forecaster.within(rule["horizon_ns"], latest + now - heard_at) if working else None
        for order in working:
            order.crosses |= order.rule == "at-once" or now >= order.start + DEADLINE
            if within and order.rule == "rest-and-cross":
                runs_away = within.ask_move_bp if order.side == "buy" else -within.bid_move_bp
                order.crosses |= runs_away > rule["threshold_bp"]
            place_or_amend(hbt, order)
    return orders


def place_or_amend(hbt: Any, order: Order) -> None:
    """To cross, a resting order is given a new price. A second order could be filled as well as the first."""
    depth, sent, sign = hbt.depth(0), hbt.orders(0).get(order.number), SIGNS[order.side]
    own, other = (depth.best_bid, depth.best_ask)[::sign]
    price = other * (1 + sign / 100) if order.crosses else own
    if sent is None:
        submit = hbt.submit_buy_order if order.side == "buy" else hbt.submit_sell_order
        submit(0, order.number, price, depth.lot_size, GTC, LIMIT, False)
    elif sent.cancellable:
        is_behind = sign * (own - sent.price) > depth.tick_size / 2
        if order.crosses or (order.rule == "pegged-limit" and is_behind):
            hbt.modify(0, order.number, price, depth.lot_size, False)


def compare(hbt: Any, orders: list[Order], timed: Path) -> None:
    """Print what each rule saved on the same orders, in hftbacktest and in `timing`."""
    table = pq.read_table(timed)
    starts = table["start"].cast("int64").to_pylist()
    rows = table.drop_columns(["start", "end"]).to_pylist()
    ours = {(row["rule"], row["side"], start): row for row, start in zip(rows, starts, strict=True)}
    theirs = {(order.rule, order.side, order.start): hbt.orders(0).get(order.number) for order in orders}
    print("\nhftbacktest | timing    orders     saved, bp      passive  alike: passive or not, price")
    for rule in RULES:
        figures = []
        for key in (key for key in theirs if key[0] == rule and key in ours):
            own, sent, at_once = ours[key], theirs[key], theirs["at-once", *key[1:]].exec_price
            saved = 10_000 * SIGNS[own["side"]] * (1 - sent.exec_price / at_once)
            passive, same_price = (
                sent.arr[0]["maker"],
                abs(sent.exec_price - own["price"]) < hbt.depth(0).tick_size / 2,
            )
            figures.append(
                (saved, own["saved_bp"], passive, own["passive"], passive == own["passive"], same_price)
            )
        layout = "{:<22}{:>8}{:>7.2f} |{:>5.2f}{:>7.1%} |{:>6.1%}{:>8.1%}{:>8.1%}"
        print(layout.format(rule, len(figures), *np.mean(figures, axis=0)))


def main(path: str, tick_size: str, lot_size: str) -> None:
    events, sizes = np.load(path)["data"], (float(tick_size), float(lot_size))
    half = int(events["exch_ts"][len(events) // 2]) // SECOND * SECOND
    feed_latency = max(int(np.median(events["local_ts"] - events["exch_ts"])), 0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fit_and_time(backtest(events, *sizes), feed_latency, half, folder)
        fit = tickratio.load_fit(folder / "fits", symbol="X")
        rule = json.loads((folder / "timing.json").read_text())["stocks"]["X"]["rules"]["rest-and-cross"]
        hbt = backtest(events, *sizes)
        compare(hbt, trade(hbt, fit, rule, feed_latency, half), folder / "orders.parquet")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 4 else sys.exit(__doc__)
