"""Refusal with a fixed stay and any gaps: the two kinds of dead time in a counter.

`refuse` with one place is non-paralyzable. Each entry that gets in is followed by U others within τ
on average, where U is the renewal function. So 1 + U entries make a cycle, of which one gets in.

`refuse_and_count` is paralyzable. An entry is refused if the c = N − 1 gaps before it sum to less
than τ. The channel is full at a random moment if the time since the last entry and the c − 1 gaps
before that do.
"""

import math

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.systems.reopening.next_entry import mean_wait
from blockage.model.floats import EPSILON, TIE, TINY
from blockage.model.incomplete_gamma import gamma_above, gamma_below
from blockage.numerics.lattice import log_sum_below, log_time_covered, sum_refusal


def refusal(problem: Problem, observable: str) -> str | None:
    law = problem.law
    if math.isinf(law.mean):
        return "with an infinite mean gap there is no long run"
    needs_sums = problem.system.when_full == "refuse_and_count" and not law.gamma_shape
    return sum_refusal(law, problem.N - 1) if needs_sums else None


def cost(problem: Problem) -> float:
    return 1e-3 if problem.law.gamma_shape else 0.1


def solve(problem: Problem) -> dict[str, Estimate]:
    return (_non_paralyzable if problem.system.when_full == "refuse" else _paralyzable)(problem)


def _non_paralyzable(problem: Problem) -> dict[str, Estimate]:
    followers, error = _renewal_function(problem)
    # Those from the source that is inside are ignored, and not refused.
    others = 1 - 1 / problem.system.sources
    refused, least = others * followers, max(followers - error, 0)
    throughput = 1 / problem.law.mean / (1 + followers)
    in_use = Estimate.of(throughput, throughput * error / (1 + least))
    share = Estimate.of(refused / (1 + refused), others * error / (1 + others * least) ** 2)
    return {
        "refused_share": share if followers else Estimate.from_log(-math.inf, 0),
        "full_share": in_use,
        "throughput": in_use,
    }


def _renewal_function(problem: Problem) -> tuple[float, float]:
    """The mean number of entries strictly within τ after an entry, and its error."""
    law = problem.law
    wait, wait_error = mean_wait(law, 1.0)
    value = (1 + wait) / law.mean - 1
    error = wait_error / law.mean + 4 * EPSILON * (1 + value)
    # That difference loses a tiny U, which the chance of a single short gap then brackets.
    short = float(law.cdf(1 - TIE * law.has_atoms))
    if short < 0.5 and (reach := short**2 / (1 - short) / 2) < error:
        return short + reach, reach + 1e-13 * short
    return value, error


def _paralyzable(problem: Problem) -> dict[str, Estimate]:
    law, places, rate = problem.law, problem.N - 1, 1 / problem.law.mean
    if law.gamma_shape:
        return _for_gamma_gaps(law.gamma_shape, 1 / law.scale, places)
    log_refused, error = log_sum_below(law, places)
    log_refused, found = min(log_refused, 0), {}
    found["refused_share"] = Estimate.from_log(log_refused, math.expm1(error))
    unknown = EPSILON + law.accuracy
    if log_refused > -math.inf:
        unknown += math.exp(min(log_refused + error, 0)) * -math.expm1(-error)
    found["throughput"] = Estimate.of(-rate * math.expm1(log_refused), rate * unknown)
    if "full_share" in problem.observables:
        log_time, error = log_time_covered(law, places)
        never = (places - 1) * law.smallest >= 1
        full = Estimate.from_log(min(log_time + math.log(rate), 0), math.expm1(error))
        found["full_share"] = Estimate.of(0, 0) if never else full
    return found


def _for_gamma_gaps(shape: float, z: float, places: int) -> dict[str, Estimate]:
    """A sum of gamma gaps is gamma too. `z` is τ over their scale."""
    rate = z / shape

    def rounded(value: float, size: float) -> Estimate:
        if value < TINY / EPSILON:
            return Estimate.from_log(-math.inf, 0)
        return Estimate.of(value, size * (1e-13 + 20 * EPSILON * math.sqrt(z)) * gain(value))

    def gain(value: float) -> float:
        return 1 + abs(math.log(value)) / 10

    def shortfall(gaps: int, below: bool) -> tuple[float, float]:
        """The mean of (1 − sum)⁺, or else of (sum − 1)⁺, and the size of the terms that cancel."""
        k, tail = gaps * shape, gamma_below if below else gamma_above
        first, second = float(tail(k, z)) if k else float(below), k / z * float(tail(k + 1, z))
        return abs(first - second), first + second

    # Compute the smaller of the time full and the time with room, so that no digits cancel.
    light = rate < places
    (fewer, size), (more, other_size) = shortfall(places - 1, light), shortfall(places, light)
    full = rate * (fewer - more) if light else 1 - rate * (more - fewer)
    refused = float(gamma_below(places * shape, z))
    throughput = rate * float(gamma_above(places * shape, z))
    return {
        "refused_share": rounded(refused, refused),
        "full_share": rounded(min(full, 1), rate * (size + other_size) + full),
        "throughput": rounded(throughput, throughput),
    }
