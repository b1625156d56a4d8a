"""Systems that are the same as a simpler one.

Until a channel first reopens, it is one that blocks for good. At N = 2 any two particles block,
whichever way they go, so Poisson streams from the two ends act as one.
"""

import math
from dataclasses import replace

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.core.table import FIRST_BLOCKAGE
from blockage.model.floats import TIE


def parts(problem: Problem) -> list[Problem]:
    if problem.system.reopens:
        part = problem.part(reopen_after=math.inf)
    else:
        law = problem.law.in_units_of(sum(problem.rates) * problem.law.mean)
        part = replace(problem.part(counter_rate=0.0), law=law)
    return [part.with_observables(_name_in_part(problem, name) for name in problem.observables)]


def refusal(problem: Problem, observable: str) -> str | None:
    too_soon = problem.family == "curves" and problem.horizon < problem.system.reopen_after * (
        1 - TIE
    )
    if problem.system.reopens and not too_soon:
        if problem.system.channels > 1:
            return "in a bundle, a channel may reopen before the last one blocks"
        if observable not in FIRST_BLOCKAGE:
            return f"{observable} changes once a channel can reopen"
    return routing.refusal(*parts(problem.with_observables([observable])))


def cost(problem: Problem) -> float:
    return routing.cost(*parts(problem))


def solve(problem: Problem) -> dict[str, Estimate]:
    found = routing.solve(*parts(problem))
    return {name: found[_name_in_part(problem, name)] for name in problem.observables}


def _name_in_part(problem: Problem, name: str) -> str:
    return "survival" if name == "open_fraction" and problem.system.channels == 1 else name
