"""The true parameters of a simulated stock.

A fit estimates each of Z4 to Z9 as a Hawkes process of its own, which the streams of a marked ratio model
are only roughly. Arbitrary Hawkes parameters would therefore not be found again, and the ratios would be
fitted on other covariates than the true ones. So they are set to a fixed point: simulate with them, fit the
six streams, and take the fits as the new parameters, until the fits return what generated them.
"""

import math
from dataclasses import dataclass, replace
from string import ascii_uppercase
from typing import Any

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.replay.simulation.book import (
    ANY_MARK,
    COVARIATES,
    FIRST_HAWKES,
    HAWKES,
    STREAMS,
    TICK,
    Liquidity,
    Tape,
    order_times,
    run_session,
)

MODEL = "marked-14689-146-146"
# In the order of SIDE_RATIO, SELL_RATIO and BUY_RATIO. Each stock scatters around these slopes.
TYPICAL_SLOPES = {
    "side": {1: 1.8, 4: -0.08, 6: 0.08, 8: -0.25, 9: 0.25},
    "sell": {1: -2.2, 4: 0.14, 6: -0.08},
    "buy": {1: 2.2, 4: -0.08, 6: 0.14},
}
QUIET_LOG_ODDS = (0.0, -0.65, -0.65)  # of each ratio, in a balanced book long after the last order
# With `independent`: the chance of a buy, and the chances that a sell and a buy are aggressive.
INDEPENDENT_CHANCES = (0.6, 0.45, 0.3)
PILOT_ORDERS = (5_000, 5_000, 10_000, 40_000)  # one round of the fixed point each
EM_STEPS = 20


@dataclass(frozen=True)
class Stock:
    symbol: str
    levels: int
    coefficients: np.ndarray  # (3 ratios, Z0 to Z9)
    hawkes: np.ndarray  # HAWKES, for Z4 to Z9
    branching: float  # of the order times, whatever their class
    decay: float  # of the order times, per second
    liquidity: Liquidity
    trade_lag: int  # milliseconds by which trades print after the book; negative if before

    def session(self, orders: int, span: int, rng: np.random.Generator) -> Tape:
        """A session of `span` milliseconds, from an empty state."""
        times = order_times(orders, span, self.branching, self.decay, rng)
        return run_session(times, self.coefficients, self.hawkes, self.liquidity, self.levels, rng)

    def parameters(self) -> dict[str, Any]:
        """The stock's entry in simulation.json."""
        return {
            "ratios": {
                name: {f"Z{j}": float(row[j]) for j in (0, *slopes)}
                for (name, slopes), row in zip(TYPICAL_SLOPES.items(), self.coefficients, strict=True)
            },
            "hawkes": {
                f"Z{j}": dict(zip(("mu", "alpha", "beta"), stream.tolist(), strict=True))
                for j, stream in enumerate(self.hawkes, FIRST_HAWKES)
            },
            "order_times": {"branching": self.branching, "decay": self.decay},
            "tick_size": TICK / 1000,
            "trade_lag_ms": self.trade_lag,
        }


def symbol_of(index: int) -> str:
    """SIMA.PA to SIMZ.PA, then SIMAA.PA and so on."""
    letters = ""
    while index >= 0:
        letters = ascii_uppercase[index % 26] + letters
        index = index // 26 - 1
    return f"SIM{letters}.PA"


def draw_stock(symbol: str, rate: float, levels: int, independent: bool, rng: np.random.Generator) -> Stock:
    """A stock that trades `rate` orders a second."""
    branching = round(rng.uniform(0.45, 0.6), 2)
    decay = float(round(rng.uniform(60, 220)))
    quiet_rates = [rate * (1 - branching) / (2 if mark == ANY_MARK else 4) for _, mark in STREAMS]
    stock = Stock(
        symbol,
        levels,
        _independent_coefficients() if independent else _draw_coefficients(np.log(quiet_rates), rng),
        np.array([(mu, 0.4 * decay, decay) for mu in quiet_rates], HAWKES),
        branching,
        decay,
        Liquidity(TICK * int(rng.integers(2_000, 12_000)), rng.uniform(200, 900), rng.uniform(0.04, 0.3)),
        int(rng.choice([-1, 1], p=[0.3, 0.7]) * rng.integers(4, 20)),
    )
    for orders in PILOT_ORDERS:
        span = round(1000 * orders / rate)
        pilot = stock.session(orders, span, rng).orders
        stock = replace(stock, hawkes=_fit_streams(pilot, span / 1000, stock.hawkes))
    return stock


def _draw_coefficients(quiet_log_rates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    coefficients = np.zeros((len(TYPICAL_SLOPES), COVARIATES))
    strength = rng.uniform(0.8, 1.25)
    for row, slopes, quiet in zip(coefficients, TYPICAL_SLOPES.values(), QUIET_LOG_ODDS, strict=True):
        for j, slope in slopes.items():
            row[j] = strength * slope * rng.uniform(0.85, 1.15)
        row[0] = quiet + rng.uniform(-0.2, 0.2) - row[FIRST_HAWKES:] @ quiet_log_rates
    return coefficients.round(3)


def _independent_coefficients() -> np.ndarray:
    coefficients = np.zeros((len(TYPICAL_SLOPES), COVARIATES))
    coefficients[:, 0] = [math.log(chance / (1 - chance)) for chance in INDEPENDENT_CHANCES]
    return coefficients


def _fit_streams(orders: np.ndarray, span: float, start: np.ndarray) -> np.ndarray:
    fits = []
    for (side, mark), parameters in zip(STREAMS, start.tolist(), strict=True):
        chosen = (orders["side"] == side) & ((orders["aggressive"] == mark) | (mark == ANY_MARK))
        gaps = np.diff(orders["time"][chosen]) / 1000
        for _ in range(EM_STEPS):
            parameters = _em_step(gaps, span, *parameters)
        fits.append(tuple(float(f"{value:.4g}") for value in parameters))
    return np.array(fits, HAWKES)


@kernel
def _em_step(
    gaps: np.ndarray, span: float, mu: float, alpha: float, beta: float
) -> tuple[float, float, float]:
    """Share each event between the baseline and the earlier events, and re-estimate from the shares."""
    decayed = aged = 0.0  # sums over earlier events of exp(-beta age), and of age * exp(-beta age)
    children = delays = 0.0
    for gap in gaps:
        decay = math.exp(-beta * gap)
        aged = decay * (aged + gap * (decayed + 1))
        decayed = decay * (decayed + 1)
        intensity = mu + alpha * decayed
        children += alpha * decayed / intensity
        delays += alpha * aged / intensity
    events = len(gaps) + 1
    beta = children / delays
    return (events - children) / span, beta * children / events, beta
