"""Refusal with Poisson entries: the formulas of Erlang and Engset, with and without truncation.

Without a limit the count inside is Poisson, or binomial for a finite number of sources, whatever
the law of the stays. Under `refuse_and_count` it stays so, and the shares are its upper tail. Under
`refuse` it is the same law cut off at the c = N − 1 places (Erlang 1917, Engset 1918; Sevastyanov
1957 for any stays). An entry of one of M sources sees the count that the other M − 1 would make.
"""

import math

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.model.floats import Array


def refusal(problem: Problem, observable: str) -> str | None:
    if problem.family != "steady" and not _chance_of_another_entry(problem) <= 0.01:
        return "the light-traffic approximation needs far less than one entry in τ"
    return None


def cost(problem: Problem) -> float:
    return 3e-4 + 2e-7 * problem.N


def solve(problem: Problem) -> dict[str, Estimate]:
    if problem.family != "steady":
        return _in_light_traffic(problem)
    load, sources = 1 / problem.law.mean, problem.system.sources
    log_odds, error = _log_odds_of_room(problem, 1)
    full = (log_odds, error) if math.isinf(sources) else _log_odds_of_room(problem, 0)
    # A source's entries are ignored while it is inside. Little's law gives that share of time.
    log_let_in = -np.logaddexp(0, -log_odds)
    staying = 1 if problem.system.when_full == "refuse_and_count" else math.exp(log_let_in)
    log_offered = math.log(load) - math.log1p(staying * load / sources)
    return {
        "refused_share": share_against(log_odds, error),
        "full_share": share_against(*full),
        "throughput": Estimate.from_log(log_offered + log_let_in, 2 * error),
    }


def share_against(log_odds: float, error: float) -> Estimate:
    """1/(1 + odds), which is exactly 0 if the odds are infinite."""
    if log_odds == math.inf:
        return Estimate.of(0, 0)
    return Estimate.from_log(-float(np.logaddexp(0, log_odds)), error)


def _log_odds_of_room(problem: Problem, absent: int) -> tuple[float, float]:
    """ln P(fewer than c inside)/P(c or more) with `absent` sources left out, and its error."""
    places, sources = problem.N - 1, problem.system.sources - absent
    if sources < places:
        return math.inf, 0.0
    below, error = log_sum_of_products(-log_ratios(problem, np.arange(places, 0, -1), absent))
    if problem.system.when_full != "refuse_and_count":
        return below, error
    # If the terms are not yet negligible this far above c, the channel has room with a chance below
    # the range of a float.
    last = min(sources, places + 4000 + int(120 * math.sqrt(places)))
    ratios = log_ratios(problem, np.arange(places + 1, last + 1), absent)
    above, above_error = log_sum_of_products(ratios)
    log_tail = float(np.logaddexp(0, above))
    if last < sources and ratios.sum() - log_tail > -60:
        return -math.inf, error
    return below - log_tail, error + above_error


def log_ratios(problem: Problem, counts: Array, absent: int = 0) -> Array:
    """ln P(k inside)/P(k − 1 inside) for each count k, in a channel without a limit."""
    load, sources, k = 1 / WIDE(problem.law.mean), problem.system.sources, counts.astype(WIDE)
    outside = 1 if math.isinf(sources) else (sources - absent - k + 1) / sources
    return np.asarray(np.log(load * outside / k))


# A million terms gather roundings, so they are summed in the machine's widest float.
WIDE = np.longdouble
WIDE_EPSILON = float(np.finfo(WIDE).eps)


def log_sum_of_products(log_ratios: Array) -> tuple[float, float]:
    """ln(r₁ + r₁r₂ + r₁r₂r₃ + …) from the ln rᵢ, and the error that rounding leaves in it."""
    if not len(log_ratios):
        return -math.inf, 0.0
    logs = np.cumsum(log_ratios, dtype=WIDE)
    largest = logs.max()
    terms = np.exp((logs - largest).astype(float))
    rounding = WIDE_EPSILON * np.cumsum(np.abs(logs) + 2 * np.abs(log_ratios) + 4)
    log_sum = float(largest) + math.log(terms.sum())
    return log_sum, float(terms @ rounding / terms.sum()) + 8 * math.ulp(abs(log_sum) + 4)


def _in_light_traffic(problem: Problem) -> dict[str, Estimate]:
    """The first blockage of sources that are seldom inside, from Engset's rate of refusals.

    Each refusal is a first blockage unless another came earlier in the same busy period. Seen
    backwards in time, that needs one more entry before the N − 1 inside have left, and the chance
    of that is the error.
    """
    load, sources, N = 1 / problem.law.mean, problem.system.sources, problem.N
    log_odds, rounding = _log_odds_of_room(problem, 0)
    log_refusals = math.log(load * (sources - N + 1) / sources) - float(np.logaddexp(0, log_odds))
    error = _chance_of_another_entry(problem) + rounding
    # No entry is ignored but those of a source that is inside.
    log_exits = math.log(load / (1 + load / sources)) - log_refusals
    return {
        "decay_rate": Estimate.from_log(log_refusals, error),
        # The N that block are not among the exits, and time passes while they gather.
        "mean_time": Estimate.from_log(-log_refusals, 2 * error),
        "mean_exits": Estimate.from_log(log_exits, 2 * error + N * math.exp(-log_exits)),
    }


def _chance_of_another_entry(problem: Problem) -> float:
    """The load times an upper sum for the mean of the longest of N − 1 residual stays."""
    ages = np.append(0, np.geomspace(1e-3, 1e12, 1500))
    outlasting = np.clip(1 - problem.stays.capped_mean(ages), 0, 1)
    some_left = np.minimum((problem.N - 1) * np.where(outlasting > 1e-15, outlasting, 0), 1)
    return float(some_left[:-1] @ np.diff(ages)) / problem.law.mean
