"""Made-up sessions as the horizons take them: tops, provisional orders, settled orders and spans."""

from functools import cache

import numpy as np

from tickratio.engine.book import CROSSED, ONE_SIDED, TOP
from tickratio.engine.compiled import plain_kernel
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.covariates.scales import Scales
from tickratio.engine.horizons.fitting import fit_horizons
from tickratio.engine.horizons.instants import INSTANT, SessionTicks, Walk
from tickratio.engine.horizons.model import HorizonFit
from tickratio.engine.horizons.outcomes import Tape
from tickratio.engine.horizons.scores import no_horizon_sums
from tickratio.engine.horizons.scoring import RIVAL_FORECASTS, add_instant, forecast_by_rivals
from tickratio.engine.market import MILLISECOND, SECOND
from tickratio.engine.orders.order import ORDER
from tickratio.engine.records import NEVER, joined, record
from tickratio.engine.ticks import PRICE_SCALE

OPEN = 1_420_459_200 * SECOND
CENT = PRICE_SCALE // 100
LATENCY = 10 * MILLISECOND
SCALES = Scales(2.0 * CENT, 1.0, np.ones(1), np.full(2, 0.5))


@cache
def session(seed, seconds=1800, bursts=True, persistence=0.8, pause=None):
    """Orders that empty a queue move its price. Times are multiples of 10 ms, so that many are on an edge.

    Without `bursts` the orders are a Poisson stream. With a `persistence` of 0.5 their sides are coin tosses.
    """
    random, now, side, tops, provisional, orders = np.random.default_rng(seed), OPEN, 0, [], [], []
    best, queue = [1000 * CENT, 1002 * CENT], [3.0, 3.0]
    spans = OPEN + SECOND * np.array([0, *(pause or ()), seconds]).reshape(-1, 2)

    def show(state=0, hidden=0):
        gaps = [[CENT * (1 + size % 2)] * 4 for size in queue]
        tops.append((now, *best, *queue, gaps, 0, state, hidden != 0, hidden))

    show()
    while True:
        mean = (0.05 if random.random() < 0.7 else 1.0) if bursts else 0.3
        now += 10 * MILLISECOND * int(random.exponential(100 * mean) + (not bursts))
        action, size = random.random(), float(random.integers(1, 4))
        if now >= spans[-1, 1]:
            break
        if action < 0.4 and any(start <= now < end for start, end in spans):
            side = side if random.random() < persistence else 1 - side
            aggressive = size >= queue[side]
            orders.append((now, now, 0, size, *best, *queue, side, aggressive, 0, 0, 0))
            if size > 1:
                provisional.append((now, now, best[side], 1.0, side, queue[side] <= 1, False))
            provisional.append((now, now, best[side], size, side, aggressive, size > 1))
            queue[side] = 4.0 if aggressive else queue[side] - size
            best[side] += (2 * side - 1) * CENT * aggressive
        elif action > 0.98:
            show(CROSSED) if action > 0.99 else show(hidden=int(random.choice([-1, 1])))
            continue
        elif best[1] - best[0] > CENT * (1 + (action < 0.8)):
            quote = int(random.integers(2))
            best[quote], queue[quote] = best[quote] - (2 * quote - 1) * CENT, size
        else:
            quote = int(random.integers(2))
            queue[quote] = size if queue[quote] > 4 else queue[quote] + 1
        show()
    opening = np.zeros(1, TOP)
    opening["time"], opening["state"] = NEVER, ONE_SIDED
    every_top = joined([opening, np.array(tops, TOP)])
    return SessionTicks(lambda: [every_top], np.array(provisional, EVENT), np.array(orders, ORDER), spans)


def tops_of(ticks):
    return joined(list(ticks.tops()))


def until(ticks, time):
    """What had happened by then."""
    tops, provisional, orders = tops_of(ticks), ticks.provisional, ticks.orders
    return SessionTicks(
        lambda: [tops[tops["time"] <= time]],
        provisional[provisional["known_at"] <= time],
        orders[orders["time"] <= time],
        ticks.spans.clip(max=time + 1),
    )


def mirrored(ticks):
    """Buyers become sellers, and prices are turned over."""
    tops, provisional, orders = tops_of(ticks), ticks.provisional.copy(), ticks.orders.copy()
    for rows in (tops[1:], orders):
        rows["bid"], rows["ask"] = 2000 * CENT - rows["ask"], 2000 * CENT - rows["bid"]
        rows["bid_size"], rows["ask_size"] = rows["ask_size"].copy(), rows["bid_size"].copy()
    tops["gaps"], tops["hidden_sign"] = tops["gaps"][:, ::-1].copy(), -tops["hidden_sign"]
    provisional["price"] = 2000 * CENT - provisional["price"]
    provisional["side"], orders["side"] = 1 - provisional["side"], 1 - orders["side"]
    return SessionTicks(lambda: [tops], provisional, orders, ticks.spans)


@cache
def earlier_document(**options):
    document, warnings = fit_horizons([session(0, **options)], SCALES, [SECOND, 5 * SECOND], LATENCY)
    assert not warnings
    return document


def earlier_fit(**options):
    return HorizonFit(earlier_document(**options), SCALES)


FORECAST = record(time="i8", **{name: RIVAL_FORECASTS[name] for name in RIVAL_FORECASTS.names})


@plain_kernel
def forecast_all(models, x, forecasts):
    for row in range(len(x)):
        forecast_by_rivals(models[0], x[row], forecasts[row])


@plain_kernel
def score_all(sums, forecasts, outcomes):
    for row in range(len(forecasts)):
        add_instant(sums[0], forecasts[row].time, forecasts[row], outcomes[row])


def replayed(ticks, fit, size=50_000, horizon=SECOND):
    """The forecasts on the clock, their outcomes, and the sums."""
    walk, tape, sums, taken, made = Walk(), Tape(), no_horizon_sums(), [np.empty(0, INSTANT)], []
    for batch in ticks.batches(size):
        walk.add(batch)
        tape.add(batch)
        for instants, x in walk.instants(batch.clock, ticks.spans, fit.scales):
            taken.append(instants.copy())
            made.append(np.zeros(len(x), FORECAST))
            made[-1]["time"] = instants["time"]
            forecast_all(fit.models[horizon], x, made[-1])
    forecasts, outcomes = joined(made), tape.outcomes(joined(taken), fit.latency, horizon, ticks.spans)
    score_all(sums, forecasts, outcomes)
    return forecasts, outcomes, sums


def top_at(tops, time):
    return tops[np.flatnonzero(tops["time"] <= time)[-1]]
