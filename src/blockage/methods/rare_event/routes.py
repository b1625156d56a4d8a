"""Choosing the estimator for a problem, and predicting its cost.

Independent (separate) windows need no compiled code, and are quickest at small N. Sliding windows
are used where those would be slow, or would miss the histories that matter.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from blockage.methods.core.problem import Problem
from blockage.methods.rare_event.renewals import is_rough
from blockage.methods.rare_event.windows import share_kept
from blockage.methods.sampling.chunks import MIN_RUNS
from blockage.methods.sampling.rarity import LARGE_N, rough_window_probability
from blockage.methods.sampling.saddle_point import window_estimates
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import TIE, Array

# Up to this many blockages in N entries, the chance of none is geometric after 2N windows.
RARE = 0.1
# Separate windows are followed to their end if N times the chance that one blocks is above these.
COMMON_FOR_MEANS, COMMON_FOR_CURVES = 0.1, 0.01
# Separate windows are given up if the target would take more entries than this, about two seconds.
_MOST_SEPARATE_ENTRIES = 4e7
# Below this chance that the first window passes, exits are the rare event.
_OVERLOADED = 0.05
# A first gap is called steep if it is this many times likelier to fit beside a rarely drawn window.
_STEEP = 50


class Route(Enum):
    SEPARATE = auto()
    SLIDING = auto()
    SLIDING_TO_THE_END = auto()
    OVERLOAD = auto()


_SECONDS_PER_ENTRY = {Route.SEPARATE: 5e-8, Route.OVERLOAD: 2e-8}
_SECONDS_PER_SLIDING_ENTRY = 6e-9


class Plan(NamedTuple):
    route: Route
    entries: float  # that the target will take, roughly
    times: Array = np.empty(0, np.int64)  # the places in `problem.t` that it serves
    steered: bool = False  # whether windows must leave room for a first gap

    @property
    def seconds_per_entry(self) -> float:
        return _SECONDS_PER_ENTRY.get(self.route, _SECONDS_PER_SLIDING_ENTRY)


def for_means(problem: Problem) -> Plan:
    law, N = problem.law, problem.N
    rarity = window_estimates(law, N)
    asks_exits = "mean_exits" in problem.observables
    share = 1 if asks_exits else (rarity.exits / (rarity.exits + N)) ** 2
    variance, steps = 1.0, 4.0 * N
    if rough_window_probability(law, N) * N > COMMON_FOR_MEANS:
        variance, steps = 5 * share / rarity.passing, rarity.exits
    separate = Plan(Route.SEPARATE, _separate_entries(problem, law, variance, steps))
    if _suits_separate_windows(problem, separate.entries):
        return separate
    if rarity.passing < _OVERLOADED:
        depth = -math.log(rarity.passing)
        return Plan(Route.OVERLOAD, _runs(problem, share * (10 + math.sqrt(50 * depth))) * N)
    if rarity.turnover_hazard > RARE:
        entries = _sliding_entries(problem, 3 * share / rarity.passing, rarity.exits)
        return Plan(Route.SLIDING_TO_THE_END, entries)
    return Plan(Route.SLIDING, _sliding_entries(problem, 1, 2 * N))


def for_decay(problem: Problem) -> Plan:
    return Plan(Route.SLIDING, _sliding_entries(problem, 2, 2 * problem.N))


def for_curves(problem: Problem) -> list[Plan]:
    """Times near τ and below each need windows of their own; later ones can share theirs."""
    law, N, t = problem.law, problem.N, problem.t
    rarity = window_estimates(law, N)
    possible = (t * (1 + TIE) >= N * law.smallest) & ((t > 0) | law.has_atoms)
    steered = possible & ((t * (N - 1) < N) | has_steep_first_gap(law, N, t))
    late = possible & ~steered
    common = rough_window_probability(law, N) * N > COMMON_FOR_CURVES
    early_laws = {i: law.in_units_of(min(max(t[i], 1e-200), 1)) for i in np.flatnonzero(steered)}
    plans = [
        Plan(Route.SEPARATE, _separate_entries(problem, early, 0, 0), np.array([i]), True)
        for i, early in early_laws.items()
    ]
    entries = 0.0
    if late.any():
        steps = rarity.entries_by(problem.horizon) if common else 4 * N
        entries = _separate_entries(problem, law, 2 if common else 1, steps)
    slides = not _suits_separate_windows(problem, entries + sum(plan.entries for plan in plans))
    if slides:
        plans = [_sliding_if_it_can(problem, plan) for plan in plans]
    to_the_end = late & slides & (rarity.turnover_hazard > RARE)
    if slides or not common:
        # Where the renewal function is a staircase, its steps are sampled instead.
        to_the_end |= late & is_rough(law, t, (2 if slides else 4) * N)
    if len(times := np.flatnonzero(to_the_end)):
        needed = _sliding_entries(problem, 1, rarity.entries_by(t[times[-1]]))
        plans.append(Plan(Route.SLIDING_TO_THE_END, needed, times))
    if len(times := np.flatnonzero(late & ~to_the_end)):
        sliding = Plan(Route.SLIDING, _sliding_entries(problem, 1, 2 * N), times)
        plans.append(sliding if slides else Plan(Route.SEPARATE, entries, times))
    return plans


def has_steep_first_gap(law: GapLaw, N: int, t: Array) -> Array:
    """Whether blockage by each time comes mostly from windows far shorter than most that block."""
    steep = np.zeros(len(t), bool)
    room = np.maximum(t - 1, 0)
    shortfalls = np.geomspace(1e-4, 1, 60) * max(1 - (N - 1) * law.smallest, 0)
    with np.errstate(over="ignore"):
        allowed = np.maximum(_STEEP, np.exp(window_estimates(law, N).steepness * shortfalls / 2))
    for i in np.flatnonzero((law.cdf(room) < 1 / _STEEP) & (t * (N - 1) >= N)):
        steep[i] = np.any(law.cdf(room[i] + shortfalls) / allowed > law.cdf(room[i]))
    return steep


def _sliding_if_it_can(problem: Problem, plan: Plan) -> Plan:
    """A sliding window draws its first gap, so enough of those must fit."""
    N, time = problem.N, problem.t[plan.times[0]]
    if time * (N - 1) >= N or problem.law.cdf(time / N) * math.sqrt(N) < 0.1:
        return plan
    return plan._replace(route=Route.SLIDING_TO_THE_END, entries=_sliding_entries(problem, 3, 0))


def _suits_separate_windows(problem: Problem, entries: float) -> bool:
    if problem.N > LARGE_N or _nearly_all_windows_are_light(problem.law, problem.N):
        return False
    return bool(problem.sampling.runs) or entries <= _MOST_SEPARATE_ENTRIES


def _nearly_all_windows_are_light(law: GapLaw, N: int) -> bool:
    """Whether nearly all weights are tiny, as when no sum of discrete gaps is just below τ."""
    if law.is_builtin and not law.has_atoms:
        return False
    return share_kept(law, N) < min(0.02, window_estimates(law, N).mean_weight / 4)


def _runs(problem: Problem, variance: float) -> float:
    sampling = problem.sampling
    return sampling.runs or max(MIN_RUNS, min(variance, 1e100) / sampling.target**2)


def _separate_entries(problem: Problem, law: GapLaw, variance: float, steps: float) -> float:
    """`variance` is that of the windows that outlast their cluster; 0 if all count alike."""
    N, rarity = problem.N, window_estimates(law, problem.N)
    if rarity.blocking <= 1e-300:
        return 0.0
    kept = 1.0 if law.gamma_shape and variance else min(1.0, 2 * rarity.mean_weight)
    runs = _runs(problem, max(variance * rarity.cluster, 1) / kept - 0.5)
    return runs * (N + kept * (N / 2 + steps / rarity.cluster))


def _sliding_entries(problem: Problem, variance: float, steps: float) -> float:
    return _runs(problem, 2 * variance) * (3 * problem.N + 2 * steps)
