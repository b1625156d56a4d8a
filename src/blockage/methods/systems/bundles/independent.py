"""A bundle with Poisson entries, from one channel at its share of the rate.

With `routing: any` the channels get independent Poisson streams. The decay rate holds for
`routing: open` too: there the stage in which all M channels are open ends at M times the rate of
one, and every later stage ends faster, since the hazard of an entry rises with the load.
"""

import math
from dataclasses import replace

import numpy as np

from blockage.methods.core import routing
from blockage.methods.core.contract import NotApplicable
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.core.routing import MAX_SECONDS
from blockage.methods.core.table import FIRST_BLOCKAGE, METHODS
from blockage.model.floats import EPSILON, Array
from blockage.numerics.quadrature import integrate, panel_points

# A second try at a sampled chance aims this far below the target, so that no third is needed.
_MARGIN = 0.8
# These count for all the channels together.
_SUMS = ("flux", "exited", "mean_exits", "throughput")
_CURVES = ("blocked", "survival")
_NEEDS = dict.fromkeys(_CURVES, _CURVES) | {"blocking_density": (*_CURVES, "blocking_density")}
_TOLERANCE = 1e-11
_ROUNDS = 5
_MAX_PANELS = 6000
# Curves of a fixed stay kink at multiples of τ, ever more faintly.
_KINKS = 12
# The first time at which a solver of large N may begin to answer.
_STARTS = (0.0, 2.0, 3.0, 4.0, 8.0, 16.0, 32.0, 64.0)
# Survival is followed to this many mean blocking times of one channel.
_REACH = 128
_LONGEST_MEAN = 1e280


def one_of(bundle: Problem) -> Problem:
    """One channel of the bundle, while all are open."""
    count = bundle.system.channels
    one = bundle.part(channels=1, counter_rate=bundle.system.counter_rate / count)
    return replace(one, law=bundle.law.in_units_of(1 / count))


def parts(problem: Problem) -> list[Problem]:
    one = one_of(problem)
    if "mean_time" in problem.observables:
        # One late time stands for all at which the curves will be needed.
        return [one.with_observables(["mean_time"]), one.with_observables(_CURVES, _STARTS[-1:])]
    return [one.with_observables(n for name in problem.observables for n in _needs(problem, name))]


def refusal(problem: Problem, observable: str) -> str | None:
    if problem.system.reopens and observable in FIRST_BLOCKAGE:
        return "in a bundle, a channel may reopen before the last one blocks"
    first, *curves = parts(problem.with_observables([observable]))
    reason = routing.refusal(first) or next((_curve_refusal(one, one.t) for one in curves), None)
    return reason and f"for one channel of the bundle, {reason}"


def cost(problem: Problem) -> float:
    first, *curves = map(routing.cost, parts(problem))
    more_runs = problem.system.channels**2 if _is_a_sampled_power(problem) else 1
    return first * more_runs + 3 * sum(curves)


def solve(problem: Problem) -> dict[str, Estimate]:
    if "mean_time" in problem.observables:
        return _last_to_block(problem)
    found, sampling = _from_one(problem), problem.sampling
    if not _is_a_sampled_power(problem) or found["blocked"].status != Status.OK:
        return found
    value, error = found["blocked"].value, found["blocked"].error
    worst = float(np.max(error[value > 0] / value[value > 0], initial=0))
    if worst <= sampling.target:
        return found
    finer = _MARGIN * sampling.target * max(sampling.target / worst, 1 / problem.system.channels)
    return _from_one(replace(problem, sampling=replace(sampling, precision=finer)))


def _is_a_sampled_power(problem: Problem) -> bool:
    """All M are blocked with one channel's chance to the power M, at M times its relative error."""
    has_target = METHODS[problem.method].sampled and not problem.sampling.runs
    return has_target and "blocked" in problem.observables


def _from_one(problem: Problem) -> dict[str, Estimate]:
    one = routing.solve(*parts(problem))
    return {name: _for_all(problem, name, one) for name in problem.observables}


def _needs(problem: Problem, name: str) -> tuple[str, ...]:
    if name == "open_fraction" and not problem.system.reopens:
        return ("survival",)
    return _NEEDS.get(name, (name,))


def _for_all(problem: Problem, name: str, one: dict[str, Estimate]) -> Estimate:
    count, sources = problem.system.channels, [one[need] for need in _needs(problem, name)]
    source = max(sources, key=lambda estimate: (not estimate.has_value, estimate.status))
    if not source.has_value:
        return source
    if name == "blocking_density":
        found = _density(count, one)
    elif name in _NEEDS:
        found = _all_blocked(count, one)[name]
    elif name in _SUMS or (name == "decay_rate" and problem.system.routing == "open"):
        with np.errstate(over="ignore"):
            value, error = count * source.value, count * source.error
        if np.isinf(value).any() and np.isfinite(source.value).all():
            return Estimate.from_log(math.inf, 0)
        found = Estimate.of(value, np.where(_underflowed(source), source.error, error))
    else:
        return source
    return source.with_values(found.value, found.error)


def _underflowed(curve: Estimate) -> Array:
    return curve.flags == Status.OUT_OF_RANGE


def _log_blocked(one: dict[str, Estimate]) -> tuple[Array, Array, Array]:
    """ln of the chance that one channel is blocked, and the least and most that it can be."""
    blocked, survival = one["blocked"], one["survival"]

    def shifted(errors: int) -> Array:
        with np.errstate(divide="ignore"):
            early = np.log(np.clip(blocked.value + errors * np.minimum(blocked.error, 1), 0, 1))
            late = np.log1p(-np.clip(survival.value - errors * np.minimum(survival.error, 1), 0, 1))
        return np.where(blocked.value < survival.value, early, late)

    return shifted(0), shifted(-1), shifted(1)


def _spread(value: Array, low: Array, high: Array, count: int) -> Array:
    """The error of a value: the distance to its further bound, plus the rounding of a power."""
    log_size = np.abs(np.log(np.where(value > 0, value, 1)))
    rounding = 4 * EPSILON * (count + log_size) * value
    return np.maximum(np.abs(high - value), np.abs(low - value)) + rounding


def _all_blocked(count: int, one: dict[str, Estimate]) -> dict[str, Estimate]:
    """`blocked` and `survival` of the bundle, from those of one channel."""
    found = {}
    for name, function in (("blocked", np.exp), ("survival", lambda log: -np.expm1(log) + 0.0)):
        value, low, high = (function(count * log) for log in _log_blocked(one))
        error = np.where(_underflowed(one[name]), 0, _spread(value, low, high, count))
        found[name] = Estimate.of_positive(value, error, one[name].value + one[name].error > 0)
    return found


def _density(count: int, one: dict[str, Estimate]) -> Estimate:
    """The last channel blocks, and the others have."""
    last = one["blocking_density"]
    others, fewest, most = (count * np.exp((count - 1) * log) for log in _log_blocked(one))
    value = others * last.value
    low, high = fewest * (last.value - last.error), most * (last.value + last.error)
    error = np.where(_underflowed(last), 0, _spread(value, low, high, count))
    return Estimate.of_positive(value, error, last.value + last.error > 0)


def _last_to_block(problem: Problem) -> dict[str, Estimate]:
    """The mean time is ∫(1 − Bᴹ) dt, with B(t) the chance that one channel is blocked."""
    one, count = one_of(problem), problem.system.channels
    mean = routing.solve(one.with_observables(["mean_time"]))["mean_time"]
    if mean.status != Status.OK:
        return {"mean_time": mean}
    if mean.value > _LONGEST_MEAN:
        # So rare a blockage has an exponential law, and the last of M comes H(M) times later.
        harmonic = math.fsum(1 / k for k in range(1, count + 1))
        value, error = harmonic * float(mean.value), harmonic * float(mean.error)
        return {
            "mean_time": Estimate.of(value, error) if value < math.inf else Estimate.too_large()
        }
    return {"mean_time": _integral(one, count, float(mean.value))}


def _curve_refusal(one: Problem, t: Array) -> str | None:
    curves = one.with_observables(_CURVES, t)
    reason = routing.refusal(curves)
    if not reason and routing.cost(curves) > MAX_SECONDS:
        return "the curve of survival would take too long"
    return reason


def _bundle_at(one: Problem, count: int, t: Array) -> dict[str, Estimate]:
    """At rising times."""
    if reason := _curve_refusal(one, t):
        raise NotApplicable(f"for one channel of the bundle, {reason}")
    found = routing.solve(one.with_observables(_CURVES, t))
    for name in _CURVES:
        if found[name].status != Status.OK:
            raise NotApplicable(f"for one channel of the bundle, {found[name].note}")
    return _all_blocked(count, found)


def _integral(one: Problem, count: int, mean: float) -> Estimate:
    period = one.system.schedule.period if one.system.schedule else 0.0
    edges = _edges(mean, period)
    start = next((t for t in _STARTS if not _curve_refusal(one, edges[edges >= t])), 0.0)
    edges = np.union1d(edges[edges > start], [start])
    at_edges = _bundle_at(one, count, edges)
    blocked, survival = (at_edges[name].value + at_edges[name].error for name in _CURVES)
    # Survival is 1 at first and 0 at last, to within what these two ends leave out.
    missed_early, missed_late = edges * blocked, survival * 4 * (mean + period)
    first = np.flatnonzero(missed_early <= max(_TOLERANCE * mean, missed_early[0]))[-1]
    gone = (missed_late <= _TOLERANCE * mean) | (survival <= 2 * at_edges["survival"].error)
    last = max(np.flatnonzero(gone)[0] if gone.any() else len(edges) - 1, first + 1)
    panels, unresolved = _with_pieces(one, edges[first : last + 1])

    def still_open(t: Array) -> tuple[Array, Array]:
        times, place = np.unique(t, return_inverse=True)
        found = _bundle_at(one, count, times)["survival"]
        return found.value[place], found.error[place]

    points = np.unique(panel_points(panels[:-1], panels[1:]))
    seconds = routing.cost(one.with_observables(_CURVES, points))
    rounds = int(np.clip(MAX_SECONDS / 8 / max(seconds, 1e-3), 1, _ROUNDS))
    area, error = integrate(still_open, panels, _TOLERANCE, rounds, _MAX_PANELS)
    error = error[0] + missed_early[first] + missed_late[last] + unresolved
    return Estimate.of(edges[first] + area[0], error)


def _edges(mean: float, period: float) -> Array:
    """Panels that double in length, and are about one mean long where the last channel blocks."""
    end = _REACH * (mean + period)
    unit = 2.0 ** math.ceil(math.log2(mean))
    doubling = np.exp2(np.arange(math.log2(unit) - 40, math.log2(end) + 1))
    edges = np.concatenate([[0], doubling, np.arange(_KINKS + 1), unit * np.arange(48)])
    return np.unique(edges[edges <= doubling[-1]])


def _with_pieces(one: Problem, edges: Array) -> tuple[Array, float]:
    """The edges with the schedule's added; or, if it has too many, the error of leaving them."""
    schedule = one.system.schedule
    if not schedule:
        return edges, 0.0
    first, last = edges[0] // schedule.period, edges[-1] // schedule.period
    if (last - first + 1) * len(schedule.durations) > _MAX_PANELS:
        # Survival falls, so it is within a period's shift of a smooth curve.
        return edges, 2 * schedule.period
    starts = schedule.period * (first + np.arange(last - first + 1))
    cuts = np.add.outer(starts, np.cumsum(schedule.durations)).ravel()
    return np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])]), 0.0
