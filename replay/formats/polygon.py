"""Polygon's (now Massive's) flat files of US stocks: a day of every ticker's trades, and one of their quotes.

- `sip_timestamp` is the tape's clock and `participant_timestamp` the exchange's, in nanoseconds.
- A quote is the national best, and a price of 0 is no side. Trades have no side.
- Quote sizes are shares. Files that were downloaded before November 2025 have round lots.
- Exchange 4 is FINRA, where trades off the exchanges are reported, mostly with a `trf_id`.
- Conditions are numbers that stand for the tapes' letters. An id is unique within one ticker and exchange.
"""

import re
from dataclasses import replace
from functools import partial
from statistics import median

from tickratio.engine.market import QUOTE_THROUGH, Market
from tickratio.replay.formats.taq import IN_SHARES_FROM, ROUND_LOT, BestInShares, by_correction
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import NotTicks
from tickratio.replay.tables.blocks import Block
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.conditions import KEPT, NULL_WORDS, left_out
from tickratio.replay.tables.layout import UNIT_DECIMALS, Column, Header, Layout, side_key

_QUOTES = ("bid_price", "bid_size", "ask_price", "ask_size")
_FINRA = ("4", "62")  # its facilities for listed stocks, and for those traded over the counter
# Regular, automatic, extended hours, sweep, yellow flag, odd lot, and exempt from the trade-through rule.
_REGULAR_SALES = {0, 3, 12, 14, 36, 37, 41}
# Closing prints, crosses, the official close and open, and opening and reopening trades.
_AUCTION_SALES = {8, 9, 15, 16, 17, 18, 19, 25, 28, 55}


def recognise(header: Header, options: ReadOptions) -> Layout | None:
    if "ticker" not in header or "sip_timestamp" not in header:
        return None
    if any(ticker.startswith("O:") for ticker in header.cells("ticker")[:1]):
        raise NotTicks("it holds Polygon's options, and only its stocks are read without [columns]")
    columns = {"time": header.clock("sip_timestamp"), "symbol": Column(header.index("ticker"))}
    if "participant_timestamp" in header:
        columns["event"] = header.clock("participant_timestamp", like="sip_timestamp")
    layout = Layout(
        "Polygon",
        columns,
        whole_quotes=True,
        positive_prices=True,
        many_stocks=True,
        whole_market=True,
        timezone="UTC",
        market=Market(calendar="XNYS", signing=QUOTE_THROUGH),
        amend=_doubt_clocks if "event" in columns else None,
    )
    if quotes := header.book(_QUOTES):
        return _with_lots(replace(layout, columns=columns | quotes), header, options)
    if not (trades := header.trades("price", "size")):
        return None
    exchange = Column(header.index("exchange"))
    columns |= trades | {"venue": exchange, "reporter": exchange} | header.trade_id("id")
    columns |= header.labels(qualifiers="conditions", correction="correction", facility="trf_id")
    rules = {"reporter": _by_exchange, "facility": _by_facility, "correction": by_correction}
    rules = {field: rule for field, rule in rules.items() if field in columns}
    return replace(layout, row_rules=rules, trade_rules={"qualifiers": _by_conditions})


def _with_lots(layout: Layout, header: Header, options: ReadOptions) -> Layout:
    """In shares, a national best quote is nearly always for 100 or more."""
    sizes = [size for name in _QUOTES[1::2] for size in header.numbers(name) if size]
    unit = header.epoch_unit("sip_timestamp")
    is_old = not unit or median(header.numbers("sip_timestamp")) * 10 ** UNIT_DECIMALS[unit] < IN_SHARES_FROM
    small = sum(size < ROUND_LOT and size.is_integer() for size in sizes)
    in_lots = is_old and small > 0.8 * len(sizes)
    if in_lots and not options.round_lots:
        note = (
            f"{header.file}: its first quote sizes look like round lots, as in older downloads, so all are "
            "multiplied by 100. Pass --round-lot 1 if they are shares, or --round-lot 100 to hide this"
        )
        layout = replace(layout, notes=(note,))
    builder = partial(BestInShares, options=options, usual_lot=ROUND_LOT if in_lots else 1)
    return replace(layout, builder=builder)


def _doubt_clocks(block: Block) -> None:
    """A trade off the exchanges may be reported minutes after it was made."""
    off_exchange = "reporter" in block and block.interpret("reporter", _by_exchange) != KEPT
    block["event"][(block["event"] <= 0) | off_exchange] = MISSING


def _by_exchange(text: str) -> int:
    return left_out("off_book") if side_key(text) in _FINRA else KEPT


def _by_facility(text: str) -> int:
    return KEPT if text.lower() in NULL_WORDS or side_key(text) == "0" else left_out("off_book")


def _by_conditions(text: str) -> int:
    codes = {int(code) for code in re.findall(r"\d{1,9}", text)}
    if codes & _AUCTION_SALES:
        return left_out("auction")
    return KEPT if codes <= _REGULAR_SALES else left_out("qualifier")
