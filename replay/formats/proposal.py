"""A [columns] table to start from, guessed from the names and first rows of tables that no format knows."""

import json
import re
from collections.abc import Sequence
from typing import Any

from tickratio.replay.options import ColumnMapping
from tickratio.replay.tables.layout import BOOK_FIELDS, Header, side_key, type_key

Proposal = dict[str, Any]

# Patterns for names without case or punctuation, the likeliest first.
_SIZE = "(size|siz|sz|qty|quantity|volume|vol|amount|shares)"
_NAMES = {
    "time": (
        "(exch|exchange|event|transact|transaction)(time|timestamp|ts)|tsevent",
        "timestamp|datetime|time|ts|dt|t",
        ".*(time|timestamp|ts)(ns|us|ms|utc)?",
    ),
    "received": (
        "(local|recv|receive|received|receipt|capture)(time|timestamp|ts|at)|tsrecv|received|siptimestamp",
    ),
    "symbol": ("symbol|sym|ticker|ric|stock|instrument|security|contract|pair",),
    "price": ("(trade)?(price|px|prc)", "last(price|px)?|p"),
    "size": (f"(trade)?{_SIZE}", f"last{_SIZE}|q|s|v"),
    "bid": ("(best)?bid(price|px|prc)?|bp|bpx|b",),
    "bid_size": (f"((best)?bid|b){_SIZE}|bs|bq|bv|bz",),
    "ask": ("(best)?(ask|offer|ofr)(price|px|prc)?|ap|apx|a",),
    "ask_size": (f"((best)?(ask|offer|ofr)|a){_SIZE}|as|aq|av|az",),
    "type": ("(event|msg|message|row|tick)?(type|kind)|event",),
    "qualifiers": ("(trade|sale)?(conditions?|cond|qualifiers?)",),
    "side": ("(aggressor|taker|trade)(side)?|side|direction",),
    "trade_id": ("(trade|exec|execution)id",),
}
_OF_TRADES = ("price", "size", "side", "qualifiers", "trade_id")
_CLOCK = re.compile(r"\d:\d\d:\d\d")
_COMMENTS = {
    "stock": "the symbol",
    "timezone": "the times carry no offset: put their zone here",
    "side": "must be the side of the order that took liquidity",
    "updates": '"levels" if rows change any level; "best" if each is a new best quote',
}


def propose_columns(header: Header) -> Proposal | None:
    """None unless the table seems to have times, and trades or quotes."""
    proposal = {key: name for key in _NAMES if (name := _named(header, key))}
    if "time" not in proposal or not header.sample:
        return None
    if proposal.get("received") == proposal["time"]:
        del proposal["received"]
    if not all(key in proposal for key in BOOK_FIELDS):
        proposal = {key: name for key, name in proposal.items() if key not in BOOK_FIELDS} | _levels(header)
    if not ("price" in proposal and "size" in proposal):
        proposal = {key: name for key, name in proposal.items() if key not in _OF_TRADES}
    if "price" not in proposal and "bid" not in proposal:
        return None
    _check_values(header, proposal)
    if "symbol" not in proposal:
        proposal["stock"] = "STOCK"
    return proposal | _time_settings(header, proposal)


def advice(proposals: Sequence[Proposal]) -> str | None:
    """One [columns] table for all the files, with a part for each set of names where they disagree."""
    if not proposals:
        return None
    distinct = [proposal for place, proposal in enumerate(proposals) if proposal not in proposals[:place]]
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
    return "\n".join(
        ["Check this guess, save it as columns.toml, and pass --config columns.toml:", "", *lines]
    )


def mapping_of(proposals: Sequence[Proposal]) -> Proposal:
    """The same, for Python."""
    return (
        proposals[0]
        if len(proposals) == 1
        else {f"part{n}": proposal for n, proposal in enumerate(proposals, 1)}
    )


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
    elif not sides <= {"", *usual.buy_values, *usual.sell_values, *usual.unknown_values} or "0" in sides:
        del proposal["side"]


def _time_settings(header: Header, proposal: Proposal) -> Proposal:
    unit = header.epoch_unit(proposal["time"])
    if "received" in proposal and header.epoch_unit(proposal["received"]) != unit:
        del proposal["received"]
    if unit:
        return {"time_unit": unit}
    first = next(filter(_CLOCK.search, header.cells(proposal["time"])))
    settings = {}
    if re.match(r"(\d+D)?\d+:", first) and (date := header.first_of("date", "day", "trade_date")):
        settings["date"] = header.names[header.index(date)]
    if not re.search(r":\d\d[\d.,]*\s*(Z|UTC|GMT|[-+]\d)", first, re.IGNORECASE):
        settings["timezone"] = "UTC"
    return settings
