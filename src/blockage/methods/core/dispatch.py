"""Running one method on one request: scale to τ = 1, refuse or solve, and scale back."""

from collections.abc import Iterable
from dataclasses import replace

from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.core.request import Request
from blockage.methods.core.scaling import in_real_units
from blockage.methods.core.table import METHODS
from blockage.methods.core.trivial import trivial_estimate
from blockage.methods.sampling.settings import Execution
from blockage.model.observables import why_meaningless


def refusal(method: str, request: Request, name: str) -> str | None:
    problem = request.reduced
    if reason := why_meaningless(name, problem.system):
        return reason
    if foreign := [key for key in problem.system.changed if key not in METHODS[method].parameters]:
        return f"it does not take {' or '.join(foreign)}"
    return METHODS[method].solver(problem).refusal(problem, _solved_as(name, problem))


def immediate(method: str, request: Request) -> dict[str, Estimate]:
    """The observables that take no work: refused, or trivial."""
    found = {}
    for name in request.observables:
        if reason := refusal(method, request, name):
            found[name] = Estimate.missing(Status.NOT_APPLICABLE, reason)
        elif trivial := trivial_estimate(request, name, METHODS[method].kind == "solver"):
            found[name] = trivial
    return found


def cost(method: str, request: Request) -> float:
    """Rough seconds on one core."""
    if not (rest := set(request.observables) - set(immediate(method, request))):
        return 0.0
    problem = problem_for(request, rest)
    return METHODS[method].solver(problem).cost(problem)


def evaluate(method: str, request: Request, execution: Execution) -> dict[str, Estimate]:
    found = immediate(method, request)
    if rest := [name for name in request.observables if name not in found]:
        problem = replace(problem_for(request, rest), execution=execution)
        try:
            solved = METHODS[method].solver(problem).solve(problem)
        except ArithmeticError as error:
            return found | dict.fromkeys(rest, Estimate.missing(Status.FAILED, str(error)))
        for name in rest:
            found[name] = in_real_units(solved[_solved_as(name, problem)], request.channel, name)
    return found


def _solved_as(name: str, problem: Problem) -> str:
    """One channel that never reopens is open as long as it survives."""
    alone = problem.system.channels == 1 and not problem.system.reopens
    return "survival" if name == "open_fraction" and alone else name


def problem_for(request: Request, names: Iterable[str]) -> Problem:
    """What the method is given, to find the observables `names`."""
    wanted = {_solved_as(name, request.reduced) for name in names}
    return (request if wanted == set(request.observables) else request.only(wanted)).reduced
