"""Running one method on one request: scale to τ = 1, refuse or solve, and scale back."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial

from blockage.methods.core import derived, routing
from blockage.methods.core.contract import Algorithm
from blockage.methods.core.derived import trivial_estimate
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.core.request import Request, in_real_units
from blockage.methods.core.table import METHODS, TRIVIAL
from blockage.methods.sampling.settings import Execution


def refusal(method: str, request: Request, name: str) -> str | None:
    if reason := request.why_meaningless(name):
        return reason
    problem = replace(request.reduced, method=method)
    if problem.system.sources < problem.N and trivial_estimate(request, name, is_solver=False):
        return None
    if _is_derived(method, name, "std_time"):
        late = replace(request, observables=("survival",), t=(100 * request.channel.tau,))
        mean = request.only(["mean_time"])
        return refusal(method, mean, "mean_time") or refusal(method, late, "survival")
    found = routing.route(problem, _solved_as(name, problem))
    return found if isinstance(found, str) else None


def immediate(method: str, request: Request) -> dict[str, Estimate]:
    """The observables that take no work: refused, or trivial."""
    if method not in request.immediate:
        found = {}
        for name in request.observables:
            if reason := refusal(method, request, name):
                found[name] = Estimate.missing(Status.NOT_APPLICABLE, reason)
            elif trivial := trivial_estimate(request, name, METHODS[method].kind == "solver"):
                found[name] = trivial
        request.immediate[method] = found
    return dict(request.immediate[method])


def cost(method: str, request: Request) -> float:
    """Rough seconds on one core."""
    if not (rest := set(request.observables) - set(immediate(method, request))):
        return 0.0
    return sum(map(routing.cost, _problems(method, request, rest)))


def evaluate(method: str, request: Request, execution: Execution) -> dict[str, Estimate]:
    found = immediate(method, request)
    if not (rest := [name for name in request.observables if name not in found]):
        return found
    if _is_derived(method, rest[0], "std_time"):  # it is alone in its family
        solve = partial(evaluate, method, execution=execution)
        return {"std_time": derived.std_time(method, request, solve)}
    problem = replace(problem_for(method, request, rest), execution=execution)
    try:
        solved = routing.solve(problem)
    except ArithmeticError as error:
        return found | dict.fromkeys(rest, Estimate.missing(Status.FAILED, str(error)))
    for name in rest:
        source = _solved_as(name, problem)
        found[name] = in_real_units(solved[source], request.channel, source)
        if _is_derived(method, name, "log10_mean_time"):
            found[name] = derived.log10_of(found[name])
    return found


def algorithms(method: str, request: Request, names: Iterable[str]) -> list[Algorithm]:
    """Those that the method runs for these observables, each before those that solve its parts."""
    problems = _problems(method, request, list(names))
    return list(dict.fromkeys(row for one in problems for row, _ in routing.steps(one)))


def named(method: str, request: Request, found: dict[str, Estimate]) -> dict[str, Estimate]:
    """The estimates with their algorithms, so that none is taken for a check on itself."""
    known = immediate(method, request)

    def names(name: str) -> tuple[str, ...]:
        if name in known:
            return (TRIVIAL,)
        return tuple(dict.fromkeys(row.name for row in algorithms(method, request, [name])))

    return {name: replace(estimate, algorithms=names(name)) for name, estimate in found.items()}


def _is_derived(method: str, name: str, derived_name: str) -> bool:
    """The bootstrap solves again for any observable, and the spread of a bound is no bound."""
    kind = METHODS[method].kind
    return name == derived_name and (kind == "solver" if name == "std_time" else kind != "interval")


def _parts_of_std(method: str, request: Request) -> list[Request]:
    """The requests behind `std_time`, for a typical mean, since the true one is not yet known."""
    curve = derived.curve_for_std(method, request, 30 * request.channel.tau)
    if METHODS[method].sampled:  # a run costs as much whatever the times, until it has blocked
        curve = replace(curve, t=(1e12 * request.channel.tau,))
    return [derived.mean_for_std(request), curve]


def _problems(method: str, request: Request, names: Collection[str]) -> list[Problem]:
    if any(_is_derived(method, name, "std_time") for name in names):
        return [problem_for(method, one, one.observables) for one in _parts_of_std(method, request)]
    return [problem_for(method, request, names)]


def _solved_as(name: str, problem: Problem) -> str:
    if _is_derived(problem.method, name, "log10_mean_time"):
        return "mean_time"
    # One channel that never reopens is open as long as it survives.
    alone = problem.system.channels == 1 and not problem.system.reopens
    return "survival" if name == "open_fraction" and alone else name


def problem_for(method: str, request: Request, names: Iterable[str]) -> Problem:
    """What the method is given, to find the observables `names`."""
    whole = replace(request.reduced, method=method)
    wanted = {_solved_as(name, whole) for name in names}
    return (
        whole
        if wanted == set(request.observables)
        else replace(request.only(wanted).reduced, method=method)
    )
