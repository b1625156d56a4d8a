"""How far into the past entries must be drawn, and earlier blockages looked for."""

import math
from typing import NamedTuple

import numpy as np

from blockage.methods.core.problem import Problem
from blockage.model.floats import Array

# The share of a value that each shortcut may change.
TOLERANCE = 3e-3
# Of blocking within the window, or of being refused. Beyond it there is no steady hazard to find.
NOT_RARE = 0.1
AGES = np.geomspace(1e-2, 1e9, 1101)


class Plan(NamedTuple):
    theta: float
    sigmas: float  # by which the limit exceeds the mean count
    window: float  # every entry up to this age is drawn
    checked: float  # an earlier blockage is looked for up to this age


def mean_inside(problem: Problem) -> float:
    """The mean number inside."""
    return problem.own_rate / (1 + problem.own_rate / problem.system.sources)


def _beyond(integrand: Array) -> Array:
    """The integral from each of `AGES` on."""
    steps = (integrand[1:] + integrand[:-1]) / 2 * np.diff(AGES)
    return np.append(np.cumsum(steps[::-1])[::-1], 0)


def plan_for(problem: Problem, theta: float | None = None) -> Plan:
    """Without θ, it is taken from Hayward's approximation: Poisson entries in equal batches."""
    law, stays, rate = problem.law, problem.stays, problem.own_rate
    load, room, sources = mean_inside(problem), problem.N - 1, problem.system.sources
    lasting, left = stays.sf(AGES), (1 - stays.capped_mean(AGES)).clip(0)
    burstiness, squares = problem.thinning * (law.cv**2 - 1), _beyond(lasting**2)
    if theta is None:
        free = 1 - room / sources
        odds = math.log(room / rate / max(free, 1e-9))
        theta = odds / max(1 + burstiness * min(squares[0], 1) * free, 0.05)
    sigmas, gain = math.sqrt(theta * (room - load)), math.expm1(min(theta, 50))
    # The count is correlated with its past by `left`, and so may have been at the limit before.
    returns = np.exp(-(sigmas**2) / 2 * (1 - left) / (1 + left)) - math.exp(-(sigmas**2) / 2)
    checked = AGES[np.argmax(0.4 * sigmas * _beyond(returns * (left > 1e-12)) < TOLERANCE)]
    # Busy sources come free together, and this echo fades by a factor with each stay.
    echoes = math.log(100) / math.log(math.hypot(1, math.tau * sources / rate))
    checked = max(checked, 1.2) + echoes
    if law.is_poisson:
        return Plan(theta, sigmas, checked, checked)
    # Particles from before the window count as Poisson ones, unrelated to the later entries.
    unsettled = problem.thinning * (1 - law.capped_mean(AGES / 2) / law.mean)
    error = rate * gain * (gain * abs(burstiness) / 2 * squares + left * unsettled * (room - load))
    window = max(AGES[np.argmax(error < TOLERANCE)] + echoes, checked + 1)
    return Plan(theta, sigmas, window, checked)


def hazard_shortfall(problem: Problem, theta: float, ages: Array) -> Array:
    """By how much ln of the hazard is still low at these ages of the channel, to first order."""
    left = 1 - problem.stays.capped_mean(ages)
    gain = math.expm1(theta) / (
        1 + math.expm1(theta) * mean_inside(problem) / problem.system.sources
    )
    free = mean_inside(problem) / problem.own_rate
    return mean_inside(problem) * free * gain * left * (left > 1e-12)


def entries_per_run(problem: Problem, plan: Plan) -> float:
    return problem.N + plan.window / problem.law.mean
