"""Exponential stays and any gaps: a rare blockage comes at an exponential time, of Takács's mean.

The hazard sets in once the channel has filled, which takes a time of the order of ln N.
"""

import math

import numpy as np

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate, error_of_chance
from blockage.methods.core.problem import Problem

# The time to fill may be at most this share of the mean, and of each time asked.
_NEGLIGIBLE = 0.01


def parts(problem: Problem) -> list[Problem]:
    return [problem.part().with_observables(["mean_time"], [])]


def _delay(problem: Problem) -> tuple[float, float]:
    """By how much the hazard is late, and the most by which that may be wrong.

    It lies between 0 and the mean of the longest of N stays. A stream that starts at t = 0 is also
    ahead of its mean rate by (cv² − 1)/2 entries, or behind by up to one (Lorden's bound).
    """
    filling = math.log(problem.N) + 1
    return filling / 2, filling / 2 + problem.law.mean * (1 + problem.law.cv**2)


def refusal(problem: Problem, observable: str) -> str | None:
    doubt = _delay(problem)[1]
    if not math.isfinite(doubt) or doubt > _NEGLIGIBLE * problem.first_time:
        return "its long-time law needs hundreds of stays and of gaps, with a finite variance"
    return routing.refusal(*parts(problem))


def cost(problem: Problem) -> float:
    return routing.cost(*parts(problem))


def solve(problem: Problem) -> dict[str, Estimate]:
    mean, (delay, doubt) = routing.solve(*parts(problem))["mean_time"], _delay(problem)
    if not mean.has_value or doubt > _NEGLIGIBLE * mean.value:
        return problem.refused(mean.note or "blockage is not rare")
    rate, share = 1 / (mean.value - delay), (mean.error + 2 * doubt) / mean.value
    hazard = rate * (problem.t - delay).clip(0)
    spread = hazard * share + rate * doubt * (problem.t > 0)
    error = error_of_chance(hazard, spread)
    return {
        "decay_rate": Estimate.of(rate, rate * share),
        "blocked": Estimate.of(-np.expm1(-hazard), error),
        "survival": Estimate.of_positive(np.exp(-hazard), error + 2e-16 * np.exp(-hazard), True),
    }
