"""The log-likelihood of a one-dimensional Hawkes process, maximised over mu and alpha at a given decay.

Let R_i = sum_{j < i} exp(-beta (t_i - t_j)) be the excitation at event i, and C its integral over the
window [0, T]. At the maximum mu T + alpha C = n, so one number is left, the share w = alpha C / n of
events that others trigger:

    log L = n log(n / T) - n + gain,    gain = sum_i log(1 + w (R_i T / C - 1))

The gain over a Poisson process is concave in w. `gaps` holds the n + 1 intervals between 0, the events
and T.
"""

import numpy as np

from tickratio.engine.compiled import vector_kernel
from tickratio.engine.estimators.vector_math import fill_exp, sum_of_logs

MOST_STEPS = 60
SCAN_TOLERANCE = 0.02
# A kernel spans a decade of time scales, so a peak between two scanned decays is not far above both.
PROMISING_SHARE = 0.85
PROMISING_MARGIN = 3.0


@vector_kernel
def decayed_mass(excitation: np.ndarray) -> float:
    """beta C: the n jumps, less what is left of them at T. It has a floor where rounding would swamp it."""
    count = len(excitation) - 1
    return max(count - excitation[count], 1e-9 * count)


@vector_kernel
def fill_excitation(gaps: np.ndarray, beta: float, excitation: np.ndarray) -> None:
    """R at each event, and last at T, by the recursion R_i = exp(-beta gap_i) (1 + R_{i-1})."""
    fill_exp(gaps, -beta, excitation)
    excitation[0] = level = 0.0
    for i in range(1, len(gaps)):
        level = excitation[i] * level + excitation[i]
        excitation[i] = level


@vector_kernel
def fill_moments(gaps: np.ndarray, beta: float, moments: np.ndarray) -> None:
    """Row m is sum_{j < i} (t_i - t_j)^m exp(-beta (t_i - t_j)): R, then -dR/dbeta, then d2R/dbeta2."""
    zeroth, first, second = moments[0], moments[1], moments[2]
    fill_exp(gaps, -beta, zeroth)
    zeroth[0] = first[0] = second[0] = level = aged = aged_twice = 0.0
    for i in range(1, len(gaps)):
        decay, gap = zeroth[i], gaps[i]
        level = decay * level + decay
        carried = decay * aged
        aged = carried + gap * level
        aged_twice = decay * aged_twice + gap * (carried + aged)
        zeroth[i], first[i], second[i] = level, aged, aged_twice


@vector_kernel
def best_share(
    excitation: np.ndarray, scale: float, share: float, tolerance: float, scratch: np.ndarray
) -> tuple[float, float]:
    """The best w and its gain, by Newton's method from `share`. `scale` is T / C."""
    count = len(excitation)
    total = 0.0
    for i in range(count):
        total += excitation[i]
    if total * scale <= count:
        return 0.0, 0.0  # The gain falls from w = 0 on.
    low, high = 0.0, 1.0
    if not low < share < high:
        share = 0.5
    last_step = slope = 0.0
    for _ in range(MOST_STEPS):
        slope = curvature = 0.0
        for i in range(count):
            surplus = excitation[i] * scale - 1.0
            term = surplus / (1.0 + share * surplus)
            slope += term
            curvature += term * term
        step = slope / curvature
        inside = low < share + step < high
        if inside and slope * step <= tolerance:
            last_step = step
            break
        low, high = (share, high) if slope > 0.0 else (low, share)
        share = share + step if inside else (low + high) / 2
    for i in range(count):  # apart from the sums: see `vector_kernel`
        scratch[i] = 1.0 + share * (excitation[i] * scale - 1.0)
    return share + last_step, sum_of_logs(scratch[:count]) + slope * last_step / 2


@vector_kernel
def scan_decays(gaps: np.ndarray, length: float, betas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best share and a close estimate of the gain at the decays that matter; -inf at the others.

    The scan starts with every fourth decay, and twice halves its stride beside the highest gains.
    """
    count, last = len(gaps) - 1, len(betas) - 1
    excitation, scratch = np.empty(count + 1), np.empty(count)
    shares, gains = np.zeros(len(betas)), np.full(len(betas), -np.inf)
    highest = 0.0
    for stride in (4, 2, 1):
        promising = PROMISING_SHARE * highest - PROMISING_MARGIN
        for k in range(0, last + 1, stride):
            before, after = max(k - stride, 0), min(k + stride, last)
            if stride < 4 and (gains[k] > -np.inf or max(gains[before], gains[after]) < promising):
                continue
            fill_excitation(gaps, betas[k], excitation)
            scale = length * betas[k] / decayed_mass(excitation)
            guess = (shares[before] + shares[after]) / 2 if stride < 4 else shares[before]
            shares[k], gains[k] = best_share(excitation[:count], scale, guess, SCAN_TOLERANCE, scratch)
            highest = max(highest, gains[k])
    return shares, gains


@vector_kernel
def derivatives(moments: np.ndarray, mu: float, alpha: float, beta: float) -> tuple[float, np.ndarray]:
    """The slope of log L in beta, and minus its Hessian in (mu, alpha, beta)."""
    count = moments.shape[1] - 1
    zeroth, first, second = moments[0], moments[1], moments[2]
    mu_mu = mu_alpha = mu_beta = alpha_alpha = alpha_beta = beta_beta = aged = aged_twice = 0.0
    for i in range(count):
        by_mu = 1.0 / (mu + alpha * zeroth[i])
        by_alpha, by_age = zeroth[i] * by_mu, first[i] * by_mu
        mu_mu += by_mu * by_mu
        mu_alpha += by_mu * by_alpha
        mu_beta += by_mu * by_age
        alpha_alpha += by_alpha * by_alpha
        alpha_beta += by_alpha * by_age
        beta_beta += by_age * by_age
        aged += by_age
        aged_twice += second[i] * by_mu
    integral = decayed_mass(zeroth) / beta
    integral_slope = (first[count] - integral) / beta
    integral_bend = -(second[count] + 2.0 * integral_slope) / beta
    information = np.empty((3, 3))
    information[0, 0], information[1, 1] = mu_mu, alpha_alpha
    information[0, 1] = information[1, 0] = mu_alpha
    information[0, 2] = information[2, 0] = -alpha * mu_beta
    information[1, 2] = information[2, 1] = aged + integral_slope - alpha * alpha_beta
    information[2, 2] = alpha * (alpha * beta_beta - aged_twice + integral_bend)
    return -alpha * (aged + integral_slope), information
