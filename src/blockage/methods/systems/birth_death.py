"""One channel with Poisson entries and exponential stays, whose count is a birth–death chain.

With k of M sources inside, the count rises at the rate x(M − k)/M and falls at the rate k. Its
first-passage sums have no negative term, so they keep their digits however rare blockage is.

Without sources there is also the long-time law A exp(−γt) of survival, at any N. The blocking time
is a sum of N exponential times. Their rates are the roots of θ G(θ) = 1, with
G(θ) = Σ C(N, j) (1 − θ)(2 − θ)…(j − 1 − θ) / xʲ. The least is γ, and the k-th exceeds k − 1.
"""

import math

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.systems.refusal.erlang import WIDE, WIDE_EPSILON, log_ratios
from blockage.methods.systems.takacs import log_terms
from blockage.model.floats import EPSILON, LOG_RANGE, Array

# The series serves up to this γ. The other rates then fade at least as exp(−_FADING t).
_MOST_DECAY = 0.5
_FADING = 0.9
_SETTLING = 25


def refusal(problem: Problem, observable: str) -> str | None:
    N = problem.N
    if problem.family != "curves":
        return None
    if problem.first_time >= _SETTLING + math.log(N) and 1 / problem.law.mean <= N - math.sqrt(N):
        return None
    return f"its long-time law needs t ≥ ({_SETTLING} + ln N)τ and λτ ≤ N − √N"


def cost(problem: Problem) -> float:
    return 1e-3 + (5e-6 if problem.system.sources < math.inf else 5e-7) * problem.N


def solve(problem: Problem) -> dict[str, Estimate]:
    return (_first_passage if problem.system.sources < math.inf else _long_time_law)(problem)


def _long_time_law(problem: Problem) -> dict[str, Estimate]:
    N, x, t = problem.N, 1 / problem.law.mean, problem.t
    if _series(N, x, _MOST_DECAY)[0] + math.log(_MOST_DECAY) < 0:
        if problem.family == "curves":
            raise ArithmeticError("the long-time law was asked for at too high a load")
        return {"decay_rate": _least_eigenvalue(np.full(N, x))}
    log_decay, slope, error = _least_root(N, x)
    if problem.family == "decay":
        return {"decay_rate": Estimate.from_log(log_decay, error)}
    started = t > 0
    with np.errstate(divide="ignore"):
        # γ may be below the smallest float where γt is not.
        fall = np.exp(np.minimum(log_decay + np.log(t), LOG_RANGE))
    decay = math.exp(log_decay)
    # A = 1/(1 + γ G′/G), so the law is that of a start delayed by about −G′/G.
    delay = -math.log1p(decay * slope) / decay if decay > EPSILON else -slope
    fall *= np.where(started, 1 - delay / np.where(started, t, 1), 0)
    survival = np.exp(-fall)
    faded = np.exp(_FADING * (math.log(N) - t)) / (1 - _FADING) / _FADING * started
    miss = 2 * error * fall * survival + decay * faded
    return {
        "survival": Estimate.of_positive(survival, miss, True),
        "blocked": Estimate.of_positive(-np.expm1(-fall), miss, started),
        "blocking_density": Estimate.of_positive(
            decay * survival * started, decay * (miss + error * survival + faded) * started, started
        ),
    }


def _series(N: int, x: float, rate: float) -> tuple[float, float, float]:
    """ln G(rate), its slope, and its rounding."""
    j = np.arange(1.0, N)
    logs, rounding = log_terms(np.log(np.append(N, (N - j) / (j + 1) * (j - rate)) / x))
    terms = np.exp(logs - logs.max())
    total = terms.sum()
    slope = -terms[1:] @ np.cumsum(1 / (j - rate)) / total
    return logs.max() + math.log(total), slope, terms @ rounding / total


def _least_root(N: int, x: float) -> tuple[float, float, float]:
    """ln γ, the slope of ln G there, and their error. Newton's method rises to it from 1/G(0)."""
    log_rate = -_series(N, x, 0)[0]
    for _ in range(60):
        rate = math.exp(log_rate)
        log_series, slope, rounding = _series(N, x, rate)
        step = -(log_rate + log_series) / (1 + rate * slope)
        if abs(step) <= 4 * rounding / (1 + rate * slope):
            return log_rate + step, slope, 16 * rounding / (1 + rate * slope) ** 2
        log_rate = min(log_rate + step, math.log(_MOST_DECAY))
    raise ArithmeticError("Newton's method for the decay rate did not converge")


def _first_passage(problem: Problem) -> dict[str, Estimate]:
    counts = np.arange(problem.N)
    ratios = log_ratios(problem, counts + 1)
    log_weights = np.cumsum(np.append(0, ratios[:-1]))
    log_rising = ratios + np.log(counts + 1, dtype=WIDE)
    rounding = 8 * WIDE_EPSILON * float((np.abs(log_weights) + 4).sum()) + 4 * EPSILON * LOG_RANGE

    def log_totals(log_reward: Array | float) -> Array:
        """From each count, ln of the mean of a reward per unit time, summed until blockage."""
        below = np.logaddexp.accumulate(log_weights + log_reward)
        return np.logaddexp.accumulate((below - log_weights - log_rising)[::-1])[::-1]

    times = log_totals(0)
    if problem.family == "means":
        exits = log_totals(np.append(-np.inf, np.log(counts[1:], dtype=WIDE)))
        return {
            "mean_time": Estimate.from_log(float(times[0]), rounding),
            "mean_exits": Estimate.from_log(float(exits[0]), rounding),
        }
    if times[0] < math.log(100):
        return {"decay_rate": _least_eigenvalue(np.exp(log_rising.astype(float)))}
    # Inverse iteration, which here gains two digits a step. The least and the largest growth of an
    # element bracket 1/γ (Collatz–Wielandt).
    for _ in range(10):
        start = times - times[0]
        times = log_totals(start)
        low, high = float((times - start).min()), float((times - start).max())
        if high - low < rounding:
            break
    return {"decay_rate": Estimate.from_log(-(low + high) / 2, high - low + rounding)}


def _least_eigenvalue(rising: Array) -> Estimate:
    """The decay rate, if not small, of a count k that rises at these rates and falls at k."""
    from scipy.linalg import eigvalsh_tridiagonal

    counts = np.arange(len(rising))
    neighbours = np.sqrt(rising[:-1] * counts[1:])
    (least,) = eigvalsh_tridiagonal(rising + counts, neighbours, "i", (0, 0))
    return Estimate.of(least, 40 * EPSILON * (rising[0] + len(rising)))
