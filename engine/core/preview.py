"""The forecasts of ticks whose times are in doubt. A true jump in time must not delay a forecast.

They are made on a copy of the stock's state, which is then thrown away.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tickratio.engine.buffers import array_of
from tickratio.engine.compiled import tick_kernel
from tickratio.engine.core.fits import key_of
from tickratio.engine.core.stock import Stock
from tickratio.engine.covariates.plugins import PluginError
from tickratio.engine.covariates.table import Table
from tickratio.engine.forecast import single
from tickratio.engine.forecast.stepper import Stepper
from tickratio.engine.guards.wrong_times import JUMP, likely_right
from tickratio.engine.tick_batch import load_tick
from tickratio.engine.ticks import RELATED


def previews(stock: Stock, wall: int) -> Iterator[tuple[tuple, list[list[float]]]]:
    """Yield the FORECAST_ROW and the chances of each that has not gone out, unless they lie in the future."""
    first = int(stock.row["followed"])
    held = array_of(stock.row["arrived"])[first:]
    own = held[held["kind"] != RELATED]
    if own["time"][-1] > wall + JUMP or held["is_previewed"][-1] or stock.forecasts_failed:
        return
    if stock.load_fits(int(own["time"][likely_right(own)].max())) and stock.days:
        stock.take_up(stock.clock)
    stepper = Stepper(stock.stepper.stock.copy(), stock.settings)
    stepper.offer(stock.fits.stored)
    work = np.zeros(1, single.WORK)
    for at in np.flatnonzero(likely_right(held)).tolist():
        state, time = stepper.stock.state, int(held["time"][at])
        if held["kind"][at] == RELATED:
            state = (
                stepper.stock.before_opening() if state is None else stepper.resume_at(stepper.clock_or(0))
            )
        elif state is None or time >= state["tracker"]["pause_at"][0]:
            state = stepper.resume_at(time)
        _load(work, array_of(stock.row["arrived"]), first + at, stock.rows["levels"].copy())
        is_due = single.take_loaded(state, work, stepper.scales)
        if is_due and stepper.fit and not held["is_previewed"][at]:
            with suppress(PluginError):  # it is told of once the tick is believed
                table = Table(work["book"], work["orders"], work["x"], stepper.fit.scales)
                chances = stepper.fit.published.probabilities(table)[0].tolist()
                key = stock.transient["previewed_fit"] = key_of(stepper.fit.id)
                issued, *receipts = state["tracker"][["issued", "received", "related_received"]].item()
                quotes = work["book"][["bid", "ask", "bid_size", "ask_size"]].item()
                yield (stock.place, 0, key, issued, max(receipts), *quotes), chances
        held["is_previewed"][at] = True


@tick_kernel
def _load(works: np.ndarray, ticks: np.ndarray, at: int, levels: np.ndarray) -> None:
    load_tick(works[0].tick, ticks[at], levels[0])
