"""What the compiled steps are given beside the stocks' state, and what they hand back. It is not saved."""

from typing import Any

from tickratio.engine.book import TICK, TOP
from tickratio.engine.buffers import append, buffer_of, rows
from tickratio.engine.compiled import helper, inline_helper
from tickratio.engine.core.rows import STOCK
from tickratio.engine.covariates.book_memory import BOOK_FEATURES, BOOK_MEMORY, WANTED
from tickratio.engine.covariates.order_memory import EVENT, ORDER_FEATURES, ORDER_MEMORY
from tickratio.engine.covariates.related import CONSOLIDATED
from tickratio.engine.covariates.scales import SCALES
from tickratio.engine.covariates.table import COLUMNS, COVARIATES
from tickratio.engine.forecast.step import FORECAST_STATE
from tickratio.engine.groups import MOST_BOOKS
from tickratio.engine.horizons.model import FIELDS, HORIZON_MODEL, HORIZON_WORK
from tickratio.engine.horizons.outcomes import QUOTES
from tickratio.engine.horizons.scoring import PUBLIC_ROW, RIVAL_FORECASTS
from tickratio.engine.models.linear import TERM
from tickratio.engine.orders.matching import ALIGNMENT_ROOM
from tickratio.engine.orders.order import ORDER
from tickratio.engine.records import PRICE_LEVEL, overlaid, record
from tickratio.engine.scoring.jumps import TYPICAL
from tickratio.engine.tick_batch import TICK_ROW

# The steps that a stock is due for: the bits of its place in `WORK.due`.
TO_FORECAST, TO_RENEW, TO_SETTLE, TO_LABEL, TO_SCORE = (1 << bit for bit in range(5))

# Why a stock needs Python. The request's `value` is in brackets.
PAUSED = 1  # its session, hours or fit change (the time)
IN_DOUBT = 2  # it has ticks whose times are in doubt
RENEWAL_PAUSED = 3  # a renewal of its horizons falls after such a change (the time)
EARLIER_SESSION = 4  # a tick has overtaken the first of a session (its time)
SETTLED = 5  # a session has closed, or has changed since (the day)
ORDERS_TO_FIT = 6  # a session may have the orders for a warm-up fit (the day)
FIT_USED = 7  # for the first time in a session (its key)
SCORED = 8  # as SETTLED, for its scores (the day)
NEXT_SESSION = 9  # its first session is done with
REQUEST = record(stock="i8", reason="i8", value="i8")

# A fit, as the kernels see it. Its buffers are borrowed from the `Fit`.
FIT = record(
    key="i8",
    first_order="i8",  # from when it predicts orders,
    first_forecast="i8",  # and makes forecasts. FOREVER if only forecasts that have gone out still need it
    in_python="?",
    is_used="?",  # in the session that is being scored
    scales=buffer_of(SCALES),
    at_order=buffer_of(TERM),
    published=buffer_of(TERM),
    horizons=buffer_of(HORIZON_MODEL),  # one for each of the run's. Its `horizon` is 0 if the fit lacks it
    typical=TYPICAL,
)

# What a stock has beside its state. Seconds are on the driver's clock.
TRANSIENT = record(
    fits=buffer_of(FIT),
    current_fit="i8",  # the place among them of the one that forecasts now, or -1
    has_failed="?",  # a plugin, so that nothing is predicted
    waits_from="i8",  # the first day that cannot be scored until a fit is made, or 0
    repeats="?",  # the forecast that stands is to go out
    has_forecast="?",  # one stands. Only sample.py keeps this
    taken_at="f8",  # when a tick was last taken. Negative until one is
    believed_until="i8",  # a jump up to this time, for once
    previewed_fit="i8",  # the key of the fit that the ticks in doubt were forecast with
    renew_at="f8",  # when the horizons are next sent anew, or 0,
    renewal="i8",  # and the exchange's time then
    silence="i8",  # to be settled after: its nanoseconds and one more, or 0
    finishes="?",  # the input is at its end
    first_chance="i8",  # the row of `WORK.chances` where its pending orders' and forecasts' begin
    waiting="i8",  # orders and forecasts, for a fit
    changes="i8",  # how often it has been scored
    book_key="i8",
    related=("i4", MOST_BOOKS - 1),  # the places of the other books of its group,
    related_count="i4",  # and how many they are
)

OPTIONS = record(
    **dict.fromkeys(("match_window", "lateness", "latency", "throttle", "settling_time"), "i8"),
    size_unit="f8",
    models="i8",
    rolling="i8",
    horizons=buffer_of("i8"),
    # The fields of core.Duties:
    **dict.fromkeys(("is_live", "publishes", "believes_clock", "lists_forecasts"), "?"),
    **dict.fromkeys(("keeps_for_refit", "describes_all"), "?"),
    renew_every="i8",
    clock_every="i8",
)

SCRATCH = record(
    tick=TICK,
    book=BOOK_FEATURES,
    orders=ORDER_FEATURES,
    x=overlaid(named=COVARIATES, matrix=("f8", (1, len(COLUMNS)))),
    horizon_x=HORIZON_WORK,
    rivals=RIVAL_FORECASTS,
    book_memory=BOOK_MEMORY,
    order_memory=ORDER_MEMORY,
    remembered_fit="i8",  # the key of the fit whose `order_memory` that is
    no_scales=SCALES,
    no_book=BOOK_FEATURES,
    alignment=ALIGNMENT_ROOM,
    ticks=buffer_of(TICK_ROW),
    wanted=buffer_of(WANTED),
    places=buffer_of("i8"),
    instants=buffer_of(QUOTES),
    span=buffer_of("i8", 2),
)

# The covariates of instants that Python has to evaluate. The PROBABILITIES go to `chances`, from that row.
FOR_PYTHON = record(
    instants=buffer_of(record(stock="i8", fit="i8", is_forecast="i8", chances="i8")),
    books=buffer_of(BOOK_FEATURES),
    orders=buffer_of(ORDER_FEATURES),
    x=buffer_of(COVARIATES),
)

# Under a throttle, `issued` can be later than when the forecast's last tick was `received`.
FORECAST_ROW = record(
    stock="i4",
    day="i4",
    fit="i8",
    issued="i8",
    received="i8",
    bid="i8",
    ask="i8",
    bid_size="f8",
    ask_size="f8",
)
# One for each of the run's horizons in turn. The first field is negative if the fit lacks that horizon.
WITHIN_ROW = record(stock="i8", time="i8", fit="i8", **dict.fromkeys(FIELDS, "f8"))
# `number` is the order's in its session, and `forecast_at` when the forecast that it met went out, or 0.
PREDICTION_ROW = record(stock="i4", day="i4", fit="i8", number="i8", forecast_at="i8", order=ORDER)

# The rows for the tables. `warms_up` says whether a warm-up fit may need it.
TABLE_ROWS = record(
    orders=buffer_of(
        record(stock="i4", day="i4", warms_up="?", order=ORDER, book=BOOK_FEATURES, met=BOOK_FEATURES)
    ),
    guesses=buffer_of(record(stock="i4", day="i4", warms_up="?", order=EVENT)),
    quotes=buffer_of(record(stock="i4", day="i4", warms_up="?", top=TOP)),
    related=buffer_of(record(stock="i4", day="i4", warms_up="?", quotes=CONSOLIDATED)),
    horizons=buffer_of(record(stock="i4", day="i4", fit="i8", row=PUBLIC_ROW)),
    predictions=buffer_of(PREDICTION_ROW),
    prediction_chances=buffer_of("f8", 3),  # for each: every model's at the order, then as published
    forecasts=buffer_of(FORECAST_ROW),
    forecast_chances=buffer_of("f8", 3),
)

WORK = record(
    stocks=buffer_of(STOCK),
    states=buffer_of(FORECAST_STATE),
    transients=buffer_of(TRANSIENT),
    due=buffer_of("u1"),
    turn=record(first="i8", end="i8"),  # the places of the stocks to be settled
    options=OPTIONS,
    scratch=SCRATCH,
    requests=buffer_of(REQUEST),
    for_python=FOR_PYTHON,
    chances=buffer_of("f8", 3),  # PROBABILITIES, with a row for each model at each instant
    issued=buffer_of(FORECAST_ROW),  # to go out at once
    within=buffer_of(WITHIN_ROW),
    tables=TABLE_ROWS,
    # The ticks that cannot be used, and their books' levels.
    late=buffer_of(TICK_ROW),
    strays=buffer_of(TICK_ROW),
    unused_levels=buffer_of(PRICE_LEVEL),
)


@inline_helper
def ask_python(requests: Any, stock: int, reason: int, value: int) -> None:
    request = append(requests)
    request.stock = stock
    request.reason = reason
    request.value = value


@inline_helper
def is_for_warm_up(work: Any, place: int, session: Any) -> bool:
    """Return whether a warm-up fit may need this session's rows."""
    return rows(work.stocks)[place].warms_up and not session.has_stored_fit


@helper
def place_of_fit(fits: Any, key: int) -> int:
    """Return the place of a fit in a buffer of them, or -1."""
    for place in range(fits.count):
        if rows(fits)[place].key == key:
            return place
    return -1
