"""Whether a `Forecaster` can be acted on, and in words why not."""

import re

from tickratio.engine.forecast.stepper import Stepper, StockState
from tickratio.engine.guards.watchdog import lasting_outage, reason_now
from tickratio.engine.market import SECOND, iso_time
from tickratio.forecasts import Status

WARM_UP = 60 * SECOND  # of ticks in the hours, after a cold start


def status_of(stepper: Stepper, has_forecast: bool) -> Status:
    stock, state = stepper.stock, stepper.stock.state
    if state is None:
        return Status(None, None, False, "no tick has come yet", 0, ())
    time, watchdog = stock.clocks.time, state["watchdog"]
    return Status(
        time=time,
        fit=stock.fit_id or None,
        ready=has_forecast and time - int(watchdog["began"][0]) >= WARM_UP,
        reason=None if has_forecast else _why_none(stepper),
        ignored=int(watchdog["ignored"][0]),
        warnings=tuple(faults_of(stock).values()),
    )


def faults_of(stock: StockState) -> dict[str, str]:
    """By their words without the figures, which change while a fault lasts."""
    if stock.state is None:
        return {}
    texts = []
    if outage := lasting_outage(stock.state["watchdog"]):
        texts.append(str(outage))
    return {re.sub(r"[\d,.]+", "", text): text for text in texts}


def _why_none(stepper: Stepper) -> str:
    stock = stepper.stock
    assert stock.state is not None
    if not stock.fit_id:
        end = iso_time(stepper.fits[0].end)
        return f"the fit's data end at {end}, and it forecasts only after them. Use a fit of earlier data"
    if reason := reason_now(stock.state["watchdog"]):
        return reason
    if not stock.state["tracker"]["trading"][0]:
        return "the time is outside the stock's hours. If it should not be, check `hours` and `timezone`"
    return "no tick has changed the best quotes or made an order since it could forecast"
