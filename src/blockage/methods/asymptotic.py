"""The law of light traffic, ⟨t⟩ → mean gap / P(N − 1 gaps sum to less than τ), for λτ ≪ 1.

Where gaps start as a power, that probability is taken to its leading power, which for Poisson
entries gives τ(N − 1)!/(λτ)ᴺ. Rare blockage is not enough: at N = 100 and λτ = 20 the law is nine
decades too low. So its error is the distance to the farther of two bounds on the true mean.
"""

import math

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import EPSILON, LOG_RANGE, TIE
from blockage.model.incomplete_gamma import gamma_below
from blockage.numerics.lattice import log_sum_below, sum_refusal
from blockage.numerics.poisson import log_poisson_at


def refusal(problem: Problem, observable: str) -> str | None:
    law, gaps = problem.law, problem.N - 1
    if problem.system.transit != "fixed" and not law.is_poisson:
        return "with random stays it needs Poisson entries"
    return None if law.gamma_shape else sum_refusal(law, gaps)


def cost(problem: Problem) -> float:
    return 3e-4 if problem.law.gamma_shape else 0.1


def solve(problem: Problem) -> dict[str, Estimate]:
    law, gaps = problem.law, problem.N - 1
    log_window, log_error = _log_window_chance(law, gaps)
    log_value = -(_log_leading_power(law, gaps) if law.onset else log_window)
    fewest, most = _log_bounds_on_exits(problem, log_window, log_error)

    def estimate(log_unit: float, added: int) -> Estimate:
        ends = np.logaddexp([fewest, most], math.log(added) if added else -math.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            distance = float(np.nan_to_num(np.abs(np.expm1(ends - log_value)), nan=np.inf).max())
        return Estimate.from_log(log_unit + log_value, distance + 8 * EPSILON * LOG_RANGE)

    return {"mean_time": estimate(math.log(law.mean), problem.N), "mean_exits": estimate(0, 0)}


def _log_leading_power(law: GapLaw, gaps: int) -> float:
    assert law.onset
    power, log_weight = law.onset
    each = log_weight + math.lgamma(power + 1) - power * math.log(law.scale)
    return gaps * each - math.lgamma(gaps * power + 1)


def _log_window_chance(law: GapLaw, gaps: int) -> tuple[float, float]:
    """ln P(so many gaps sum to less than τ), and its error."""
    if not (shape := law.gamma_shape):
        return log_sum_below(law, gaps)
    k, x = gaps * shape, law.tail_rate
    if (chance := float(gamma_below(k, np.array(x)))) > 1e-290:
        return math.log(chance), 1e-12
    # The first term of its series, whose later terms fall faster than a geometric one.
    first = k * math.log(x) - x - math.lgamma(k + 1)
    return first, -math.log1p(-x / (k + 1)) + 1e-12 * abs(first)


def _log_bounds_on_exits(problem: Problem, log_window: float, error: float) -> tuple[float, float]:
    """ln of a lower and an upper bound on the mean exits, from the chance p that a window blocks.

    Overlapping windows tend to pass together (Harris's inequality), so at least 1/p − 1 pass in the
    mean. Windows that share no gap are independent, so at most N − 1 times as many do. And a full
    channel that empties before the next entry starts afresh: if an entry does both with the chance
    q, that takes 1/q entries in the mean, and the blockage comes no later.
    """
    law, places = problem.law, problem.N - 1
    with np.errstate(divide="ignore"):
        logs = np.minimum([log_window + error, log_window - error], 0)
        fewest, odds = np.log(-np.expm1(logs)) - logs
        if problem.system.transit == "fixed":
            log_emptied = np.log(law.sf(1 - TIE * law.has_atoms))
            return fewest, min(odds + math.log(places), -logs[1] - log_emptied)
        # With random stays, the entry itself and each of the others stay for a mean time that is
        # τ and τ(1 + cv²)/2. Their sum bounds the wait for the channel to empty.
        x, wait = law.tail_rate, 1 + places * (1 + problem.stays.cv**2) / 2
        fewest = fewest + np.log(max(1 - problem.N * math.exp(min(-fewest, 1)), 0))
        return fewest, x * wait - float(log_poisson_at(places, x))
