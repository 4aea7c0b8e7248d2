"""`tickratio timing`: what waiting for a forecast would have saved on some ticks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from tickratio.engine.core.offline import settled
from tickratio.engine.errors import InputError
from tickratio.engine.horizons.instants import Batch
from tickratio.engine.horizons.outcomes import spans_between
from tickratio.engine.horizons.timing import Timing
from tickratio.engine.market import Session
from tickratio.engine.models.fit import Fit
from tickratio.engine.records import FOREVER
from tickratio.engine.settings import Settings, duration_text
from tickratio.replay.streams.stream import Stream
from tickratio.replay.venues import market_of
from tickratio.store.fit_store import StockFits
from tickratio.store.session_summary import session_summary


class Timed(NamedTuple):
    figures: dict[str, Any] | None  # None if no order could be timed
    warnings: list[str]


def time_orders(stream: Stream, params: Path, settings: Settings, deadline: int) -> Timed:
    """Each session with the latest fit that ends before it, or else from the end of one within it."""
    symbol, timing, fits = stream.symbol, Timing(deadline), StockFits(stream.symbol, params)
    warnings, used, session, fit, done = [], [], "", None, False
    for batch in settled(symbol, market_of(symbol), stream.read(), replace(settings, horizons=(deadline,))):
        progress = batch.progress
        if progress.session.name != session:
            session, done = progress.session.name, False
            if fit := _fit_for(fits, progress.session, settings.horizons):
                assert fit.horizons
                timing.start(fit.horizons, settings.horizons, settings.latency)
        if batch.closes and progress.orders:
            warnings += [f"{symbol} {session}: {t}" for t in session_summary(progress, settings)["warnings"]]
            if not fit or fit.end >= progress.window[1]:
                warnings.append(f"{symbol} {session} is left out: {params} has no earlier fit of it")
            else:
                used.append(fit.id)
                if old_fit := fit.age_warning(progress.session.open):
                    warnings.append(f"{symbol} {session}: {old_fit}")
        if fit and not done:
            done = batch.closes
            known_to = FOREVER if done else progress.known_to
            ticks = Batch(batch.tops, batch.provisional_orders, batch.orders, known_to, known_to)
            start, end = progress.window  # the orders after the last tick are known only until it closes
            window = max(start, fit.end), end if done else progress.session.close
            timing.add(ticks, spans_between(window, progress.pauses))
    figures = timing.describe()
    return Timed(figures and figures | {"fits": list(dict.fromkeys(used))}, warnings)


def _fit_for(fits: StockFits, session: Session, horizons: Sequence[int]) -> Fit | None:
    fit = next(iter(fits.between(session.open, session.close)), None)
    if fit and not (fit.horizons and (not horizons or {*horizons} & {*fit.horizons.horizons})):
        wanted = ",".join(map(duration_text, horizons))
        raise InputError(
            f"the fit {fit.id} has no horizon{f' of {wanted}' * bool(wanted)}, and timing needs one: "
            f"run `tickratio fit` again with --horizon {wanted or '1s,5s'}"
        )
    return fit
