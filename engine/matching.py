"""Matches unsigned trades to the book's decreases (Muni Toke, 2016).

Trades and book changes come on different clocks, but each in its true order. So the matcher looks for the
best alignment that keeps both sequences in order, and weighs each pair by how usual its lag has been.
It settles the decreases one short step of book time after another, each once a whole window has passed.
"""

import math

import numpy as np

from tickratio.engine.compiled import inline_kernel, kernel
from tickratio.engine.market import MILLISECOND
from tickratio.engine.records import FILL, append

LAG_BINS = 40  # on each side of zero; two for each doubling of the lag in milliseconds
PRIOR_MATCHES = 0.5  # in each bin, so that at first a short lag is likelier than a long one
FULL_BIN = 500  # matches; then all bins are halved, so that the learnt lag can drift

# Log odds, which are added to the log density of a pair's lag.
MATCH_BONUS = 10.0
RUN_BONUS = 4.0  # for each further trade that one decrease explains
DEPTH_PENALTY = 6.0  # for a decrease behind a better level

# Bounds on one alignment, which keep a flood of ticks from stalling the stream.
MAX_TRADES, MAX_DECREASES, MAX_RUN = 1024, 2048, 100


class Matcher:
    def __init__(self, window: int) -> None:
        self.window = window
        self.step = max(window // 8, MILLISECOND)
        self.trades = np.empty(0, FILL)
        self.decreases = np.empty(0, FILL)
        self.lags = np.zeros(2 * LAG_BINS + 1)  # matches in each bin of trade time less book time

    def due(self, time: np.ndarray) -> np.ndarray:
        """When the decreases at these times are settled."""
        return (time // self.step + 1) * self.step + self.window

    def match(self, trades: np.ndarray, decreases: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """The fills settled once every tick before `horizon` is in, and the times of trades given up on."""
        trades, decreases = append(self.trades, trades), append(self.decreases, decreases)
        self.lags = self.lags.copy()
        fills, unmatched, trades_done, decreases_done = _match(
            trades, decreases, self.lags, self.window, self.step, horizon
        )
        self.trades, self.decreases = trades[trades_done:].copy(), decreases[decreases_done:].copy()
        return fills, unmatched

    def usual_lag(self) -> float | None:
        """The median of trade time less book time, in milliseconds, to the width of a bin."""
        passed = self.lags.cumsum()
        if not passed[-1]:
            return None
        middle = int(passed.searchsorted(passed[-1] / 2))
        within = 1 - (passed[middle] - passed[-1] / 2) / self.lags[middle]
        position = middle - LAG_BINS + within - 0.5
        return round(math.copysign(2 ** (abs(position) / 2) - 1, position), 1)


@kernel
def _match(
    trades: np.ndarray, decreases: np.ndarray, lags: np.ndarray, window: int, step: int, horizon: int
) -> tuple[np.ndarray, np.ndarray, int, int]:
    fills = np.empty(len(trades), decreases.dtype)
    matched = np.zeros(len(trades), np.bool_)
    picked = np.empty(MAX_DECREASES, np.int64)
    count = trade = first = 0
    while first < len(decreases):
        step_end = (decreases[first].time // step + 1) * step
        if step_end + window > horizon:
            break
        while trade < len(trades) and trades[trade].time < decreases[first].time - window:
            trade += 1
        last_trade = trade
        while (
            last_trade < min(len(trades), trade + MAX_TRADES) and trades[last_trade].time < step_end + window
        ):
            last_trade += 1
        if last_trade > trade and _at_traded_price(decreases[first], trades, trade, last_trade):
            rivals = _pick(decreases, first, step_end + window, trades, trade, last_trade, picked)
            start = trade
            for begin, end, index in _align(
                trades[start:last_trade], decreases, picked[:rivals], lags, window
            ):
                if decreases[index].time >= step_end:
                    break
                fills[count] = decreases[index]
                fills[count].trades = end - begin
                count += 1
                trade = start + end
                matched[start + begin : trade] = True
                _learn(lags, trades[start + begin].time - decreases[index].time)
            while first < len(decreases) and decreases[first].time < step_end:
                first += 1
        else:
            first += 1
    unsettled_from = (horizon - window) // step * step
    while trade < len(trades) and trades[trade].time < unsettled_from - window:
        trade += 1
    unmatched = np.array([trades[i].time for i in range(trade) if not matched[i]], np.int64)
    return fills[:count], unmatched, trade, first


@inline_kernel
def _at_traded_price(decrease: np.record, trades: np.ndarray, first: int, last: int) -> bool:
    found = False
    for i in range(first, last):
        found |= trades[i].price == decrease.price
    return found


@inline_kernel
def _pick(
    decreases: np.ndarray,
    first: int,
    until: int,
    trades: np.ndarray,
    trade: int,
    last: int,
    picked: np.ndarray,
) -> int:
    """Lists the decreases that could take part in an alignment with these trades."""
    count = 0
    while first < len(decreases) and decreases[first].time < until and count < len(picked):
        picked[count] = first
        count += _at_traded_price(decreases[first], trades, trade, last)
        first += 1
    return count


@kernel
def _align(
    trades: np.ndarray, decreases: np.ndarray, picked: np.ndarray, lags: np.ndarray, window: int
) -> np.ndarray:
    """The best order-keeping alignment, as rows of (first trade, last trade + 1, decrease)."""
    # best[i, j] is the best total over the first i trades and j decreases; run[i, j] trades end it, if any.
    best = np.zeros((len(trades) + 1, len(picked) + 1))
    run = np.zeros(best.shape, np.int8)
    matches = lags.sum() + PRIOR_MATCHES * len(lags)
    for i in range(1, len(trades) + 1):
        for j in range(1, len(picked) + 1):
            best[i, j] = max(best[i - 1, j], best[i, j - 1])
            decrease = decreases[picked[j - 1]]
            length = _run_length(trades, i, decrease, window)
            if length:
                odds = _log_density(lags, matches, trades[i - length].time - decrease.time) + MATCH_BONUS
                odds += RUN_BONUS * (length - 1) - DEPTH_PENALTY * (decrease.depth > 0)
                # Always above zero: any pair within the window beats leaving both out.
                total = best[i - length, j - 1] + (odds if odds > 1 else math.exp(odds - 1))
                if total > best[i, j] + 1e-12:
                    best[i, j], run[i, j] = total, length
    i, j = len(trades), len(picked)
    pairs = np.empty((min(i, j), 3), np.int64)
    row = len(pairs)
    while i and j:
        if run[i, j]:
            row -= 1
            pairs[row, 0], pairs[row, 1], pairs[row, 2] = i - run[i, j], i, picked[j - 1]
            i, j = i - run[i, j], j - 1
        elif best[i - 1, j] > best[i, j - 1]:
            i -= 1
        else:
            j -= 1
    return pairs[row:]


@inline_kernel
def _run_length(trades: np.ndarray, end: int, decrease: np.record, window: int) -> int:
    """How many consecutive trades, the last just before `end`, add up to the decrease. 0 if none do."""
    length, missing, rounding = 0, decrease.size, 1e-7 * decrease.size
    while missing > rounding and length < min(end, MAX_RUN):
        trade = trades[end - 1 - length]
        if trade.price != decrease.price or abs(trade.time - decrease.time) > window:
            break
        length, missing = length + 1, missing - trade.size
    return length if abs(missing) <= rounding else 0


@inline_kernel
def _bin(lag: int) -> int:
    distance = min(int(2 * math.log2(1 + abs(lag) / MILLISECOND) + 0.5), LAG_BINS)
    return LAG_BINS + (distance if lag > 0 else -distance)


@inline_kernel
def _log_density(lags: np.ndarray, matches: float, lag: int) -> float:
    width = 0.35 * (1 + abs(lag) / MILLISECOND)  # of the bin, in milliseconds
    return math.log((lags[_bin(lag)] + PRIOR_MATCHES) / (matches * width))


@inline_kernel
def _learn(lags: np.ndarray, lag: int) -> None:
    lags[_bin(lag)] += 1
    if lags[_bin(lag)] > FULL_BIN:
        lags *= 0.5
