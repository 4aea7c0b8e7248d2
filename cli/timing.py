"""`tickratio timing`."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from tickratio.cli.groups import with_groups
from tickratio.cli.options import Paths, check_new_file
from tickratio.engine.errors import InputError
from tickratio.engine.market import MILLISECOND, SECOND
from tickratio.engine.settings import duration
from tickratio.flows.group_options import Related, group_fields
from tickratio.flows.options import (
    Duration,
    Durations,
    FileOptions,
    MarketOptions,
    Overwrite,
    horizons_in,
    nanoseconds,
)

LONGEST_DEADLINE = 600 * SECOND

_TakerFee = Annotated[
    str | None,
    Option(metavar="FEE", help="For crossing the spread: currency a share, such as 0.003, or 0.3bp."),
]
_MakerFee = Annotated[str | None, Option(metavar="FEE", help="For a passive fill. A rebate is negative.")]
_Latency = Annotated[
    Duration,
    Option(
        metavar="TIME",
        help="From a change of the book until your order is there. Default: the fits', if not 0.",
    ),
]
_Horizon = Annotated[
    Durations, Option(metavar="1s,5s", help="Those that the rules may use. Default: all the fits'.")
]


@with_groups
def timing(
    paths: Paths,
    params: Annotated[Path, Option(metavar="DIR", help="Fits of earlier data, made with --horizon.")],
    *,
    deadline: Annotated[str, Option(metavar="TIME", help="By when an order must be done.")] = "10s",
    taker_fee: _TakerFee = None,
    maker_fee: _MakerFee = None,
    latency: _Latency = None,
    out: Annotated[Path | None, Option(metavar="FILE.json", help="Where to write the figures.")] = None,
    orders: Annotated[
        Path | None, Option(metavar="FILE.parquet", help="Where to write each simulated order, by each rule.")
    ] = None,
    horizon: _Horizon = None,
    related: Related = None,
    market: MarketOptions,
    files: FileOptions,
    overwrite: Overwrite = False,
) -> None:
    """Say which way to time an order saves most after fees, and what the forecast adds to it.

    A buy and a sell start each second. Thresholds come from the fit, and so only from earlier data.
    """
    from tickratio.cli import display, inputs, timing_display
    from tickratio.engine.horizons.fees import Fees, fee_of
    from tickratio.engine.horizons.timing import Terms
    from tickratio.flows.batch.timing import time_orders
    from tickratio.replay.streams.together import by_group
    from tickratio.store.files import write_json
    from tickratio.store.fit_store import FitStore, check_folder
    from tickratio.store.timed_orders import writing_timed_orders

    _check_outputs(out, orders, overwrite)
    if not 0 < (wait := duration("--deadline", deadline)) <= LONGEST_DEADLINE:
        raise InputError(f"--deadline is {deadline}: give a time above 0 and up to 10min, such as 10s")
    fees = Fees(fee_of("--taker-fee", taker_fee), fee_of("--maker-fee", maker_fee))
    usual = FitStore(check_folder(params)).newest_settings()
    terms = Terms(wait, _latency_of(latency, usual, params), fees.in_prices_times(files.multiply_prices or 1))
    groups = group_fields(related, files.venues, usual)
    settings = market.settings(latency=terms.latency, horizons=horizons_in(horizon) or (), **groups)
    streams, stocks, warnings = inputs.open_streams(paths, files, market, related), {}, []
    simulated = inputs.is_simulated(streams)

    with writing_timed_orders(orders, terms.fees, simulated) if orders else nullcontext() as write:
        for group in by_group(streams, settings.groups).values():
            with display.errors.status(f"Timing orders in {', '.join(stream.symbol for stream in group)}"):
                timed = time_orders(group, params, settings, terms, write)
            for symbol, (figures, of_stock) in timed.items():
                warnings += of_stock
                if figures:
                    stocks[symbol] = figures | {"verdict": timing_display.verdict(figures)}
        inputs.warn_of_reading(streams)
        inputs.warn_all(warnings)
        if not stocks:
            raise InputError(
                f"no order could be timed: {params} needs a fit that ends at least --deadline before the "
                "ticks do. Fit on an earlier day, or on the morning with --hours"
            )

    given = fees if taker_fee or maker_fee else None
    timing_display.show(stocks, terms, given, simulated)
    if out:
        document = {
            "format": 1,
            "simulated": simulated,
            "deadline_ns": wait,
            "latency_ms": terms.latency / MILLISECOND,
            "fees": given and {"taker": fees.taker._asdict(), "maker": fees.maker._asdict()},
            "leaves_out": timing_display.left_out(given),
            "warnings": warnings,
            "stocks": stocks,
        }
        write_json(out, document)
    for path in filter(None, (out, orders)):
        display.say(display.labelled(f"Wrote {path}", simulated))


def _check_outputs(out: Path | None, orders: Path | None, overwrite: bool) -> None:
    if out and orders and out.resolve() == orders.resolve():
        raise InputError(f"--out and --orders are both {out}: give each a file of its own")
    for option, path in (("--out", out), ("--orders", orders)):
        if path:
            check_new_file(path, overwrite, option)


def _latency_of(option: Duration, usual: Mapping[str, Any], params: Path) -> int:
    """A fit does not tell a latency of 0 from none, and savings at 0 are more than anyone can have."""
    given = nanoseconds("latency", option)
    if given is None and not usual.get("latency"):
        raise InputError(
            f"timing needs your latency, and the newest fit in {params} has none: give --latency, such as "
            "10ms, here and to `tickratio fit`. If you mean none at all, give --latency 0"
        )
    return usual["latency"] if given is None else given
