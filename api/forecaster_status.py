"""Whether a `Forecaster` can be acted on, and in words why not."""

from tickratio.driver import Driver
from tickratio.engine.forecast.faults import faults_of, ignored_ticks
from tickratio.engine.forecast.stepper import Stepper
from tickratio.engine.forecast.warm_up import warm_from
from tickratio.engine.guards.watchdog import reason_now
from tickratio.engine.market import iso_time
from tickratio.forecasts import Status


def status_of(driver: Driver) -> Status:
    stepper, has_forecast = driver.stepper, driver.latest is not None
    stock, state = stepper.stock, stepper.stock.state
    reason = None if has_forecast else _why_none(stepper) if stepper.fits else driver.why_no_fit
    if state is None:
        return Status(None, None, False, reason, 0, ())
    time, watchdog = stock.clocks.time, state["watchdog"]
    return Status(
        time=time,
        fit=stock.fit_id or None,
        ready=has_forecast and time >= int(warm_from(watchdog[0])),
        reason=reason,
        ignored=ignored_ticks(state),
        warnings=tuple(faults_of(stepper, driver.related).values()),
    )


def _why_none(stepper: Stepper) -> str:
    stock = stepper.stock
    if stock.state is None:
        return "no tick has come yet"
    if not stock.fit_id:
        end = iso_time(stepper.fits[0].end)
        return f"the fit's data end at {end}, and it forecasts only after them. Use a fit of earlier data"
    if reason := reason_now(stock.state["watchdog"]):
        return reason
    if not stock.state["tracker"]["trading"][0]:
        return "the time is outside the stock's hours. If it should not be, check `hours` and `timezone`"
    return "no tick has changed the best quotes or made an order since it could forecast"
