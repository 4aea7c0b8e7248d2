"""The `tickratio` command. Commands import what is heavy only when they run."""

import ctypes
import gc
import logging
import os
import sys
from typing import Annotated

import typer

from tickratio import __version__
from tickratio.cli import (
    compare,
    dashboard,
    demo,
    features,
    fit,
    forecast,
    live,
    orders,
    replay,
    simulate,
    study,
    timing,
    validate,
)
from tickratio.engine.errors import InputError

_M_ARENA_MAX = -8  # in glibc's malloc.h

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Rich's help takes longer to import than all the rest
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for name, command, summary in (
    ("demo", demo.demo, "Simulate a few stocks, replay them, and show the result."),
    ("inspect", orders.inspect, "Show how files would be read, before a long run."),
    ("replay", replay.replay, "Predict and score every order in tick files, refitting daily."),
    ("orders", orders.orders, "Rebuild the market orders."),
    ("fit", fit.fit, "Fit each stock and session, and store the fits."),
    ("forecast", forecast.forecast, "Write the forecasts after each tick, or at your own times."),
    ("compare", compare.compare, "Say which of two runs or models is better."),
    ("timing", timing.timing, "Say which way to time an order saves most, after fees."),
    ("features", features.features, "Write each market order with every covariate."),
    ("live", live.live, "Forecast, score and refit from a Kafka topic."),
    ("publish", live.publish, "Send tick files to a Kafka topic."),
    ("dashboard", dashboard.dashboard, "Serve a run in the browser."),
    ("report", study.report, "Write a run's report as one HTML file."),
    ("select", study.select, "Choose covariates by QAIC, with the paper's figures."),
    ("convert", orders.convert, "Write ticks as Parquet, for repeated studies."),
    ("simulate", simulate.simulate, "Write tick files from a known model."),
    ("validate", validate.validate, "Reproduce the paper's Example 1."),
    ("compile", demo.compile_kernels, "Compile the kernels now instead of on first use."),
):
    app.command(name, short_help=summary)(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tickratio {__version__}")
        raise typer.Exit


@app.callback()
def tickratio(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", is_eager=True, callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Predict the side and the aggressiveness of a stock's next market order.

    Start with `tickratio demo`, then `tickratio replay YOUR_FILES --out RUN`.
    """
    if context.invoked_subcommand not in ("dashboard", "report") and not {"-h", "--help"} & {*sys.argv}:
        from tickratio.cli.kernels import kernels_ready

        context.with_resource(kernels_ready())


def _use_one_heap() -> None:
    """Arrow and each thread would keep a heap at its own peak, which takes a third more memory."""
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        os.environ["MALLOC_ARENA_MAX"] = "1"  # for the workers: this process has already read it
        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_ARENA_MAX, 1)


def main() -> None:
    _use_one_heap()
    # The matrices are small: threads in the linear algebra would only take cores from the readers.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(100_000)  # importing numba makes many objects and no garbage
    logging.basicConfig(format="%(message)s")
    logging.getLogger("tickratio").setLevel(logging.INFO)
    # A lost scheduler is reported in one line, without Dask's tracebacks.
    logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    try:
        app(prog_name="tickratio")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except OSError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(1)
    finally:
        gc.freeze()  # spares a last collection over all of numba's objects
