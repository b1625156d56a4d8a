"""Until a channel first reopens, it is the same as one that blocks for good."""

import math

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.model.floats import TIE

OF_FIRST_BLOCKAGE = (
    "mean_time",
    "mean_exits",
    "decay_rate",
    "survival",
    "blocked",
    "blocking_density",
)


def parts(problem: Problem) -> list[Problem]:
    names = [_name_in_part(problem, name) for name in problem.observables]
    return [problem.part(reopen_after=math.inf).with_observables(names)]


def refusal(problem: Problem, observable: str) -> str | None:
    too_soon_to_reopen = problem.horizon < problem.system.reopen_after * (1 - TIE)
    if not (problem.family == "curves" and too_soon_to_reopen):
        if problem.system.channels > 1:
            return "in a bundle, a channel may reopen before the last one blocks"
        if observable not in OF_FIRST_BLOCKAGE:
            return f"{observable} changes once a channel can reopen"
    return routing.refusal(*parts(problem.with_observables([observable])))


def cost(problem: Problem) -> float:
    return routing.cost(*parts(problem))


def solve(problem: Problem) -> dict[str, Estimate]:
    found = routing.solve(*parts(problem))
    return {name: found[_name_in_part(problem, name)] for name in problem.observables}


def _name_in_part(problem: Problem, name: str) -> str:
    return "survival" if name == "open_fraction" and problem.system.channels == 1 else name
