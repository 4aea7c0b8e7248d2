"""One made-up share on two venues, as tick messages. SIDE copies MAIN a moment later."""

import json

import pandas as pd
from feeds import day_of, save_lines

from tickratio.engine.market import MILLISECOND, SECOND

TRANSIT, FOLLOWS = 14 * MILLISECOND, 60 * MILLISECOND
GROUP = "--related", "MAIN,SIDE"
MODEL, PAPER = "marked-extended", "marked-14689-146-146"
CHANCES = ["p_buy", "p_aggressive_if_buy", "p_aggressive_if_sell"]


def venues(day, events=1500):
    """MAIN has both clocks, and SIDE only the receiver's. Both fall silent once, for 40 s."""
    ticks = [json.loads(message) for message in day_of("MAIN", day, events)]
    silence = ticks[len(ticks) // 2]["time"]
    ticks = [tick | {"time": tick["time"] + 40 * SECOND * (tick["time"] > silence)} for tick in ticks]
    main = [tick | {"received": tick["time"] + TRANSIT} for tick in ticks]
    side = [tick | {"symbol": "SIDE", "time": tick["time"] + FOLLOWS + 1} for tick in ticks]
    return main, side


def receipt(tick):
    return tick.get("received", tick["time"])


def as_received(*books):
    return sorted((tick for book in books for tick in book), key=receipt)


def lines(ticks):
    return [json.dumps(tick).encode() for tick in ticks]


def saved(folder, name, *books):
    """A file for each book."""
    folder.mkdir(exist_ok=True)
    return [save_lines(folder / f"{name}-{book[0]['symbol']}.jsonl", lines(book)) for book in books]


def best_quotes(tick):
    return *(tick["bids"] or [[0, 0]])[0], *(tick["asks"] or [[0, 0]])[0]


def give(forecaster, own, tick):
    """Return the forecast after the tick, or False for another book's trade."""
    time, received = tick["time"], tick.get("received")
    if tick["symbol"] != own:
        is_book = tick["type"] == "book"
        return is_book and forecaster.related(tick["symbol"], time, *best_quotes(tick), received)
    if tick["type"] == "trade":
        return forecaster.trade(time, tick["price"], tick["size"], tick.get("side"), received)
    return forecaster.book(time, tick["bids"], tick["asks"], received)


def forecasts_in(run, symbol, model=MODEL):
    table = pd.read_parquet(run / "forecasts").query("symbol == @symbol and model == @model")
    return dict(zip(table.time.astype("int64"), table[CHANCES].to_numpy().tolist(), strict=True))


def predictions_in(run, symbol, model=MODEL):
    table = pd.read_parquet(run / "predictions").query("symbol == @symbol and model == @model")
    return table.drop(columns="fit").reset_index(drop=True)
