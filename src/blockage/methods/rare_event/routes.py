"""Choosing the estimator for a problem, and predicting how many entries it will draw."""

import math
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blockage.methods.core.problem import Problem
from blockage.methods.sampling.chunks import MIN_RUNS
from blockage.methods.sampling.histogram import histogram_of
from blockage.methods.sampling.rarity import window_estimates
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import TIE, Array
from blockage.numerics.lattice import hat_weights

# Up to this many blockages in N entries, the chance of none is geometric after 2N windows.
RARE = 0.1
# The population that finds the decay rate would need too much memory and time beyond this N.
LARGEST_POPULATION_N = 1000
# The renewal function is computed on this many cells. Its relative error is about 2 over that.
RENEWAL_CELLS = 2**13


class Route(Enum):
    WITH_A_TAIL = auto()  # windows are followed for 2N gaps, and the rest is a geometric tail
    TO_THE_END = auto()  # they are followed until another blocks, or until the last time
    EARLY = auto()  # likewise, at times by which even the first gap seldom ends
    OVERLOAD = auto()  # nearly every window blocks, so those that pass are drawn instead


class Plan(NamedTuple):
    route: Route
    entries: float  # that the target will take, roughly
    times: Array = np.empty(0, np.int64)  # the places in `problem.t` that it serves


def plans(problem: Problem) -> list[Plan]:
    """One for the means or the decay rate; for curves, one for each group of times."""
    if problem.family == "curves":
        return _for_curves(problem)
    N, rarity = problem.N, window_estimates(problem.law, problem.N)
    if problem.family == "decay":
        return [Plan(Route.WITH_A_TAIL, _entries(problem, 2, 2 * N))]
    # The mean time is the less uncertain, the more of it the first N entries make up.
    share = 1 if "mean_exits" in problem.observables else (rarity.exits / (rarity.exits + N)) ** 2
    if rarity.passing < 0.05:
        variance = share * (10 + math.sqrt(-50 * math.log(rarity.passing)))
        return [Plan(Route.OVERLOAD, _runs(problem, variance) * N)]
    if rarity.turnover_hazard > RARE:
        return [Plan(Route.TO_THE_END, _entries(problem, 3 * share / rarity.passing, rarity.exits))]
    return [Plan(Route.WITH_A_TAIL, _entries(problem, 1, 2 * N))]


def _for_curves(problem: Problem) -> list[Plan]:
    law, N, t = problem.law, problem.N, problem.t
    rarity = window_estimates(law, N)
    possible = (t * (1 + TIE) >= N * law.smallest) & ((t > 0) | law.has_atoms)
    # Before Nτ/(N − 1) a window must be well short of τ to leave room for the first gap, so each
    # such time needs a tilt of its own. All later times can share theirs.
    alone = possible & (t * (N - 1) < N)
    early = possible & ~alone & (law.cdf(np.maximum(t - 1, 0)) < 0.5)
    late = possible & ~alone & ~early
    # Where the renewal function is a staircase, its steps are sampled instead.
    to_the_end = late & ((rarity.turnover_hazard > RARE) | _is_a_staircase(law, t, 2 * N))
    found = [Plan(Route.EARLY, _entries(problem, 5, 5 * N), i) for i in np.argwhere(alone)]
    if len(times := np.flatnonzero(early)):
        found.append(Plan(Route.EARLY, _entries(problem, 3, 5 * N * len(times)), times))
    if len(times := np.flatnonzero(to_the_end)):
        steps = rarity.entries_by(t[times[-1]])
        found.append(Plan(Route.TO_THE_END, _entries(problem, 1, steps), times))
    if len(times := np.flatnonzero(late & ~to_the_end)):
        found.append(Plan(Route.WITH_A_TAIL, _entries(problem, 1, 2 * N), times))
    return found


def _runs(problem: Problem, variance: float) -> float:
    sampling = problem.sampling
    return sampling.runs or max(MIN_RUNS, min(variance, 1e100) / sampling.target**2)


def _entries(problem: Problem, variance: float, steps: float) -> float:
    """A run draws 3N tilted gaps, and follows about two windows for so many steps."""
    return _runs(problem, 2 * variance) * (3 * problem.N + 2 * steps)


def _is_a_staircase(law: GapLaw, t: Array, fewest: int) -> Array:
    """For each time, whether the renewal function still oscillates by more than its error.

    It does for nearly periodic gaps, and gaps near a lattice. It is used only after `fewest` gaps.
    """
    rough = np.zeros(len(t), bool)
    if _is_broad(law):
        return rough
    usual_gap = _periodicities(law.in_units_of(law.scale))[2] * law.scale
    for i in np.flatnonzero(t >= max(2, fewest * float(law.quantile(1e-3)))):
        entries = max(t[i] / usual_gap, fewest)
        # Measured gaps are allowed half an entry, in the share that comes after `fewest`.
        allowed = 2 / RENEWAL_CELLS + law.has_atoms * (1 - fewest / entries) / entries / 4
        rough[i] = rhythm(law, entries) / t[i] > allowed
    return rough


def rhythm(law: GapLaw, gaps: float) -> float:
    """By how much time entries may still bunch at regular moments, after so many gaps."""
    if _is_broad(law):
        return 0.0
    frequencies, strengths, _ = _periodicities(law.in_units_of(law.scale))
    return float(np.max(strengths**gaps * math.pi / frequencies, initial=0)) * law.scale


def _is_broad(law: GapLaw) -> bool:
    """A built-in law has one peak. If that is broad, entries soon lose their rhythm."""
    low, high = law.quantile([0.25, 0.75])
    return bool(law.is_builtin and not law.has_atoms and low <= 0.6 * high)


@lru_cache(maxsize=16)
def _periodicities(law: GapLaw) -> tuple[Array, Array, float]:
    """The frequencies at which the characteristic function comes nearest to 1, and its size there.

    Also returns a mean gap that is finite.
    """
    cells = histogram_of(law)
    gaps, masses = cells.middles[cells.middles > 0], cells.masses[cells.middles > 0]
    gaps = np.minimum(gaps, gaps[np.searchsorted(np.cumsum(masses), 0.9999 * masses.sum())])
    frequencies, strengths, padded = [], [], 2**17
    # A period may be that of the most gaps, or that of the gaps which take up the most time.
    for weights in (np.cumsum(masses), np.cumsum(masses * gaps)):
        step = gaps[np.searchsorted(weights, weights[-1] / 2)] / 512
        nodes = hat_weights(law, step, padded // 4)
        # Gaps past the lattice may all be in step.
        spectrum = np.fft.rfft(nodes[:-1], padded)
        size, real = np.abs(spectrum) + nodes[-1], spectrum.real
        peaks = 1 + np.flatnonzero((real[1:-1] > real[:-2]) & (real[1:-1] >= real[2:]))
        frequencies.append(math.tau * peaks / (padded * step))
        strengths.append(np.minimum(size[peaks], 1))
    return np.concatenate(frequencies), np.concatenate(strengths), float(masses @ gaps)
