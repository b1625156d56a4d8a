"""The mean time at which the last of several independent channels blocks.

It is ∫(1 − Bᴹ) dt, with B(t) the chance that one channel is blocked.
"""

import math

import numpy as np

from blockage.methods.core import routing
from blockage.methods.core.contract import NotApplicable
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.core.routing import MAX_SECONDS
from blockage.methods.systems.bundles.independent import all_blocked, one_of
from blockage.model.floats import Array
from blockage.numerics.quadrature import integrate, panel_points

_CURVES = ("blocked", "survival")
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


def parts(problem: Problem) -> list[Problem]:
    """One channel's mean, and its curves at a time that stands for all that will be needed."""
    one = one_of(problem)
    return [one.with_observables(["mean_time"]), one.with_observables(_CURVES, [_STARTS[-1]])]


def refusal(problem: Problem, observable: str) -> str | None:
    mean, curves = parts(problem)
    reason = routing.refusal(mean) or _curve_refusal(curves, curves.t)
    return reason and f"for one channel of the bundle, {reason}"


def cost(problem: Problem) -> float:
    mean, curves = parts(problem)
    return routing.cost(mean) + 3 * routing.cost(curves)


def solve(problem: Problem) -> dict[str, Estimate]:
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
    return all_blocked(count, found)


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
