"""Times market orders in hftbacktest by `Forecaster.within`, against crossing the spread at once.

    pip install hftbacktest
    python examples/time_an_order.py EVENTS.npz TICK_SIZE LOT_SIZE

EVENTS.npz is one asset's data in hftbacktest's format. The first half is for fitting, the second for trading.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import hftbacktest as hft
import numpy as np
from hftbacktest.order import GTC, MARKET

import tickratio

LATENCY, DEADLINE, LOOK_EVERY = 10_000_000, 10_000_000_000, 250_000_000  # nanoseconds
BUY, SELL = 1, -1


def backtest(events: np.ndarray, tick_size: float, lot_size: float) -> Any:
    asset = hft.BacktestAsset().data([events]).linear_asset(1.0).tick_size(tick_size).lot_size(lot_size)
    asset = (
        asset.constant_order_latency(LATENCY, LATENCY).risk_adverse_queue_model().no_partial_fill_exchange()
    )
    return hft.HashMapMarketDepthBacktest([asset.trading_value_fee_model(0, 0).last_trades_capacity(1000)])


def wake_ups(hbt: Any) -> Iterator[list[dict[str, Any]]]:
    """The ticks that the strategy sees each time that it wakes: any trades, then the book."""
    while (woken := hbt.wait_next_feed(False, LOOK_EVERY)) != 1:  # 1 is the end of the data
        ticks, depth = [], hbt.depth(0)
        for trade in hbt.last_trades(0):
            side = "buy" if int(trade["ev"]) & hft.BUY_EVENT else "sell"
            fill = {"price": float(trade["px"]), "size": float(trade["qty"]), "side": side}
            ticks.append({"type": "trade", "time": int(trade["exch_ts"]), **fill})
        hbt.clear_last_trades(0)
        if woken and depth.best_bid < depth.best_ask:
            best = {"bid": round(depth.best_bid, 9), "bid_size": depth.best_bid_qty}
            best |= {"ask": round(depth.best_ask, 9), "ask_size": depth.best_ask_qty}
            ticks.append({"type": "quote", "time": hbt.feed_latency(0)[0], **best})
        yield ticks


def fit_and_choose(hbt: Any, half: int, folder: Path) -> tuple[Any, dict[str, Any]]:
    """Records the feed as the strategy will see it, and fits on that. Returns the fit and its rule."""
    with (folder / "before.jsonl").open("w") as before, (folder / "after.jsonl").open("w") as after:
        for tick in (tick for ticks in wake_ups(hbt) for tick in ticks):
            print(json.dumps(tick | {"symbol": "X"}), file=before if tick["time"] < half else after)
    for command in (
        f"fit before.jsonl --params fits --models marked-1-1-1 --latency {LATENCY}ns --horizon 1s,5s",
        f"timing after.jsonl --params fits --deadline {DEADLINE}ns --out timing.json",
    ):
        subprocess.run(
            [Path(sys.executable).with_name("tickratio"), *command.split()], cwd=folder, check=True
        )
    rule = json.loads((folder / "timing.json").read_text())["stocks"]["X"]
    return tickratio.load_fit(max((folder / "fits" / "X").iterdir())), rule


def prices_paid(hbt: Any, fit: Any, since: int, crosses: Callable[[Any, int, int], bool]) -> np.ndarray:
    """A buy and a sell start after each deadline. Returns their prices, shaped (starts, 2)."""
    forecaster, latest, heard_at = tickratio.Forecaster(fit), 0, 0
    start, waiting, orders = since, {BUY, SELL}, []
    for ticks in wake_ups(hbt):
        now = hbt.current_timestamp
        for tick in ticks:
            latest, heard_at = max(latest, tick["time"]), now
            getattr(forecaster, tick.pop("type"))(**tick)
        # The forecaster keeps the exchange's time, so add the silence to that of the last tick.
        due, then = now >= start + DEADLINE, latest + now - heard_at
        for side in [side for side in waiting if now >= start and (due or crosses(forecaster, then, side))]:
            submit = hbt.submit_buy_order if side == BUY else hbt.submit_sell_order
            submit(0, len(orders), 0.0, hbt.depth(0).lot_size, GTC, MARKET, False)
            orders.append((start, side, len(orders)))
            waiting.remove(side)
        if due:
            start, waiting = start + DEADLINE + LOOK_EVERY * 4, {BUY, SELL}
    whole = sorted(orders)[: len(orders) // 2 * 2 - 2]  # the last pair may not have been filled
    return np.array([hbt.orders(0).get(number).exec_price for *_, number in whole]).reshape(-1, 2)[:, ::-1]


def main(path: str, tick_size: str, lot_size: str) -> None:
    events = np.load(path)["data"]
    half, sizes = int(events["exch_ts"][[0, -1]].sum()) // 2, (float(tick_size), float(lot_size))
    with tempfile.TemporaryDirectory() as folder:
        fit, rule = fit_and_choose(backtest(events, *sizes), half, Path(folder))

    def price_will_run_away(forecaster: tickratio.Forecaster, time: int, side: int) -> bool:
        within = forecaster.within(rule["horizon_ns"], time)
        return bool(
            within and (within.ask_move_bp if side == BUY else -within.bid_move_bp) > rule["threshold_bp"]
        )

    at_once, timed = (
        prices_paid(backtest(events, *sizes), fit, half, when)
        for when in (lambda *_: True, price_will_run_away)
    )
    count = min(len(at_once), len(timed))
    saved = 10_000 * (1 - timed[:count] / at_once[:count]) * [BUY, SELL]
    error = saved.mean(axis=1).std() / count**0.5
    print(f"In hftbacktest, {2 * count:,} orders saved {saved.mean():.2f} bp (standard error {error:.2f}).")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 4 else sys.exit(__doc__)
