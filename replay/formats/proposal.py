"""A [columns] table to start from, guessed from the names and first rows of tables that no format knows."""

import json
import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from tickratio.replay.options import STOCK_MARK, ColumnMapping, ReadOptions
from tickratio.replay.pieces import Contents, NotTicks, Piece
from tickratio.replay.tables.layout import BOOK_FIELDS, Header, side_key, type_key
from tickratio.replay.tables.mapping import DATE, DATE_MARK

Proposal = dict[str, Any]

# Patterns for names without case or punctuation, the likeliest first.
_SIZE = "(size|siz|sz|qty|quantity|volume|vol|amount|shares)"
_NAMES = {
    "time": (
        "(exch|exchange|event|transact|transaction)(time|timestamp|ts)|tsevent",
        "timestamp|datetime|time|ts|dt|t",
        ".*(time|timestamp|ts|epoch)(ns|us|ms|utc)?",
    ),
    "received": (
        "(local|recv|receive|received|receipt|capture)(time|timestamp|ts|at)|tsrecv|received|siptimestamp",
        "epoch(ns|us|ms)?",
    ),
    "symbol": ("symbol|sym|ticker|ric|stock|instrument(id)?|security|contract|pair",),
    "price": ("(trade)?(price|px|prc)", "last(price|px)?|p"),
    "size": (f"(trade)?{_SIZE}", f"last{_SIZE}|q|s|v"),
    "bid": ("(best)?bid(price|px|prc)?|bp|bpx|b", "(price|px|prc)bid"),
    "bid_size": (f"((best)?bid|b){_SIZE}|bs|bq|bv|bz", f"{_SIZE}bid"),
    "ask": ("(best)?(ask|offer|ofr)(price|px|prc)?|ap|apx|a", "(price|px|prc)(ask|offer)"),
    "ask_size": (f"((best)?(ask|offer|ofr)|a){_SIZE}|as|aq|av|az", f"{_SIZE}(ask|offer)"),
    "type": ("(event|msg|message|row|tick)?(type|kind)|event",),
    "qualifiers": ("(trade|sale)?(conditions?|cond|qualifiers?)",),
    "side": ("(aggressor|taker|trade)(side)?|side|direction",),
    "trade_id": ("(trade|exec|execution)id",),
}
_OF_TRADES = ("price", "size", "side", "qualifiers", "trade_id")
_ORDER_ID = r"order(id|ref|reference|no|num|number)|oid|(entry|mdentry)id"
_ACTION = r".*(action|event|operation|type|kind|status)|op"
_NOT_ACTIONS = {"", "buy", "sell", "b", "s", "limit", "market", "trade", "t", "quote", "q", "fill", "filled"}
_NOT_A_STOCK = r"(part|chunk|file|day|hour)?[-_ ]?\d{0,3}|[ap]m|.*\{date\}.*|.*/.*"
_CLOCK = re.compile(r"\d:\d\d:\d\d")
_COMMENTS = {
    "stock": "the symbol",
    "stock_in_name": 'if the files are all of one stock, put stock = "ABC" instead',
    "signed_sizes": "a sell has a negative size",
    "date_is_trading_day": "an evening's rows bear the next day's date",
    "timezone": "the times carry no offset: put their zone here",
    "buy_values": "as in FIX, where 1 is a buy and 2 a sell",
    "side": "must be the side of the order that took liquidity",
    "updates": '"levels" if rows change any level; "best" if each is a new best quote',
}


def propose_columns(header: Header) -> Proposal | None:
    """None unless the table seems to have times, and trades or quotes."""
    proposal: Proposal = {key: name for key in _NAMES if (name := _named(header, key))}
    if "time" not in proposal or not header.sample:
        return None
    if proposal.get("received") == proposal["time"]:
        del proposal["received"]
    if "qualifiers" not in proposal and (flags := header.mmt_column()):
        proposal["qualifiers"] = flags
    if not all(key in proposal for key in BOOK_FIELDS):
        proposal = {key: name for key, name in proposal.items() if key not in BOOK_FIELDS} | _levels(header)
    if not ("price" in proposal and "size" in proposal):
        proposal = {key: name for key, name in proposal.items() if key not in _OF_TRADES}
    if "price" not in proposal and "bid" not in proposal:
        return None
    _refuse_single_orders(header, proposal)
    _check_values(header, proposal)
    if "side" not in proposal and "size" in proposal and min(header.numbers(proposal["size"]), default=0) < 0:
        proposal["signed_sizes"] = True
    if "symbol" not in proposal:
        proposal["stock"] = "STOCK"
    return proposal | _time_settings(header, proposal)


def advice(files: Sequence[tuple[str, Proposal]]) -> str | None:
    """One [columns] table for all the files, with a part for each set of names where they disagree."""
    if not files:
        return None
    proposals = []
    for proposal in {repr(proposal): proposal for _, proposal in files}.values():
        pattern = "stock" in proposal and _stock_pattern([name for name, same in files if same == proposal])
        proposals.append(_with_pattern(proposal, pattern) if pattern else proposal)
    return "Check this guess, save it as columns.toml, and pass --config columns.toml:" + _as_toml(proposals)


def advice_for_stocks(pieces: Sequence[Piece], options: ReadOptions) -> str | None:
    """If files that a mapping takes for one stock seem, by their names, to be of several."""
    usual, proposals = vars(ColumnMapping("")), []
    for mapping in (mapping for mapping in options.mappings if not mapping.symbol):
        stated = {
            key: value for key, value in vars(mapping).items() if value != usual[key] and key != "parts"
        }
        kinds = (Contents.TRADES if mapping.price else Contents(0)) | (
            ~Contents.TRADES if mapping.bid else Contents(0)
        )
        own = [piece for piece in pieces if piece.contents in kinds]
        for contents in dict.fromkeys(piece.contents for piece in own):
            if not (
                pattern := _stock_pattern([piece.files[0] for piece in own if piece.contents == contents])
            ):
                return None
            proposals.append(_with_pattern(stated, pattern))
    if not proposals:
        return None
    return (
        "If the files are of different stocks, as their names suggest, change [columns] to this:"
        + _as_toml(proposals)
    )


def _stock_pattern(files: Sequence[str]) -> str | None:
    """For `stock_in_name`, if the names differ in one place beside their dates."""
    names = {re.sub(rf"(?<!\d){DATE}(?!\d)", DATE_MARK, file.replace("\\", "/")) for file in files}
    words = [re.split(r"([-_./ ])", re.sub(r"\.(gz|zst|bz2|xz)$", "", name)) for name in sorted(names)]
    before = _common_start(words)
    after = _common_start([name[len(before) :][::-1] for name in words])[::-1]
    stocks = {"".join(name[len(before) : len(name) - len(after)]) for name in words}
    if len(stocks) < 2 or any(re.fullmatch(_NOT_A_STOCK, stock, re.IGNORECASE) for stock in stocks):
        return None
    return "".join(before).rpartition("/")[2] + STOCK_MARK + "".join(after)


def _common_start(names: list[list[str]]) -> list[str]:
    return [words[0] for words in takewhile(lambda words: len(set(words)) == 1, zip(*names, strict=False))]


def _with_pattern(proposal: Proposal, pattern: str) -> Proposal:
    return {key: value for key, value in proposal.items() if key != "stock"} | {"stock_in_name": pattern}


def _as_toml(proposals: Sequence[Proposal]) -> str:
    distinct = [proposal for place, proposal in enumerate(proposals) if proposal not in proposals[:place]]
    distinct = _fullest_first(distinct)
    shared = {key: value for key, value in distinct[0].items() if all(g.get(key) == value for g in distinct)}
    lines = ["[columns]", *_lines(shared)]
    for number, proposal in enumerate(distinct if len(distinct) > 1 else (), 1):
        name = "trades" if "bid" not in proposal else "quotes" if "price" not in proposal else "ticks"
        taken = f"[columns.{name}]" in lines
        lines += [
            "",
            f"[columns.{name}{number if taken else ''}]",
            *_lines({k: v for k, v in proposal.items() if k not in shared}),
        ]
    return "\n\n" + "\n".join(lines)


def mapping_of(proposals: Sequence[Proposal]) -> Proposal:
    """The same, for Python."""
    parts = _fullest_first(proposals)
    return parts[0] if len(parts) == 1 else {f"part{n}": part for n, part in enumerate(parts, 1)}


def _fullest_first(proposals: Sequence[Proposal]) -> list[Proposal]:
    """Put each before those that it extends, since a file takes the first that fits it."""
    ordered: list[Proposal] = []
    for proposal in proposals:
        extended = (place for place, other in enumerate(ordered) if _extends(proposal, other))
        ordered.insert(next(extended, len(ordered)), proposal)
    return ordered


def _extends(proposal: Proposal, other: Proposal) -> bool:
    return len(proposal) > len(other) and all(value in proposal.values() for value in other.values())


def _lines(proposal: Proposal) -> list[str]:
    return [
        f"{key} = {json.dumps(value, ensure_ascii=False)}"
        + (f"  # {_COMMENTS[key]}" if key in _COMMENTS else "")
        for key, value in proposal.items()
    ]


def _named(header: Header, key: str) -> str | None:
    for pattern in _NAMES[key]:
        for name, name_key in zip(header.names, header.keys, strict=True):
            if not re.fullmatch(pattern, name_key) or header.keys.count(name_key) > 1:
                continue
            is_time = header.epoch_unit(name) or any(map(_CLOCK.search, header.cells(name)))
            if is_time or key not in ("time", "received"):
                return name
    return None


def _levels(header: Header) -> Proposal:
    """Names such as bid_px_1 and bid_px_2."""
    templates = {re.sub(r"\d+", "{level}", name, count=1) for name in header.names if re.search(r"\d", name)}
    bare = {template.replace("{level}", ""): template for template in sorted(templates)}
    stripped = Header(
        header.file,
        [re.sub(r"(?i)^l(evel)?(?=[\W_]|bid|ask)|(?<=bid|ask)s(?=\W)", "", name) for name in bare],
    )
    names = {key: _named(stripped, key) for key in BOOK_FIELDS}
    by_stripped = dict(zip(stripped.names, bare.values(), strict=True))
    return {key: by_stripped[name] for key, name in names.items() if name} if all(names.values()) else {}


def _refuse_single_orders(header: Header, proposal: Proposal) -> None:
    """Mapped as trades or as best quotes, such rows would give orders that look right and are not."""
    names = [
        (name, key)
        for name, key in zip(header.names, header.keys, strict=True)
        if header.keys.count(key) == 1
    ]
    order = next((name for name, key in names if re.fullmatch(_ORDER_ID, key)), None)
    for action in (name for name, key in names if order and re.fullmatch(_ACTION, key)):
        if "bid" not in proposal and not set(map(type_key, header.cells(action))) <= _NOT_ACTIONS:
            raise NotTicks(
                f"its rows are changes to single orders ({order}, {action}), which [columns] cannot "
                "describe. Rebuild the book and give its levels, or give the columns of Databento's mbo"
            )


def _check_values(header: Header, proposal: Proposal) -> None:
    """Keep a column of types or sides only if its values can be read, and see whether a row has one side."""
    usual = ColumnMapping("")
    if "type" in proposal:
        types = set(map(type_key, header.cells(proposal["type"])))
        if not types <= {*usual.trade_values, *usual.quote_values}:
            del proposal["type"]
    if "side" not in proposal:
        return
    sides = set(map(side_key, header.cells(proposal["side"])))
    if "bid" not in proposal and sides & {"bid", "ask", "bids", "asks", "offer"}:
        price, size = proposal["price"], proposal["size"]
        proposal |= {"bid": price, "bid_size": size, "ask": price, "ask_size": size}
        proposal["updates"] = "levels" if 0 in header.numbers(size) else "best"
    elif "2" in sides and sides <= {"", "1", "2"}:
        proposal |= {"buy_values": ["1"], "sell_values": ["2"]}
    elif not sides <= {"", *usual.buy_values, *usual.sell_values, *usual.unknown_values} or "0" in sides:
        del proposal["side"]


def _time_settings(header: Header, proposal: Proposal) -> Proposal:
    unit = header.epoch_unit(proposal["time"])
    if "received" in proposal and header.epoch_unit(proposal["received"]) != unit:
        del proposal["received"]
    if unit:
        return {"time_unit": unit}
    first = next(filter(_CLOCK.search, header.cells(proposal["time"])))
    settings: Proposal = {}
    if re.match(r"(\d+D)?\d+:", first) and (
        date := header.first_of("date", "day", "trade_date", "trading_day")
    ):
        settings["date"] = header.names[header.index(date)]
        if date == "trading_day" and re.match("(1[89]|2.):", first):
            settings["date_is_trading_day"] = True
    if not re.search(r":\d\d[\d.,]*\s*(Z|UTC|GMT|[-+]\d)", first, re.IGNORECASE):
        settings["timezone"] = "UTC"
    return settings
