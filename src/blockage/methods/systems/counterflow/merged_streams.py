"""At N = 2 any two particles block, whichever way they go, and Poisson streams add up."""

from dataclasses import replace

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem


def parts(problem: Problem) -> list[Problem]:
    law = problem.law.in_units_of(sum(problem.rates) * problem.law.mean)
    return [replace(problem.part(counter_rate=0.0), law=law)]


def refusal(problem: Problem, observable: str) -> str | None:
    return routing.refusal(*parts(problem.with_observables([observable])))


def cost(problem: Problem) -> float:
    return routing.cost(*parts(problem))


def solve(problem: Problem) -> dict[str, Estimate]:
    return routing.solve(*parts(problem))
