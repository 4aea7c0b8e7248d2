"""The tables and warnings that commands print. Text from feeds is never taken for markup."""

from collections.abc import Iterable, Sequence
from itertools import groupby, product
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from tickratio.dashboard.sessions import middle_lag, sessions_of
from tickratio.engine.horizons.model import CHANCES, FIELDS
from tickratio.engine.horizons.scores import best_baseline
from tickratio.engine.scoring.tally import MEASURES
from tickratio.engine.settings import BASELINE
from tickratio.store.run_folder import RunFolder
from tickratio.store.run_warnings import Warned, all_warnings, some, summaries, warnings_in
from tickratio.store.summaries import best_model, sessions_together

MOST_ROWS = 40  # beyond this, sessions are added up by stock, and stocks are left to the files
WIDE = 90  # columns that the whole table of scores takes
OUTCOMES = {"any": "any order", "aggressive": "aggressive", "up": "mid up"}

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
            no_wrap=heading == "model" or "\n" in heading,
        )
    for row in rows:
        table.add_row(*row)
    output.print(table)
    output.print()


def labelled(title: str, simulated: bool) -> str:
    return f"{title} (SIMULATED data)" if simulated else title


def show_run(run: RunFolder) -> None:
    """The closing tables. The warnings come last, where they are seen."""
    accuracy, stocks = run.read(run.accuracy_file), run.stock_documents()
    if sessions := sessions_of(run, stocks):
        _show_orders(sessions, accuracy["simulated"], by_stock=len(sessions) > 12)
    show_accuracy(accuracy)
    _show_published(accuracy)
    if accuracy.get("horizons"):
        _show_horizons(accuracy)
        _show_last_forecasts(stocks, accuracy["simulated"])
    if best := best_model(accuracy["overall"]["cumulative"]):
        say(best)
    _show_warnings(all_warnings(run))


def show_sessions(sessions: list[dict[str, Any]], simulated: bool, by_stock: bool = False) -> None:
    _show_orders(sessions, simulated, by_stock)
    warn_of(sessions)


def warn_of(days: list[dict[str, Any]]) -> None:
    _show_warnings(warnings_in(days))


def _show_orders(sessions: list[dict[str, Any]], simulated: bool, by_stock: bool) -> None:
    """What became of the trades, and under which hours and rule."""
    by_stock = by_stock or len(sessions) > MOST_ROWS
    by_name = groupby(sessions, lambda day: (day["symbol"], "" if by_stock else day["session"]))
    groups = [(symbol, list(days)) for (symbol, _), days in by_name]
    if len(groups) > MOST_ROWS:
        groups = [("all stocks", sessions)]
    headings = (
        "stock",
        "sessions" if by_stock else "session",
        "orders",
        "trades",
        "matched",
        "lag ms",
        "left out",
    )
    rows = [_session_row(name, days, by_stock) for name, days in groups]
    show_table(labelled("Market orders", simulated), headings, rows, ("stock", "session", "left out"))
    markets: dict[str, list[str]] = {}
    for day in sessions:
        rule = f"signed by {day['signing']}" if day["signing"] else "no trades"
        markets.setdefault(f"{day['hours']} {day['timezone']}, {rule}", []).append(day["symbol"])
    for market, symbols in markets.items():
        say(f"{some(symbols)}: {market}")
    output.print()


def _show_warnings(warnings: list[Warned]) -> None:
    for kind in summaries(warnings):
        for line in kind["lines"]:
            warn(line)


def show_accuracy(accuracy: dict[str, Any]) -> None:
    stocks = _stocks_and_all(accuracy, "cumulative", accuracy["overall"]["cumulative"])
    rows: list[Sequence[str]] = []
    for symbol, by_model in stocks.items():
        for index, (model, score) in enumerate(by_model.items()):
            stock = (symbol, f"{score['orders']:,}") if index == 0 else ("", "")
            rows.append(
                (*stock, model, _shares(score["as_published"]), _shares(score), _decimal(score["log_loss"]))
            )
    latency, measures = f"{accuracy['latency_ms']:g} ms", "side aggr. global"
    headings: Sequence[str] = (
        "stock",
        "orders",
        "model",
        f"as published, {latency}\n{measures}",
        f"at the order\n{measures}",
        "log\nloss",
    )
    if output.width < WIDE:  # the table of orders has nearly the same counts
        headings, rows = (headings[0], *headings[2:]), [(row[0], *row[2:]) for row in rows]
    show_table(labelled("Out-of-sample accuracy", accuracy["simulated"]), headings, rows, ("stock", "model"))
    say(
        f"as published: the last forecast to reach a user before each order, with {latency} of latency.\n"
        "at the order: the model at the order's own instant, as in the paper; so is the log loss.\n"
    )


def _stocks_and_all(accuracy: dict[str, Any], key: str, overall: dict[str, Any]) -> dict[str, Any]:
    stocks = {symbol: scores.get(key, {}) for symbol, scores in accuracy["stocks"].items()}
    return (
        stocks if len(stocks) < 2 else (stocks if len(stocks) <= MOST_ROWS else {}) | {"all stocks": overall}
    )


def _show_published(accuracy: dict[str, Any]) -> None:
    published = {model: score["as_published"] for model, score in accuracy["overall"]["cumulative"].items()}
    if not published[BASELINE]["orders"]:
        return
    rows = [
        (
            model,
            _decimal(score["global"]) + _margin(score["interval"]["global"]),
            ""
            if model == BASELINE
            else f"{score['lead']['global']:+.3f}{_margin(score['lead_interval']['global'])}",
            _decimal(score["log_loss"]),
            _decimal(score["calibration_error"]),
        )
        for model, score in published.items()
    ]
    title = labelled("As published, all stocks, with 95% intervals", accuracy["simulated"])
    show_table(
        title,
        ("model", "global", f"lead on\n{BASELINE}", "log\nloss", "calibration\nerror"),
        rows,
        ("model",),
    )


def _show_horizons(accuracy: dict[str, Any]) -> None:
    def skill_and_auc(score: dict[str, Any], margin: str = "") -> str:
        skill = "-" if score["skill"] is None else f"{100 * score['skill']:z.1f}"
        return f"{skill}{margin} {_decimal(score['auc']):>5}"

    rows = []
    for symbol, horizons in _stocks_and_all(accuracy, "horizons", accuracy["horizons"]).items():
        for index, (name, (target, words)) in enumerate(product(horizons, OUTCOMES.items())):
            score = horizons[name][target]
            share, baseline = score.get("moved" if target == "up" else "rate"), best_baseline(score)
            rows.append(
                (
                    "" if index else symbol,
                    f"{name} {words}",
                    "-" if share is None else f"{share:.1%}",
                    skill_and_auc(score, _margin(score["skill_interval"], 100, 1)),
                    _decimal(score["calibration_error"]),
                    f"{baseline} {skill_and_auc(score['baselines'][baseline]):>10}" if baseline else "-",
                )
            )
    both = "\nskill   AUC"
    headings = "stock", "\nwithin", "how\noften", f"forecast{both}", "cal.\nerror", f"best baseline{both}"
    title = f"Within a horizon, on the clock, {accuracy['latency_ms']:g} ms"
    show_table(labelled(title, accuracy["simulated"]), headings, rows, headings[:2])
    say(
        "skill: the per cent by which the log loss is below that of the session's own rate; ± is 95%.\n"
        "how often: the share of windows with such an order. For mid up, those in which the price moved: "
        "only they are scored.\n"
        "baselines: the same model on the order rate, on the imbalance, or on nine plain covariates."
    )
    overall = (scores["any"] for scores in accuracy["horizons"].values())
    if any(
        score["auc"] and score["baselines"].get("plain-logit", {}).get("auc") is None for score in overall
    ):
        say("Fits from before version 0.4.0 have no plain-logit. To score it, fit again and replay.")
    output.print()


def _show_last_forecasts(stocks: list[dict[str, Any]], simulated: bool) -> None:
    rows = [
        (stock["symbol"], name, *(format(last[key], ".3f" if key in CHANCES else "+.3f") for key in FIELDS))
        for stock in stocks
        for name, horizon in stock.get("horizons", {}).items()
        if (last := horizon["forecast"])
    ]
    if rows and len(stocks) <= MOST_ROWS:
        chances = "any\nbuy", "any\nsell", "aggr.\nbuy", "aggr.\nsell", "mid\nup"
        headings = "stock", "within", *chances, "ask move\nbp", "bid move\nbp"
        show_table(labelled("Last forecast on the clock", simulated), headings, rows, headings[:2])


def _margin(interval: list[float] | None, unit: int = 1, digits: int = 3) -> str:
    return f" ±{unit * (interval[1] - interval[0]) / 2:.{digits}f}" if interval else ""


def _shares(score: dict[str, Any]) -> str:
    side, aggressiveness, both = (_decimal(score[measure]) for measure in MEASURES)
    return f"{side:>5} {aggressiveness:>5} {both:>6}"


def _decimal(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def _session_row(name: str, days: list[dict[str, Any]], by_stock: bool) -> tuple[str, ...]:
    total = sessions_together(days)
    return (
        name,
        str(len(days)) if by_stock else days[0]["session"],
        f"{total['orders']:,}",
        f"{total['trades']:,}",
        f"{total['matched']:.1%}" if total["trades"] else "-",
        middle_lag(days) or "-",
        ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in total["left_out"]) or "-",
    )
