"""The means of sources with Poisson entries at N = 2, for any stays.

An empty channel waits 1/x for an entry. That particle then leaves unless one of the other sources,
which enter at the rate y = x(M − 1)/M, comes first.
"""

import math
from dataclasses import replace

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.systems.stays import takacs
from blockage.model.floats import EPSILON, LOG_RANGE


def refusal(problem: Problem, observable: str) -> str | None:
    return takacs.narrow_stay_refusal(problem)


def cost(problem: Problem) -> float:
    return 1e-3 if problem.system.transit == "fixed" else takacs.cost(replace(problem, N=2))


def solve(problem: Problem) -> dict[str, Estimate]:
    others = problem.law.in_units_of(1 - 1 / problem.system.sources)
    x, y = 1 / problem.law.mean, 1 / others.mean
    if problem.system.transit == "fixed":
        log_exits, error = -y - math.log(-math.expm1(-y)), 4 * EPSILON * (min(y, LOG_RANGE) + 8)
    else:
        found = takacs.odds_of_leaving(others, problem.stays, np.ones(1))
        log_exits, error = (float(part[0]) for part in found)
    time = (1 + math.exp(log_exits)) / x + 1 / y
    return {
        "mean_time": Estimate.of(time, time * (error if math.isfinite(log_exits) else EPSILON)),
        "mean_exits": Estimate.from_log(log_exits, error),
    }
