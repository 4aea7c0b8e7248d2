"""`tickratio timing`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from tickratio.cli.groups import with_groups
from tickratio.cli.options import Paths, check_new_file
from tickratio.engine.errors import InputError
from tickratio.engine.market import MILLISECOND, SECOND
from tickratio.engine.settings import duration, duration_text
from tickratio.flows.group_options import Related, group_fields
from tickratio.flows.options import (
    FileOptions,
    Horizon,
    Latency,
    MarketOptions,
    Overwrite,
    horizons_in,
    nanoseconds,
)

LONGEST_DEADLINE = 600 * SECOND
LEAVES_OUT = (
    "Fees, rebates and the order's own impact are left out: it is taken to be small enough to move nothing."
)
BASELINES = {
    "imbalance": "The queue imbalance",
    "limit-order": "A plain limit order",
    "placebo": "The placebo",
}


@with_groups
def timing(
    paths: Paths,
    params: Annotated[Path, Option(metavar="DIR", help="Fits of earlier data, made with --horizon.")],
    *,
    deadline: Annotated[str, Option(metavar="TIME", help="By when an order must be done.")] = "10s",
    out: Annotated[Path | None, Option(metavar="FILE.json", help="Where to write the figures.")] = None,
    latency: Latency = None,
    horizon: Horizon = None,
    related: Related = None,
    market: MarketOptions,
    files: FileOptions,
    overwrite: Overwrite = False,
) -> None:
    """Say what a desk saves by waiting for the forecast before it crosses the spread.

    A buy and a sell start each second. The threshold comes from the fit, and so only from earlier data.
    """
    from tickratio.cli import display, inputs
    from tickratio.flows.batch.timing import time_orders
    from tickratio.replay.streams.together import by_group
    from tickratio.store.files import write_json
    from tickratio.store.fit_store import FitStore, check_folder

    if out:
        check_new_file(out, overwrite)
    if not 0 < (wait := duration("--deadline", deadline)) <= LONGEST_DEADLINE:
        raise InputError(f"--deadline is {deadline}: give a time above 0 and up to 10min, such as 10s")
    usual = FitStore(check_folder(params)).newest_settings()
    delay = nanoseconds("latency", latency)
    if delay is None:
        delay = usual.get("latency", 0)
    groups = group_fields(related, files.venues, usual)
    settings = market.settings(latency=delay, horizons=horizons_in(horizon) or (), **groups)
    streams, stocks, warnings = inputs.open_streams(paths, files, market, related), {}, []
    for group in by_group(streams, settings.groups).values():
        with display.errors.status(f"Timing orders in {', '.join(stream.symbol for stream in group)}"):
            timed = time_orders(group, params, settings, wait)
        for symbol, (figures, of_stock) in timed.items():
            warnings += of_stock
            if figures:
                stocks[symbol] = figures | {"as_good": _as_good(figures)}
    inputs.warn_of_reading(streams)
    inputs.warn_all(warnings)
    if not stocks:
        raise InputError(
            f"no order could be timed: {params} needs a fit that ends at least --deadline before the ticks "
            "do. Fit on an earlier day, or on the morning with --hours"
        )
    simulated = inputs.is_simulated(streams)
    _show(stocks, display.labelled(f"Saved within {duration_text(wait)}, in basis points", simulated), delay)
    if out:
        head = {"format": 1, "simulated": simulated, "deadline_ns": wait, "latency_ms": delay / MILLISECOND}
        write_json(out, head | {"leaves_out": LEAVES_OUT, "warnings": warnings, "stocks": stocks})
        display.say(f"Wrote {out}")


def _as_good(figures: dict[str, Any]) -> list[str]:
    """The baselines that the forecast has not been shown to beat."""
    return [rule for rule, lead in figures["forecast_lead"].items() if not (lead["low"] or 0) > 0]


def _show(stocks: dict[str, Any], title: str, latency: int) -> None:
    from tickratio.cli import display

    rows = []
    for symbol, figures in list(stocks.items())[: display.MOST_ROWS]:
        for place, (rule, saved) in enumerate(figures["rules"].items()):
            stock = ("", "") if place else (symbol, f"{figures['half_spread_bp']:.2f}")
            interval = "-" if saved["low"] is None else f"{saved['low']:.2f} to {saved['high']:.2f}"
            rows.append((*stock, rule, f"{saved['saved_bp']:.2f}", interval, f"{saved['deviation_bp']:.2f}"))
    display.show_table(
        title, ("stock", "half spread", "rule", "saved", "95%", "risk"), rows, ("stock", "rule")
    )
    display.say(f"saved: against crossing the spread at once, with {latency / MILLISECOND:g} ms of latency.")
    display.say(f"risk: the standard deviation that waiting adds to an order's price.\n{LEAVES_OUT}\n")
    for symbol, figures in list(stocks.items())[: display.MOST_ROWS]:
        horizon, threshold = duration_text(figures["horizon_ns"]), figures["threshold_bp"]
        display.say(
            f'{symbol}: with h = within("{horizon}"), buy when h.ask_move_bp > {threshold:g}, '
            f"sell when h.bid_move_bp < {-threshold:g}, or else at the deadline."
        )
        for rule in figures["as_good"]:
            lead = figures["forecast_lead"][rule]
            verdict = "is better" if (lead["high"] or 0) < 0 else "is as good"
            verdict = "cannot be told from it on so little data" if lead["low"] is None else verdict
            display.say(f"  {BASELINES[rule]} {verdict}: the forecast leads it by {lead['saved_bp']:.2f} bp.")
