"""One place and a fixed stay, with any gaps: a counter with non-paralyzable dead time.

Each entry that gets in is followed by U others within τ on average, where U is the renewal
function. So 1 + U entries make a cycle, of which one gets in.
"""

import math

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.systems.reopening.next_entry import mean_wait
from blockage.model.floats import EPSILON, TIE


def refusal(problem: Problem, observable: str) -> str | None:
    if math.isinf(problem.law.mean):
        return "with an infinite mean gap there is no long run"
    return None


def cost(problem: Problem) -> float:
    return 1e-3 if problem.law.gamma_shape else 0.1


def solve(problem: Problem) -> dict[str, Estimate]:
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
