"""Whether a `Forecaster` can be acted on, and in words why not."""

from tickratio.engine.covariates.order_memory import RECENT
from tickratio.engine.forecast.faults import faults_of
from tickratio.engine.forecast.stepper import Stepper
from tickratio.engine.guards.watchdog import reason_now
from tickratio.engine.market import SECOND, iso_time
from tickratio.forecasts import Status

# After a cold start in the hours: once the last few orders are known, and in any case.
WARM_UP, LONGEST_WARM_UP = 90 * SECOND, 600 * SECOND


def status_of(stepper: Stepper, has_forecast: bool) -> Status:
    stock, state = stepper.stock, stepper.stock.state
    if state is None:
        return Status(None, None, False, "no tick has come yet", 0, ())
    time, watchdog = stock.clocks.time, state["watchdog"]
    warm_up = WARM_UP if state["orders"]["events"][0] >= RECENT else LONGEST_WARM_UP
    return Status(
        time=time,
        fit=stock.fit_id or None,
        ready=has_forecast and time - int(watchdog["began"][0]) >= warm_up,
        reason=None if has_forecast else _why_none(stepper),
        ignored=int(watchdog["ignored"][0] + state["tracker"]["ignored"][0]),
        warnings=tuple(faults_of(state).values()),
    )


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
