"""Running one method on one request: scale to τ = 1, refuse or solve, and scale back."""

from collections.abc import Iterable
from dataclasses import replace

from blockage.methods.core import routing
from blockage.methods.core.algorithm import Algorithm
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.core.request import Request
from blockage.methods.core.scaling import in_real_units
from blockage.methods.core.table import METHODS, TRIVIAL
from blockage.methods.core.trivial import trivial_estimate
from blockage.methods.sampling.settings import Execution


def refusal(method: str, request: Request, name: str) -> str | None:
    if reason := request.why_meaningless(name):
        return reason
    problem = replace(request.reduced, method=method)
    if problem.system.sources < problem.N and trivial_estimate(request, name, is_solver=False):
        return None
    found = routing.route(problem, _solved_as(name, problem))
    return found if isinstance(found, str) else None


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
    return routing.cost(problem_for(method, request, rest))


def evaluate(method: str, request: Request, execution: Execution) -> dict[str, Estimate]:
    found = immediate(method, request)
    if rest := [name for name in request.observables if name not in found]:
        problem = replace(problem_for(method, request, rest), execution=execution)
        try:
            solved = routing.solve(problem)
        except ArithmeticError as error:
            return found | dict.fromkeys(rest, Estimate.missing(Status.FAILED, str(error)))
        for name in rest:
            found[name] = in_real_units(solved[_solved_as(name, problem)], request.channel, name)
    return found


def algorithms(method: str, request: Request, names: Iterable[str]) -> list[Algorithm]:
    """Those that the method runs for these observables, each before those that solve its parts."""
    steps = routing.steps(problem_for(method, request, names))
    return list(dict.fromkeys(algorithm for algorithm, _ in steps))


def named(method: str, request: Request, found: dict[str, Estimate]) -> dict[str, Estimate]:
    """The estimates with their algorithms, so that none is taken for a check on itself."""
    known = immediate(method, request)

    def names(name: str) -> tuple[str, ...]:
        if name in known:
            return (TRIVIAL,)
        return tuple(dict.fromkeys(row.name for row in algorithms(method, request, [name])))

    return {name: replace(estimate, algorithms=names(name)) for name, estimate in found.items()}


def _solved_as(name: str, problem: Problem) -> str:
    """One channel that never reopens is open as long as it survives."""
    alone = problem.system.channels == 1 and not problem.system.reopens
    return "survival" if name == "open_fraction" and alone else name


def problem_for(method: str, request: Request, names: Iterable[str]) -> Problem:
    """What the method is given, to find the observables `names`."""
    wanted = {_solved_as(name, request.reduced) for name in names}
    needed = request if wanted == set(request.observables) else request.only(wanted)
    return replace(needed.reduced, method=method)
