"""NYSE TAQ, as Daily TAQ, as WRDS exports it, and as R's highfrequency has it.

- A quote is one venue's, and a price of 0 is no side. The national best is built of them, or `--venue` takes
  one quotes and trades. Venue D is off the exchanges. Nasdaq is T or Q, by the stock's listing.
- A quote that is closed, halted or not firm withdraws its venue. One that was cancelled is left out.
- Quote sizes are in round lots, taken as 100 shares, until the tapes turned to shares on 3 November 2025.
  A trade of less than a lot has the condition I, which shows the stocks that have a smaller lot.
- Sale conditions are letters run together. A trade that was corrected or cancelled is left out, as is the
  record that says so.
- The time is the tape's. Where the participant's is there too, it is the exchange's clock.
- Daily TAQ writes times as HHMMSS and a fraction, has the date in the file's name, and ends in a line END.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.market import QUOTE_THROUGH, Market
from tickratio.engine.ticks import TRADE, Ticks
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import NotTicks, Reading
from tickratio.replay.tables.best_quotes import BestQuotes
from tickratio.replay.tables.blocks import Block
from tickratio.replay.tables.builder import StockRows, TickBuilder
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.conditions import (
    KEPT,
    NULL_WORDS,
    left_out,
    letter_codes,
    off_exchange,
    only_venue,
)
from tickratio.replay.tables.layout import Column, Header, Layout, side_key
from tickratio.replay.tables.scanner import FIXED, STAMP
from tickratio.replay.tables.survey import DATE_IN_NAME

_MARKET = Market(calendar="XNYS", signing=QUOTE_THROUGH)
ROUND_LOT = 100
IN_SHARES_FROM = int(np.datetime64("2025-11-03", "ns").astype(np.int64))

_REGULAR_SALES = set("@EFITY0")  # automatic, sweep, odd lot, extended hours, yellow flag
_AUCTION_SALES = set("O56XQM")  # opening, reopening, closing, cross, and the official prices
_FIRM_QUOTES = {"", "A", "B", "H", "O", "R", "W", "Y"}


def venue_column(header: Header) -> str | None:
    """The column of venues, if the table is one of TAQ's."""
    if "EX" in header and ("SYM_ROOT" in header or ("DT" in header and "SYMBOL" in header)):
        return "EX"
    is_daily = "Time" in header and "Symbol" in header and header.first_of("Trade Volume", "Offer_Size")
    return "Exchange" if is_daily and "Exchange" in header else None


def recognise(header: Header, options: ReadOptions) -> Layout | None:
    if not (venue := venue_column(header)):
        return None
    if header.first_of("Best_Bid_Price", "BEST_BID"):
        raise NotTicks(
            "it is TAQ's NBBO table, which lacks some of the best quotes: give the table of quotes"
        )

    def name(*choices: str) -> str:
        return header.first_of(*choices) or choices[0]

    columns = header.labels(venue=venue, symbol=name("SYM_ROOT", "Symbol"), suffix="SYM_SUFFIX")
    layout = Layout(
        "TAQ",
        columns,
        whole_quotes=True,
        positive_prices=True,
        many_stocks=True,
        timezone=_MARKET.timezone,
        market=_MARKET,
        codes=letter_codes,
        footer="END",
    )
    if header.first_of("BID", "Bid_Price"):
        asks = name("ASK", "OFR", "Offer_Price"), name("ASKSIZ", "OFRSIZ", "Offer_Size")
        columns |= header.book((name("BID", "Bid_Price"), name("BIDSIZ", "Bid_Size"), *asks))
        columns |= header.labels(
            condition=name("QU_COND", "Quote_Condition"), cancel=name("QU_CANCEL", "Quote_Cancel_Correction")
        )
        rules = {"cancel": _by_cancel} if "cancel" in columns else {}
        layout = replace(layout, builder=partial(BestInShares, options=options), row_rules=rules)
    else:
        if not (trades := header.trades(name("PRICE", "Trade Price"), name("SIZE", "Trade Volume"))):
            return None
        columns |= trades | header.labels(
            qualifiers=name("TR_SCOND", "COND", "Sale Condition"),
            correction=name("TR_CORR", "CORR", "Trade Correction Indicator"),
        )
        columns |= header.trade_id("TR_ID", "Trade Id")
        rules = {"correction": by_correction} if "correction" in columns else {}
        layout = replace(layout, row_rules=rules, trade_rules={"qualifiers": _by_sale_condition})
        if "qualifiers" in columns:
            layout = replace(layout, builder=partial(_LotCheck, options=options))
    if options.venue:
        same = ("T", "Q") if options.venue.upper() in ("T", "Q") else (options.venue,)
        layout = replace(layout, row_rules={"venue": only_venue(*same), **layout.row_rules})
    return _with_clocks(layout, header)


def _with_clocks(layout: Layout, header: Header) -> Layout:
    time = header.first_of("DT", "TIME_M") or "Time"
    participant = header.first_of("PART_TIME", "Participant Timestamp")
    clocks = {"time": time, "event": participant} if participant else {"time": time}
    columns, numbers = dict(layout.columns), header.numbers(time)
    packed = time == "Time" and 2 * len(numbers) >= len(header.sample) > 0
    for field, name in clocks.items():
        if packed:  # with 3, 6 or 9 decimals; the hour may have lost its leading zero
            decimals = min(max((len(f"{max(numbers):.0f}") - 4) // 3 * 3, 0), 9)
            columns[field] = Column(header.index(name), FIXED, 9 - decimals)
        elif time == "TIME_M" and numbers:  # SAS's seconds after midnight
            columns[field] = Column(header.index(name), FIXED, 9)
        else:
            columns[field] = header.clock(name) if time == "DT" else Column(header.index(name), STAMP)
    amend = _doubt_clocks if participant else None
    layout = replace(layout, columns=columns, packed_clock=packed, amend=amend)
    if time == "DT":
        return layout
    if time == "TIME_M" or "DATE" in header:
        return replace(layout, columns=columns | {"date": Column(header.index("DATE"))})
    if not (days := DATE_IN_NAME.findall(header.file)):
        raise InputError(
            f"{header.file} does not say which day it holds: name it like EQY_US_ALL_TRADE_20240301, or add "
            "a column DATE"
        )
    return replace(layout, day="-".join(days[-1]))


def _doubt_clocks(block: Block) -> None:
    """A trade off the exchanges may be reported minutes after it was made."""
    block["event"][(block["event"] <= 0) | (block.interpret("venue", off_exchange) != KEPT)] = MISSING


def _by_sale_condition(text: str) -> int:
    letters = set(letter_codes(text.upper())[1:])
    if letters & _AUCTION_SALES:
        return left_out("auction")
    return KEPT if letters <= _REGULAR_SALES else left_out("qualifier")


def by_correction(text: str) -> int:
    is_regular = text.lower() in NULL_WORDS or re.fullmatch("0+", side_key(text))
    return KEPT if is_regular else left_out("correction")


def _by_cancel(text: str) -> int:
    return left_out("correction") if text.upper() == "B" else KEPT


class BestInShares(BestQuotes):
    def __init__(self, file: str, reading: Reading, options: ReadOptions, usual_lot: int = ROUND_LOT) -> None:
        super().__init__(file, reading)
        self._options, self._usual_lot = options, usual_lot

    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        lot = self._options.round_lot(ticks.symbol) or self._usual_lot
        shares = np.where(ticks.time < IN_SHARES_FROM, float(lot), 1.0)
        if "condition" in rows:
            shares *= rows.meanings("condition", _is_firm)
        return super().push(replace(ticks, book_size=ticks.book_size * shares[:, None, None]), rows)


def _is_firm(condition: str) -> bool:
    return condition.upper() in _FIRM_QUOTES or condition.lower() in NULL_WORDS


class _LotCheck(TickBuilder):
    """Warns if most trades that are no odd lots are for fewer than 100 shares."""

    def __init__(self, file: str, reading: Reading, options: ReadOptions) -> None:
        super().__init__(file, reading)
        self._options, self._symbol = options, ""
        self._trades, self._small, self._least = 0, 0, float(ROUND_LOT)

    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        in_lots = rows.meanings("qualifiers", lambda text: "I" not in text.upper()) > 0
        sizes = ticks.size[in_lots & (ticks.kind == TRADE) & (ticks.time < IN_SHARES_FROM)]
        self._symbol, self._least = ticks.symbol, sizes.min(initial=self._least)
        self._trades, self._small = self._trades + len(sizes), self._small + int((sizes < ROUND_LOT).sum())
        return ticks

    def finish(self) -> Iterator[Ticks]:
        if 2 * self._small > max(self._trades, 5) and not self._options.round_lot(self._symbol):
            self.reading.note(
                f"{self.file}: {self._symbol} seems to have a round lot of {self._least:g}, as trades "
                "that small are not marked as odd lots, but its quotes are taken in lots of 100. Pass "
                f"--round-lot {self._symbol}={self._least:.0f}"
            )
        return super().finish()
