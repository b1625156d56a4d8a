"""Curves in time from the renewal equation.

A gap of τ or more empties the channel. So a history is a chain of independent clusters of entries,
joined by long gaps, and it is enough to know what happens within one cluster. The equation is
solved on a lattice of times, which may be too coarse for nearly periodic gaps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import Array
from blockage.numerics.lattice import (
    TOO_REGULAR,
    Peak,
    has_no_fine_detail,
    hat_weights,
    narrow_peak,
    spread_masses,
)
from blockage.numerics.spectra import Curves, Spectra, horizons, no_entry_since


@dataclass(frozen=True)
class Cluster:
    """Masses on the lattice, by the time since the cluster's first entry."""

    entries: Array  # that do not block, the first included
    blockages: Array
    later_exits: Array  # all but the first particle's
    first_exit: float  # the chance that the first particle leaves, which it does at exactly τ


def renewal_curves(law: GapLaw, cluster: Cluster, step: float, t: Array) -> Curves:
    cells = len(cluster.entries) - 1
    gap, long_gap = hat_weights(law, step, cells), hat_weights(law, step, cells, low=1)
    no_entry = no_entry_since(gap)
    transit = spread_masses(np.array([1 / step]), np.array([cluster.first_exit]), cells)

    def solve(spectra: Spectra, cumulative: bool) -> Curves:
        entries, long = spectra.of(cluster.entries), spectra.of(long_gap)
        # 1 − entries·long, in terms that are all small when blockage is rare.
        escape = cluster.blockages.sum() + cluster.entries.sum() * spectra.shortfall(long_gap)
        starts = spectra.of_early(gap) / (escape + long * spectra.shortfall(cluster.entries))
        blockages = starts * spectra.of_early(cluster.blockages)
        exits = starts * (spectra.of(cluster.later_exits) + spectra.of(transit) * entries * long)
        transforms = {
            "survival": starts * entries * spectra.of(no_entry),
            "blocking_density": blockages / step,
            "flux": exits / step,
        }
        if cumulative:
            transforms["blocked"] = blockages * spectra.running_sum
            transforms["exited"] = exits * spectra.running_sum
        return {name: spectra.at(transform, t) for name, transform in transforms.items()}

    curves = solve(Spectra(step, cells, 0, law.largest), cumulative=True)
    if (tilt := _decay_per_node(cluster.entries, long_gap)) * cells > 4:
        for name, (value, error) in solve(
            Spectra(step, cells, tilt, law.largest), cumulative=False
        ).items():
            better = error < curves[name][1]
            curves[name][0][better], curves[name][1][better] = value[better], error[better]
    # The terms of the first gap are known in closed form, and are the least smooth.
    closed = {
        "survival": law.sf(t),
        "flux": cluster.first_exit * law.pdf(t - 1) if cluster.first_exit else 0 * t,
        "exited": cluster.first_exit * law.cdf(t - 1),
    }
    for name, term in closed.items():
        started = (t > 1) | (name == "survival")
        curves[name] = term + curves[name][0] * started, curves[name][1] * started
    return curves


def _decay_per_node(entries: Array, long_gap: Array) -> float:
    """The decay rate per node, slightly underestimated, by bisection of Lundberg's equation."""
    if not long_gap.any():
        return 0.0
    share = np.arange(len(entries)) / len(entries)
    low, high = 0.0, 300.0
    for _ in range(11):
        middle = (low + high) / 2
        growth = np.exp(middle * share)
        low, high = (
            (middle, high) if (entries @ growth) * (long_gap @ growth) < 1 else (low, middle)
        )
    return low / len(entries)


def to_tolerance(
    problem: Problem, roughest: int, solve: Callable[[int], dict[str, Estimate]]
) -> dict[str, Estimate]:
    """Call `solve(roughness)` with `roughest`, then half of it, and so on, until that is enough.

    A roughness of 1 stands for the finest lattices.
    """

    def is_enough(name: str, found: Estimate) -> bool:
        # Users ask for `blocked` because it is small. Other curves are judged against their peak.
        size = found.value if name == "blocked" else np.max(found.value)
        # A finer lattice does not help a value that is lost in the rounding of the FFT.
        is_lost = (found.error > size) & (found.error < 1e-12)
        return bool(np.all(is_lost | (found.error <= problem.tolerance * size)))

    roughness = roughest if problem.tolerance else 1
    while True:
        found = solve(roughness)
        if roughness == 1 or all(is_enough(*item) for item in found.items()):
            return found
        roughness //= 2


def share_of_work(problem: Problem) -> float:
    """Roughly, the cost of `to_tolerance` over that of the finest lattices."""
    is_rough = problem.tolerance and has_no_fine_detail(problem.law)
    return min((1e-5 / problem.tolerance) ** 0.7, 1) if is_rough else 1


def gather(
    problem: Problem, groups: list[tuple[Array, Curves]], at_zero: Callable[[str], Array | float]
) -> dict[str, Estimate]:
    """Put together the curves of several groups of times."""
    estimates = {}
    for name in problem.observables:
        value, error = np.zeros((2, *problem.shape(name)))
        value[problem.t == 0] = at_zero(name)
        for chosen, curves in groups:
            value[chosen], error[chosen] = curves[name]
        top = 1 if name in ("survival", "blocked") else math.inf
        estimates[name] = Estimate.of(np.clip(value, 0, top), error)
    return estimates


def initial_value(problem: Problem, name: str) -> Array | float:
    """An observable at t = 0; for the density of blocking, its limit from above."""
    if name == "entered_open":
        return np.arange(problem.n_max + 1) == 0
    if name == "blocking_density" and (onset := problem.law.onset):
        power = problem.N * onset[0]
        if power <= 1:
            weight = math.exp(problem.N * (onset[1] + math.lgamma(onset[0] + 1)))
            return weight / problem.law.scale if power == 1 else math.inf
    return float(name == "survival")


def eventful_times(problem: Problem) -> Array:
    """For each time, False if it is surely long before the first entry or after the blockage."""
    law, t = problem.law, problem.t
    blocks_early = law.sf(0.9 / problem.N) == 0
    return (law.cdf(2 * t) > 0) & ~((t > 1) & blocks_early)


def blurred_times(peak: Peak, t: Array, step_for: Callable[[float], float]) -> Array:
    """For each time, whether the finest step for its horizon is too coarse for the peak."""
    blurred = np.zeros(len(t), bool)
    for horizon, chosen in horizons(t):
        blurred[chosen] = peak.is_blurred_by(step_for(horizon))
    return blurred


def ripple_refusal(problem: Problem, step_for: Callable[[float], float]) -> str | None:
    """Refuse times at which nearly periodic entries make steps that the lattice would blur."""
    if not (peak := narrow_peak(problem.law)):
        return None
    t = problem.t
    return refusal_at(
        t, blurred_times(peak, t, step_for) & peak.ripples_at(t) & eventful_times(problem)
    )


def refusal_at(t: Array, lost: Array) -> str | None:
    return f"{TOO_REGULAR} at t = {t[lost][0]:.4g}τ" if lost.any() else None
