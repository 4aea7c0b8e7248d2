"""The state of a stock, beside its FORECAST_STATE. These layouts are a stored format."""

from functools import lru_cache

import numpy as np

from tickratio.engine.book import TOP, empty_book
from tickratio.engine.buffers import buffer_of, set_rows
from tickratio.engine.covariates.book_memory import BOOK_FEATURES, BOOK_MEMORY, no_book_memory
from tickratio.engine.covariates.order_memory import EVENT, ORDER_MEMORY, no_order_memory
from tickratio.engine.covariates.related import CONSOLIDATED
from tickratio.engine.forecast.log import LOG, SKEW
from tickratio.engine.horizons.memory import HORIZON_MEMORY, no_horizon_memory
from tickratio.engine.horizons.outcomes import OUTCOME, QUOTES
from tickratio.engine.market import day_number
from tickratio.engine.orders.lags import no_lags
from tickratio.engine.orders.order import BY_EVIDENCE, FEED, ORDER, rule_of
from tickratio.engine.orders.progress import Day
from tickratio.engine.orders.reorder import REORDER
from tickratio.engine.orders.session import SETTLING
from tickratio.engine.orders.signing import new_signer
from tickratio.engine.records import FOREVER, NEVER, PRICE_LEVEL, copied, record
from tickratio.engine.related.relayed import RELAYED
from tickratio.engine.scoring.latest import LATEST
from tickratio.engine.scoring.scores import SCORES, begin_scores
from tickratio.engine.settings import CURVE_LATENCIES, Settings
from tickratio.engine.tick_batch import TICK_ROW

# For an order: the rows of the pending forecasts that it met, or -1. The first is at the user's latency, and
# the others at each of CURVE_LATENCIES. `fit` is the key of the fit that predicts it, or 0.
MET = record(forecasts=("i8", 1 + len(CURVE_LATENCIES)), fit="i8")
# A forecast that a score or a table asks for. `use` is its entry's `fit`, and `fit` the key of that fit.
ASKED = record(issued="i8", time="i8", use="i8", fit="i8", is_for_table="?")
# An instant on the clock, with the `use` of the forecast that had last gone out.
INSTANT_LABEL = record(time="i8", use="i8", related=CONSOLIDATED)

# What is settled or labelled, and not yet scored. It stays here while the stock waits for a fit.
PENDING = record(
    orders=buffer_of(ORDER),
    books=buffer_of(BOOK_FEATURES),  # at the beginning of each order
    met=buffer_of(MET),
    forecasts=buffer_of(ASKED),
    forecast_books=buffer_of(BOOK_FEATURES),  # 1 ns after each, so that its last order counts
    latest="i8",  # the row of the latest forecast, or -1
    instants=buffer_of(INSTANT_LABEL),
    outcomes=buffer_of(OUTCOME),  # for each instant and horizon
)

# A session's latest orders; the decayed sums that the ones before them left; and each fit's own such sums.
ORDER_HISTORY = record(
    events=buffer_of(EVENT), origin=ORDER_MEMORY, memories=buffer_of(record(fit="i8", memory=ORDER_MEMORY))
)

# For forecasts on the clock. `quotes` and `trades` decide the outcomes from `next_instant` on.
# The memories stand at the last instant that was scored, and have yet to take in `tops` and `provisional`.
ON_THE_CLOCK = record(
    taken_tops="i8",  # of the log's
    next_instant="i8",
    quotes=buffer_of(QUOTES),
    trades=buffer_of(record(time="i8", side="i1", aggressive="?")),
    top=TOP,
    book=BOOK_MEMORY,
    orders=ORDER_MEMORY,
    memory=HORIZON_MEMORY,
    tops=buffer_of(TOP),
    provisional=buffer_of(EVENT),
)

SESSION = record(
    day="i8",  # see market.day_number
    start="i8",
    open="i8",
    close="i8",
    end="i8",
    spans=buffer_of("i8", 2),  # the hours, without the breaks
    log=LOG,
    settling=SETTLING,
    pending=PENDING,
    orders=ORDER_HISTORY,
    provisional_orders=ORDER_HISTORY,
    on_the_clock=ON_THE_CLOCK,
    has_stored_fit="?",  # from its open, so that a warm-up has no use for it
    is_reached="?",  # settling has had its first tick,
    is_over="?",  # and has gone on to a later session
    is_unlabelled="?",  # settling has moved on since the last labelling,
    is_unscored="?",  # and labelling since the last scoring
    was_scored="?",  # at any time
    closes="?",  # the orders are all in, and that is news
    has_summary="?",  # it has been reported as closed
    wraps_up="?",  # its scores are to be reported
    oldest_known="i8",  # no forecast that is still to be labelled knew fewer provisional orders
    fits_needed_from="i8",  # no order, forecast or instant that is still to be scored is earlier
)

STOCK = record(
    arrived=buffer_of(TICK_ROW),  # not yet in settling
    followed="i8",  # so many of those have been through the forecast step,
    believed="i8",  # and so many have had their times judged
    levels=buffer_of(PRICE_LEVEL),  # of the books among those, and among the ticks that `reorder` holds
    reorder=REORDER,
    sessions=buffer_of(SESSION),  # from the one being scored to the one being forecast: mostly just one
    relayed=buffer_of(RELAYED),  # one, if it has related books
    scores=SCORES,
    latest=LATEST,
    warms_up="?",  # it is to be fitted on its first orders:
    report_at="i8",  # when a session has had so many
)

_NO_TOP = empty_book()["top"].copy()
_NO_SKEW = np.array([(NEVER, 0)], SKEW)


def begin_stock(stocks: np.ndarray, states: np.ndarray, settings: Settings) -> None:
    """Set up arrays of one STOCK and one FORECAST_STATE, for a stock that has had no tick."""
    for name in ("clock", "received", "pause_at"):
        states["tracker"][name] = NEVER
    stocks["reorder"]["clock"] = stocks["reorder"]["drained_to"] = NEVER
    begin_scores(stocks["scores"], settings)
    within = stocks["latest"]["within"]
    set_rows(within, np.zeros(len(settings.horizons), within["item"].dtype))


def new_sessions(day: Day, settings: Settings, top: np.ndarray | None) -> np.ndarray:
    """Return one SESSION. `top` is the one that its forecasts begin with, or None if it has no forecasts."""
    sessions = copied(_blank_session(day, settings.match_window))
    set_rows(sessions["spans"], np.array(day.session.edges).reshape(-1, 2))
    set_rows(sessions["settling"]["history"]["recent"]["tops"], _NO_TOP)
    set_rows(sessions["log"]["skews"], _NO_SKEW)
    if top is not None:
        set_rows(sessions["log"]["book"]["tops"], top)
        sessions["log"]["book"]["memory"] = no_book_memory(top)
        begin_on_the_clock(sessions["on_the_clock"], top)
    return sessions


def begin_on_the_clock(on_the_clock: np.ndarray, top: np.ndarray) -> None:
    on_the_clock["top"] = top
    on_the_clock["book"] = no_book_memory(top)
    on_the_clock["orders"] = no_order_memory()
    on_the_clock["memory"] = no_horizon_memory(top)


@lru_cache(16)
def _blank_session(day: Day, match_window: int) -> np.ndarray:
    """Return one SESSION with empty buffers, to be copied. A market's stocks all open at once."""
    sessions = np.zeros(1, SESSION)
    sessions["day"] = day_number(day.session.name)
    for name in ("start", "open", "close", "end"):
        sessions[name] = getattr(day.session, name)
    sessions["fits_needed_from"] = day.session.start
    sessions["pending"]["latest"] = -1
    sessions["orders"]["origin"] = sessions["provisional_orders"]["origin"] = no_order_memory()
    sessions["log"]["clock"] = sessions["log"]["received"] = NEVER
    sessions["on_the_clock"]["next_instant"] = NEVER

    settling = sessions["settling"]
    settling["uses_side"] = rule_of(day.market) in (FEED, BY_EVIDENCE)
    settling["by_price"] = day.market.signing != "quote"
    settling["lags"] = no_lags()
    settling["signer"] = new_signer(rule_of(day.market), match_window)
    for name in ("clock", "first_tick", "last_tick", "unsettled_from"):
        settling[name] = NEVER
    settling["gaps"]["undecided_from"] = FOREVER
    settling["history"]["book"] = empty_book()
    settling["history"]["recent"]["memory"] = no_book_memory(_NO_TOP)
    return sessions
