"""What `timing` prints: a table of the rules, and a verdict for each stock in words."""

from typing import Any

from tickratio.cli import display
from tickratio.engine.horizons.fees import Fee, Fees
from tickratio.engine.horizons.rules import PLACEBO, RULES
from tickratio.engine.horizons.savings import LEAST_LEAD
from tickratio.engine.horizons.timing import Terms
from tickratio.engine.market import MILLISECOND
from tickratio.engine.settings import duration_text


def show(stocks: dict[str, Any], terms: Terms, fees: Fees | None, simulated: bool) -> None:
    """`fees` is None if none were given."""
    shown = dict(list(stocks.items())[: display.MOST_ROWS])
    rows = []
    for symbol, figures in shown.items():
        for place, (rule, saved) in enumerate(figures["rules"].items()):
            numbers = f"{saved['saved_bp']:z.2f}", _interval(saved) or "-", f"{saved['deviation_bp']:.2f}"
            rows.append(("" if place else symbol, rule, *numbers, f"{saved['passive_share']:.0%}"))
    title = f"Basis points saved within {duration_text(terms.deadline)}, {'after' if fees else 'BEFORE'} fees"
    headings = "stock", "rule", "saved", "95%", "risk", "passive"
    display.show_table(display.labelled(title, simulated), headings, rows, headings[:2])
    latency = f"{terms.latency / MILLISECOND:g} ms"
    display.say(f"saved: against crossing the spread at once. Every action takes {latency}.")
    display.say("risk: the standard deviation that waiting adds. passive: the share filled as limit orders.")
    if fees:
        display.say(f"Fees: {_fee(fees.taker)} to take, and {_fee(fees.maker)} for a passive fill.")
    display.say(f"{left_out(fees)}\n")
    for symbol, figures in shown.items():
        display.say(f"{symbol}: " + "\n  ".join(figures["verdict"]))
    if len(stocks) > len(shown):
        display.say(f"And {len(stocks) - len(shown):,} more stocks: --out has them all.")


def left_out(fees: Fees | None) -> str:
    impact = "Your own impact is left out: the order is taken to be too small to move anything."
    return impact if fees else f"These figures are before fees: give --taker-fee and --maker-fee. {impact}"


def verdict(figures: dict[str, Any]) -> list[str]:
    """Return some sentences on one stock's figures: what is best, what the forecast adds, and what to do."""
    rules = figures["rules"]
    sentences = [_what_is_best(figures), _what_the_forecast_adds(figures), _what_to_do(figures)]
    if untried := [rule for rule in RULES if rule not in rules]:
        sentences.insert(0, f"An older fit left {' and '.join(untried)} untried: fit again to get them.")
    placebo = rules[PLACEBO]
    if placebo["low"] is not None and not placebo["low"] <= 0 <= placebo["high"]:
        sentences.append(
            f"The placebo should save nothing, yet saved {placebo['saved_bp']:z.3f} bp "
            f"({_interval(placebo, digits=3)}). Slow queues, a drifting spread or faulty data can do that, "
            "so put no weight on a saving of that size."
        )
    return sentences


def _what_is_best(figures: dict[str, Any]) -> str:
    best, cost = figures["best"], f"half the spread, {figures['half_spread_bp']:.2f} bp"
    if figures["taker_fee_bp"]:
        cost += f", and a fee of {figures['taker_fee_bp']:.2f}"
    return f"{best} saved most, {figures['rules'][best]['saved_bp']:z.2f} bp. Crossing at once costs {cost}."


def _what_the_forecast_adds(figures: dict[str, Any]) -> str:
    lead, helps = figures["lead"], figures["forecast_helps"]
    ours = figures["best_with_forecast"]
    rival = f"{figures['best_without_forecast']}, the best rule without it,"
    if lead["saved_bp"] < 0:
        gap = f"{rival} leads {ours} by {-lead['saved_bp']:.2f} bp"
    else:
        gap = f"{ours} leads {rival} by {lead['saved_bp']:.2f} bp"
    if lead["low"] is None:
        return f"The data are too short to say what the forecast adds: {gap}, with no interval."
    gap += f" ({_interval(lead, negated=lead['saved_bp'] < 0)})"
    if helps:
        return f"The forecast helps: {gap}."
    if lead["low"] > 0:
        return f"The forecast adds nothing that counts: {gap}, under {LEAST_LEAD:.0%} of the spread."
    return f"The forecast {'is not shown to add anything' if helps is None else 'adds nothing'}: {gap}."


def _what_to_do(figures: dict[str, Any]) -> str:
    rules = figures["rules"]
    if figures["lead"]["low"] is None:
        best = figures["best"]
        return f"Test on more data before you use {best}. {_how_to_follow(best, rules[best])}"
    rule = figures["best_with_forecast" if figures["forecast_helps"] else "best_without_forecast"]
    if rules[rule]["low"] > 0:
        return f"Use {rule}. {_how_to_follow(rule, rules[rule])}"
    return f"{rule} is not shown to beat crossing at once. {_how_to_follow(rule, rules[rule])}"


def _how_to_follow(name: str, figures: dict[str, Any]) -> str:
    rule = RULES[name]
    first = "A buy waits"
    if rule.rests:
        first = "A buy joins the best bid, follows it up" if rule.pegged else "A buy joins the best bid"
    if rule.signal == "forecast":
        within, threshold = f'within("{duration_text(figures["horizon_ns"])}")', figures["threshold_bp"]
        when = f"when {within}.ask_move_bp > {threshold:g} (a sell: bid_move_bp < {-threshold:zg}), or "
    elif rule.signal:
        threshold = figures["imbalance_threshold"]
        when = f"when the queues' imbalance > {threshold:g} (a sell: < {-threshold:zg}), or "
    else:
        when = ""
    return f"{first}, and crosses {when}at the deadline."


def _interval(mean: dict[str, Any], negated: bool = False, digits: int = 2) -> str:
    if mean["low"] is None:
        return ""
    low, high = (-mean["high"], -mean["low"]) if negated else (mean["low"], mean["high"])
    return f"{low:.{digits}f} to {high:.{digits}f}"


def _fee(fee: Fee) -> str:
    return f"{fee.bp:g} bp" if fee.bp else f"{fee.per_share:g} a share"
