"""The tables and warnings that commands print. Text from feeds is never taken for markup."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from statistics import median_high
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from tickratio.flows.store.summaries import sessions_together, warnings_of

MOST_ROWS = 40  # beyond this, sessions are added up by stock, and stocks are left to the files
MOST_WARNINGS = 8

output = Console(markup=False, highlight=False, emoji=False)
errors = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)
if not output.is_terminal:
    output.width = 160


def say(text: str) -> None:
    output.print(text, soft_wrap=True)


def warn(text: str) -> None:
    errors.print(f"Warning: {text}", style="yellow")


def show_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], text: Sequence[str]
) -> None:
    """The columns named in `text` are set left, and the others, being numbers, right."""
    table = Table(
        title=title,
        title_justify="left",
        title_style="bold",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
        show_edge=False,
    )
    for heading in headings:
        table.add_column(
            heading,
            justify="left" if heading in text else "right",
            overflow="fold",
            no_wrap=heading == "model",
        )
    for row in rows:
        table.add_row(*row)
    output.print(table)
    output.print()


def labelled(title: str, simulated: bool) -> str:
    return f"{title} (SIMULATED data)" if simulated else title


def show_sessions(sessions: list[dict[str, Any]], simulated: bool, by_stock: bool = False) -> None:
    """What became of the trades, and under which hours and rule."""
    by_stock = by_stock or len(sessions) > MOST_ROWS
    groups = groupby(sessions, lambda day: (day["symbol"], "" if by_stock else day["session"]))
    headings = (
        "stock",
        "sessions" if by_stock else "session",
        "orders",
        "trades",
        "matched",
        "lag ms",
        "left out",
    )
    rows = [_session_row(list(days), by_stock) for _, days in groups]
    show_table(labelled("Market orders", simulated), headings, rows, ("stock", "session", "left out"))
    markets: dict[str, list[str]] = {}
    for day in sessions:
        rule = f"signed by {day['signing']}" if day["signing"] else "no trades"
        markets.setdefault(f"{day['hours']} {day['timezone']}, {rule}", []).append(day["symbol"])
    for market, symbols in markets.items():
        names = list(dict.fromkeys(symbols))
        say(f"{', '.join(names[:6])}{f' and {len(names) - 6} more' if len(names) > 6 else ''}: {market}")
    output.print()
    warn_of(sessions)


def warn_of(days: list[dict[str, Any]]) -> None:
    warnings = warnings_of(days)
    for text in warnings[:MOST_WARNINGS]:
        warn(text)
    if len(warnings) > MOST_WARNINGS:
        warn(f"and {len(warnings) - MOST_WARNINGS:,} more like these")


def show_accuracy(accuracy: dict[str, Any]) -> None:
    stocks = {symbol: scores["cumulative"] for symbol, scores in accuracy["stocks"].items()}
    if len(stocks) > 1:
        stocks = (stocks if len(stocks) <= MOST_ROWS else {}) | {
            "all stocks": accuracy["overall"]["cumulative"]
        }
    rows = []
    for symbol, by_model in stocks.items():
        for index, (model, score) in enumerate(by_model.items()):
            shares = (
                score["side"],
                score["aggressiveness"],
                score["global"],
                score["as_published"]["global"],
            )
            stock = (symbol, f"{score['orders']:,}") if index == 0 else ("", "")
            rows.append((*stock, model, *map(_decimal, (*shares, score["log_loss"]))))
    headings = ("stock", "orders", "model", "side", "aggr.", "global", "as publ.", "log loss")
    show_table(labelled("Out-of-sample accuracy", accuracy["simulated"]), headings, rows, ("stock", "model"))
    say(
        "side, aggr. and global judge the model at the instant of each order, as the paper does.\n"
        "as publ. is the global accuracy of the last forecast issued before it, "
        f"with {accuracy['latency_ms']:g} ms of latency."
    )


def _decimal(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def _session_row(days: list[dict[str, Any]], by_stock: bool) -> tuple[str, ...]:
    total = sessions_together(days)
    return (
        days[0]["symbol"],
        str(len(days)) if by_stock else days[0]["session"],
        f"{total['orders']:,}",
        f"{total['trades']:,}",
        f"{total['matched']:.1%}" if total["trades"] else "-",
        f"{median_high(total['lags_ms']):+.0f}" if total["lags_ms"] else "-",
        ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in total["left_out"]) or "-",
    )
