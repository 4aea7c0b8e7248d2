"""A good stream of level updates and trades, and the ways in which a feed spoils one from some row on."""

import json

from made_up import NOON, random_market

from tickratio.engine.market import SECOND
from tickratio.replay.messages.codec import encode_ticks

SPELL = 150 * SECOND  # for which a fault lasts


def good_stream(seed=0, events=5000, start=NOON):
    """About 14 minutes. Each trade has an id, and each tick a receive time."""
    messages, book = [], {"bid": {}, "ask": {}}
    for number, tick in enumerate(map(json.loads, encode_ticks(random_market(seed, events, start=start))), 1):
        head = {"symbol": "X", "time": tick["time"], "received": tick["time"] + 1000}
        if tick["type"] == "trade":
            messages.append(tick | head | {"trade_id": number})
            continue
        for side, old in book.items():
            book[side] = new = dict(tick[f"{side}s"])
            changes = {p: s for p, s in new.items() if old.get(p) != s} | {p: 0 for p in old if p not in new}
            messages += [
                head | {"type": "level", "side": side, "price": p, "size": s} for p, s in changes.items()
            ]
    return messages


def during(messages, row, kind, change):
    """Ticks of this type become `change(tick)`, a list, for a spell."""
    start = messages[row]["time"]
    return [
        new
        for m in messages
        for new in (change(m) if kind in (m["type"], "any") and start <= m["time"] < start + SPELL else [m])
    ]


def before(messages, row, *added):
    return [*messages[:row], *added, *messages[row:]]


def wrong_time(messages, row):
    return before(messages, row, messages[row] | {"time": messages[row]["time"] + 7200 * SECOND})


def wrong_receive_time(messages, row):
    return before(messages, row, messages[row] | {"received": messages[row]["time"] + 10**8 * SECOND})


def repeated_trades(messages, row):
    return during(messages, row, "trade", lambda m: [m, m])


def retried_trades(messages, row):
    """Most of them come after --lateness."""
    return before(messages, row, *(m for m in messages[row - 300 : row] if m["type"] == "trade"))


def off_market_prints(messages, row):
    def with_print(m):
        far = m | {"price": round(m["price"] * (1.3 if m["side"] == "buy" else 0.7), 2)}
        return [m] if m["trade_id"] % 5 else [m, far]

    return during(messages, row, "trade", with_print)


def stray(messages, row, side, price):
    head = {key: messages[row][key] for key in ("symbol", "time", "received")}
    return before(messages, row, head | {"type": "level", "side": side, "price": price, "size": 1})


def stray_bid(messages, row):
    return stray(messages, row, "bid", 999.0)


def stale_ask(messages, row):
    """As if the price had risen past an ask whose removal was lost."""
    bids = (m["price"] for m in messages[row:] if m["side"] == "bid" and m["size"])
    return stray(messages, row, "ask", round(next(bids) - 0.05, 2))


def flipped_sides(messages, row):
    return during(messages, row, "trade", lambda m: [m | {"side": {"buy": "sell", "sell": "buy"}[m["side"]]}])


def book_in_contracts(messages, row):
    return during(messages, row, "level", lambda m: [m | {"size": 100 * m["size"]}])


def recording_gap(messages, row):
    """Time jumps, so that the book after it is whole."""
    start = messages[row]["time"]
    return [
        m | {k: m[k] + SPELL for k in ("time", "received")} if m["time"] >= start else m for m in messages
    ]


def trades_stop(messages, row):
    return during(messages, row, "trade", lambda m: [])
