"""The order in which `auto` tries the solvers, and how much it lets the sampled ones draw."""

import math
from collections.abc import Iterator
from dataclasses import replace

from blockage.methods.core import dispatch
from blockage.methods.core.problem import Problem
from blockage.methods.core.request import Request
from blockage.methods.sampling.chunks import MIN_RUNS
from blockage.methods.sampling.outlook import outlook
from blockage.methods.sampling.rarity import rough_entries, rough_window_probability
from blockage.methods.sampling.settings import DEFAULT_MAX_ENTRIES, DEFAULT_PRECISION

# `exact` is worth waiting this long for before sampling.
SENSIBLE_SECONDS = 30
# It gives way to a far quicker `numerical` if it takes longer than this; or than the second, for
# someone who has said what precision will do.
_QUICK_SECONDS, _QUICK_SECONDS_AT_A_PRECISION = 0.5, 0.05
# The sampled method that suits the rarity goes first, unless it is slow and the other is not.
_SLOW_SAMPLING_SECONDS = 1.0
_FAR_QUICKER = 2
# What the default budget takes, roughly.
_BUDGET_SECONDS = 6
_NO_BUDGET = 10**18
# Unless told a precision, `auto` eases its own to what takes about this long.
_PATIENCE_SECONDS = 3
# No budget would see a run survive with a smaller chance, so less is spent on a bound for it.
_UNSEEN, _BUDGET_FOR_A_BOUND = 1e-9, 10**8


def candidates(request: Request, has_precision: bool) -> Iterator[str]:
    """Later ones are priced only if they are needed."""
    exact = dispatch.cost("exact", request)
    quick = _QUICK_SECONDS_AT_A_PRECISION if has_precision else _QUICK_SECONDS
    if exact > SENSIBLE_SECONDS:
        yield "numerical"
    elif exact > quick and _numerical_does_it_in(request, exact / _FAR_QUICKER):
        yield from ("numerical", "exact")
    else:
        yield from ("exact", "numerical")
    yield from _sampled(request)
    if exact > SENSIBLE_SECONDS:
        yield "exact"


def eased(method: str, request: Request) -> Request:
    """What a sampled method is asked if the user has left the sampling to `auto`."""
    problem, sampling = request.reduced, request.sampling
    if sampling.max_entries != DEFAULT_MAX_ENTRIES:
        return request
    if (slowness := _seconds_to_target(method, request) / _PATIENCE_SECONDS) > 1:
        precision = round(sampling.target * math.sqrt(slowness), 3)
        sampling = replace(sampling, precision=min(precision, DEFAULT_PRECISION))
    if method == "simulation" and "survival" in request.observables and _none_survives(problem):
        sampling = replace(sampling, max_entries=max(_BUDGET_FOR_A_BOUND, 2 * MIN_RUNS * problem.N))
    return replace(request, sampling=sampling)


def _none_survives(problem: Problem) -> bool:
    """To the first time, for which about one window in each τ must pass."""
    if problem.system.changed:
        return False
    return outlook(problem.law, problem.N).passing ** math.floor(problem.t[0]) < _UNSEEN


def expected_error(method: str, request: Request) -> float:
    """The relative error that a sampled method may reach within the budget."""
    affordable = _BUDGET_SECONDS * request.sampling.max_entries / DEFAULT_MAX_ENTRIES
    shortfall = _seconds_to_target(method, request) / max(affordable, _SLOW_SAMPLING_SECONDS)
    return request.sampling.target * math.sqrt(max(1, shortfall))


def _numerical_does_it_in(request: Request, seconds: float) -> bool:
    refused = any(dispatch.refusal("numerical", request, name) for name in request.observables)
    return not refused and dispatch.cost("numerical", request) < seconds


def _sampled(request: Request) -> tuple[str, str]:
    problem = request.reduced
    first, second = "simulation", "rare_event"
    if not problem.system.changed and _is_rare(problem):
        first, second = second, first
    seconds = _seconds_to_target(first, request)
    if problem.system.changed or seconds > _SLOW_SAMPLING_SECONDS:
        margin = 1 if problem.system.changed else _FAR_QUICKER
        if margin * _seconds_to_target(second, request) < seconds:
            return second, first
    return first, second


def _seconds_to_target(method: str, request: Request) -> float:
    unlimited = replace(request.sampling, max_entries=_NO_BUDGET)
    return dispatch.cost(method, replace(request, sampling=unlimited))


def _is_rare(problem: Problem) -> bool:
    law, N = problem.law, problem.N
    p = rough_window_probability(law, N)
    if not len(times := problem.t[problem.t > 0]):
        return p * N < 0.1
    return p * N < 0.01 or p * (rough_entries(law, N, times[0]) - 1) < 0.05 or times[0] < 1
