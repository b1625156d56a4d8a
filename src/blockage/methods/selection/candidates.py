"""The order in which `auto` tries the solvers, and how much it lets the sampled ones draw."""

import math
from collections.abc import Iterator
from dataclasses import replace

from blockage.methods.core import dispatch
from blockage.methods.core.problem import Problem
from blockage.methods.core.request import Request
from blockage.methods.sampling.chunks import MIN_RUNS
from blockage.methods.sampling.rarity import rough_entries, rough_window_probability
from blockage.methods.sampling.saddle_point import window_estimates
from blockage.methods.sampling.settings import DEFAULT_MAX_ENTRIES, DEFAULT_PRECISION
from blockage.methods.selection import thresholds

_COMPUTED = ("exact", "numerical")
_SAMPLED = ("simulation", "rare_event")
_APPROXIMATE = {"offered_hazard", "rare_stages", "competing_risks"}


def candidates(request: Request, has_precision: bool) -> Iterator[str]:
    """Later ones are priced only if they are needed."""
    if request.is_hurried:
        first, second = _sampled(request)
        yield from (first, "exact", "numerical", second)
        return
    exact = dispatch.cost("exact", request)
    quick = thresholds.QUICK_SECONDS_AT_A_PRECISION if has_precision else thresholds.QUICK_SECONDS
    if exact > thresholds.SENSIBLE_SECONDS:
        yield "numerical"
    elif exact > quick and _numerical_does_it_in(request, exact / thresholds.FAR_QUICKER):
        yield from ("numerical", "exact")
    else:
        yield from ("exact", "numerical")
    yield from _sampled(request)
    if exact > thresholds.SENSIBLE_SECONDS:
        yield "exact"


def eased(method: str, request: Request) -> Request:
    """What a sampled method is asked if the user has left the sampling to `auto`."""
    problem, sampling = request.reduced, request.sampling
    if sampling.max_entries != DEFAULT_MAX_ENTRIES:
        return request
    if (slowness := _seconds_to_target(method, request) / thresholds.PATIENCE_SECONDS) > 1:
        precision = round(sampling.target * math.sqrt(slowness), 3)
        sampling = replace(sampling, precision=min(precision, DEFAULT_PRECISION))
    if method == "simulation" and "survival" in request.observables and _none_survives(problem):
        sampling = replace(
            sampling, max_entries=max(thresholds.BUDGET_FOR_A_BOUND, 2 * MIN_RUNS * problem.N)
        )
    return replace(request, sampling=sampling)


def hurried(request: Request) -> tuple[Request, str]:
    """For someone who waits for one answer and has left the sampling to `auto`; and a warning.

    A study is never hurried, so its stored points stay what they are.
    """
    sampling, names = request.sampling, request.observables
    if sampling.runs or sampling.max_entries != DEFAULT_MAX_ENTRIES:
        return request, ""
    computing = [dispatch.cost(m, request) for m in _COMPUTED if _gives_any(m, request)]
    if computing and not (request.channel.changed and min(computing) > thresholds.PATIENCE_SECONDS):
        return request, ""
    rough = replace(
        request, sampling=replace(sampling, precision=DEFAULT_PRECISION), is_hurried=True
    )
    willing = [m for m in _SAMPLED if not any(dispatch.refusal(m, request, n) for n in names)]
    # A solver may take a quicker route just because more is asked of it.
    fine = replace(rough, sampling=replace(sampling, precision=thresholds.PRECISION))
    seconds = min((_seconds_to_target(m, one) for m in willing for one in (rough, fine)), default=0)
    if computing and (not willing or seconds > thresholds.HURRIED_SECONDS):
        return request, ""
    request = replace(request, is_hurried=bool(willing))
    if seconds > thresholds.HOPELESS_SECONDS and willing == ["simulation"]:
        warning = (
            f"no method is likely to give {' or '.join(names)}: only simulation applies, and it "
            f"would need about {min(seconds, 1e99):.0g} s. A short run gives at most a bound; set "
            "max_entries (--max-entries) for a longer one"
        )
        return _on_a_small_budget(request), warning
    share = min(seconds / thresholds.HURRIED_SECONDS, 1e4)
    precision = min(round(DEFAULT_PRECISION * math.sqrt(share), 3), thresholds.HURRIED_PRECISION)
    if willing == list(_SAMPLED) and _has_model_error(rough):
        precision = min(max(precision, DEFAULT_PRECISION), thresholds.BESIDE_A_MODEL_ERROR)
    # The costs of the related systems are the rougher, so they are eased the sooner.
    is_slow = precision > thresholds.PRECISION if request.reduced.system.changed else share > 1
    if sampling.precision or not is_slow:
        return request, ""
    return replace(request, sampling=replace(sampling, precision=precision)), ""


def _gives_any(method: str, request: Request) -> bool:
    return not all(dispatch.refusal(method, request, name) for name in request.observables)


def refined(request: Request, error: float, entries: int) -> Request | None:
    """A second, finer request, if the errors of several parts added up and the first was cheap."""
    target, goal = request.sampling.target, thresholds.HURRIED_PRECISION
    if not (request.is_hurried and target <= goal < error / thresholds.NEARLY_MET):
        return None
    finer = thresholds.SECOND_TRY * goal / error
    if finer < 1 / 3 or entries > finer**2 * thresholds.ENTRIES_OF_A_SECOND_TRY:
        return None
    return replace(request, sampling=replace(request.sampling, precision=round(finer * target, 4)))


def cut_short(method: str, request: Request) -> Request:
    """Simulation is asked little if it is hopeless, and only stands in for an approximation."""
    sampling, names = request.sampling, request.observables
    if method != "simulation" or sampling.runs or sampling.max_entries != DEFAULT_MAX_ENTRIES:
        return request
    if any(dispatch.refusal("rare_event", request, name) for name in names):
        return request
    is_hopeless = _seconds_to_target(method, request) > thresholds.HOPELESS_SECONDS
    return _on_a_small_budget(request) if is_hopeless and _has_model_error(request) else request


def _on_a_small_budget(request: Request) -> Request:
    budget = max(thresholds.BUDGET_WHEN_HOPELESS, 2 * MIN_RUNS * request.channel.N)
    return replace(request, sampling=replace(request.sampling, max_entries=budget))


def _is_approximate(request: Request) -> bool:
    """Whether `rare_event` will rest on a steady hazard."""
    rows = dispatch.algorithms("rare_event", request, request.observables)
    return not _APPROXIMATE.isdisjoint(row.name for row in rows)


def _has_model_error(request: Request) -> bool:
    """Whether `rare_event` is approximate, and simulation would be slow to do better."""
    if not _is_approximate(request):
        return False
    return _seconds_to_target("simulation", request) > thresholds.HURRIED_SECONDS / 5


def _none_survives(problem: Problem) -> bool:
    """To the first time, for which about one window in each τ must pass."""
    if problem.system.changed:
        return False
    return (
        window_estimates(problem.law, problem.N).passing ** math.floor(problem.t[0])
        < thresholds.UNSEEN
    )


def expected_error(method: str, request: Request) -> float:
    """The relative error that a sampled method may reach within the budget."""
    affordable = thresholds.BUDGET_SECONDS * request.sampling.max_entries / DEFAULT_MAX_ENTRIES
    shortfall = _seconds_to_target(method, request) / max(
        affordable, thresholds.SLOW_SAMPLING_SECONDS
    )
    return request.sampling.target * math.sqrt(max(1, shortfall))


def _numerical_does_it_in(request: Request, seconds: float) -> bool:
    refused = any(dispatch.refusal("numerical", request, name) for name in request.observables)
    return not refused and dispatch.cost("numerical", request) < seconds


def _sampled(request: Request) -> tuple[str, str]:
    problem = request.reduced
    first, second = _SAMPLED
    if not problem.system.changed and _is_rare(problem):
        first, second = second, first
    seconds = _seconds_to_target(first, request)
    if problem.system.changed or seconds > thresholds.SLOW_SAMPLING_SECONDS:
        margin = 1 if problem.system.changed else thresholds.FAR_QUICKER
        if margin * _seconds_to_target(second, request) < seconds:
            return second, first
    return first, second


def _seconds_to_target(method: str, request: Request) -> float:
    unlimited = replace(request.sampling, max_entries=10**18)
    seconds = dispatch.cost(method, replace(request, sampling=unlimited))
    is_doubtful = request.is_hurried and method == "simulation" and _has_a_safer_method(request)
    return seconds * thresholds.SIMULATION_MAY_OVERRUN if is_doubtful else seconds


def _has_a_safer_method(request: Request) -> bool:
    """Whether the cost of simulation is a poor guess, and `rare_event` applies without a bias."""
    problem, names = request.reduced, request.observables
    if problem.law.is_poisson or not problem.system.changed or _is_approximate(request):
        return False
    return not any(dispatch.refusal("rare_event", request, name) for name in names)


def _is_rare(problem: Problem) -> bool:
    law, N = problem.law, problem.N
    p = rough_window_probability(law, N)
    if not len(times := problem.t[problem.t > 0]):
        return p * N < thresholds.RARE_FOR_A_MEAN
    by_first_time = p * (rough_entries(law, N, times[0]) - 1)
    is_rare = (
        p * N < thresholds.RARE_FOR_A_CURVE or by_first_time < thresholds.RARE_BY_THE_FIRST_TIME
    )
    return is_rare or times[0] < 1
