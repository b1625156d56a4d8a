"""Rare blockage or refusal with any gaps and stays, by sampling the past of an entry.

Let nothing block, and call an entry a hit if it finds N − 1 inside. The channel blocks at the first
hit. Pasts are drawn so that a hit is likely, and weighted back. docs/background/related-sampled.md
explains the method. numba is imported only when something is drawn.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.chunks import MIN_RUNS
from blockage.methods.sampling.settings import Execution, Sampling
from blockage.methods.systems.pasts.plan import (
    COARSEST,
    is_conditioned,
    last_time,
    mean_inside,
    rough_plan,
    tolerance,
)
from blockage.model.distributions.base import special
from blockage.model.floats import EPSILON, LOG_RANGE, TIE, TINY, Array
from blockage.model.schedule import Schedule

if TYPE_CHECKING:
    from blockage.methods.systems.pasts.estimates import Pasts


def _pieces_in(problem: Problem, span: float) -> float:
    """How many pieces of the schedule a span of time meets."""
    if not (schedule := problem.system.schedule):
        return 1.0
    return 1 + len(schedule.factors) * min(span, last_time(problem)) / schedule.period


def refusal(problem: Problem, observable: str) -> str | None:
    law, system = problem.law, problem.system
    if math.isinf(law.mean):
        return "with random stays or sources it needs gaps with a finite mean"
    is_simple = law.is_poisson and not system.schedule
    if observable == "mean_exits" and system.sources < math.inf and not is_simple:
        return "with sources it counts exits only for Poisson entries at a steady rate"
    if observable == "full_share":
        if problem.N == 2:
            return "at N = 2 every entry fills the channel, so nothing is rare"
        problem = _full(problem)
    plan = rough_plan(problem)
    sampled = _pieces_in(problem, plan.settled + getattr(system.schedule, "period", 0))
    if sampled > 4e5 or sampled * _pieces_in(problem, plan.lookback) > 2e8:
        return "the rate changes too many times within the longest stays"
    if is_conditioned(problem):
        return None
    if system.schedule and min(plan.window, last_time(problem)) > 1e10:
        return "the gaps are too long for it to resolve the pieces of the schedule"
    if mean_inside(problem, last_time(problem)) >= problem.N - 1:
        return "blockage is not rare: the load alone fills the channel"
    return plan.why_too_long(problem)


def _full(problem: Problem) -> Problem:
    """For `full_share`, pasts are tilted towards one particle fewer than a refusal needs."""
    return replace(problem, N=problem.N - 1, observables=("full_share",))


def cost(problem: Problem) -> float:
    sampling, seconds = problem.sampling, 0.0
    for times in _groups(problem) if problem.family == "curves" else [problem.t]:
        part = replace(problem, t=times)
        plan, rate = rough_plan(part), problem.system.peak_factor / problem.law.mean
        escape = -math.expm1(-plan.theta)
        if is_conditioned(problem):
            variance, set_up = 1 / escape, 0.02 + 2e-5 * _pieces_in(part, plan.settled)
            exits = rate * min(plan.usual, last_time(part)) * escape
            per_run = 4e-7 + 6e-8 * exits + 2e-8 * _pieces_in(part, plan.lookback)
        else:
            variance, set_up = 9.0 if problem.system.schedule else 6.0, 0.1
            entries = problem.N / problem.thinning + rate * min(plan.window, last_time(part))
            per_entry = 7e-8 if problem.stays.cv else 4e-8
            per_run = 3e-6 + per_entry * entries * (1.5 if problem.system.sources < math.inf else 1)
        if len(times):
            variance *= 1 + min(math.log(times[-1] / times[0]), len(times) - 1)
        runs = sampling.runs or max(MIN_RUNS, variance / sampling.target**2)
        seconds += set_up + runs * per_run
    return seconds or 1e-3


def solve(problem: Problem) -> dict[str, Estimate]:
    if "full_share" in problem.observables:
        others = tuple(name for name in problem.observables if name != "full_share")
        found = _sampled(replace(problem, observables=others)) if others else {}
        return found | {"full_share": _sampled(_full(problem))["full_share"]}
    if problem.family != "curves":
        return _sampled(problem)
    # Where nothing is sampled, the channel is surely blocked or cannot be.
    bound = _most_survival(problem)
    survival, error = np.where(bound < tolerance(problem), [bound / 2, bound / 2], [[1], [0]])
    blocked, parts = 1 - survival, []
    for times in _groups(problem):
        found = _sampled(replace(problem, t=times, observables=("blocked", "survival")))
        if not found["blocked"].has_value:
            return found
        group = np.isin(problem.t, times)
        place = np.searchsorted(times, problem.t[group])
        blocked[group], error[group] = found["blocked"].value[place], found["blocked"].error[place]
        survival[group] = found["survival"].value[place]
        parts.append(found["blocked"])
    worst = max(parts, key=lambda part: part.status, default=Estimate.of(0, 0))
    worst = replace(worst, entries=sum(part.entries for part in parts))
    return {
        "blocked": worst.with_values(blocked, error),
        "survival": worst.with_values(survival, error + 2e-16 * (blocked > 0)),
    }


@lru_cache(maxsize=8)
def _set_up(problem: Problem) -> "Pasts":
    """This takes as long as a rough answer, and a finer one is often asked for next."""
    from blockage.methods.systems.pasts import conditioned, tilted

    kind = conditioned.ConditionedPasts if is_conditioned(problem) else tilted.TiltedPasts
    return kind(problem)


def _sampled(problem: Problem) -> dict[str, Estimate]:
    from blockage.methods.systems.pasts import estimates

    # Chances of 0 and weights past the range of a float are met on purpose, in logarithms.
    with np.errstate(all="ignore"):
        rough = Sampling(precision=min(problem.sampling.target, COARSEST))
        pasts = _set_up(replace(problem, sampling=rough, execution=Execution()))
        cells = pasts.intervals.cells
        if not cells.shares.any():
            never = np.zeros(len(problem.t))
            return {"blocked": Estimate.of(never, TINY), "survival": Estimate.of(1 - never, TINY)}
        log_rate = cells.log_recurring - math.log(cells.period)
        if (
            problem.family != "curves"
            and not is_conditioned(problem)
            and log_rate < -1.1 * LOG_RANGE
        ):
            # So steep a tilt gives very uneven weights, and no float would hold the value anyway.
            beyond = Estimate.from_log(-log_rate if problem.family == "means" else log_rate, 0)
            rate = problem.own_rate * problem.system.mean_factor
            passed = Estimate.of(rate, EPSILON * rate)
            return dict.fromkeys(problem.observables, beyond) | {"throughput": passed}
        return estimates.solve(problem, pasts)


def _groups(problem: Problem) -> list[Array]:
    """The times that need sampling, in groups that are about equally rare and so share a tilt."""
    law, schedule, t = problem.law, problem.system.schedule, problem.t
    earliest = problem.N * law.smallest * (1 - TIE)
    earliest = float(schedule.pieces.time_at(earliest)) if schedule else earliest
    if schedule and law.smallest:  # the shortest gaps may be too long until the rate has risen
        shortest = (
            (problem.N - 1) * law.smallest / np.array([schedule.pieces.peak_by(s) for s in t])
        )
        earliest = t[shortest >= problem.stays.largest * (1 - TIE)].max(initial=earliest)
    t = np.unique(t[(t > earliest) & (_most_survival(problem) >= tolerance(problem))])
    if is_conditioned(problem) or not len(t):
        return [t] if len(t) else []
    # How ln `blocked` rises with the count inside, with the first entry, and with the later ones.
    loads = np.array([mean_inside(problem, time) for time in t])
    early = np.minimum(schedule.pieces.clock_at(t) if schedule else t, rough_plan(problem).window)
    rarity = ((problem.N - 1) * np.log(loads) - loads) / min(rough_plan(problem).batch, 1)
    rarity += np.log1p(early / law.mean) + np.log(np.maximum(law.cdf(early / 2), TINY))
    labels = np.floor((rarity[-1] - rarity) / 2.5)
    return [t[labels == label] for label in np.unique(labels)[::-1]]


def _most_survival(problem: Problem) -> Array:
    """For Poisson entries, a bound on survival that shows when blockage is all but certain.

    Cut each piece of the schedule into slices. The particles that enter within a slice and are
    still inside at its end are an independent Poisson count, and every such count must be below N.
    """
    t, depth = problem.t, np.zeros(len(problem.t))
    if not is_conditioned(problem):
        return 1 - depth
    pieces = (problem.system.schedule or Schedule([max(problem.horizon, 1)], [1])).pieces
    periods, piece, into = pieces.locate(t)
    for length in (0.25, 1, 2, 4, 16, 64, 1024):
        loads = pieces.factors / problem.law.mean * problem.stays.capped_mean(length)
        with np.errstate(divide="ignore"):
            per_slice = np.minimum(-np.log1p(-special().gammainc(problem.N, loads)), LOG_RANGE)
        by_piece = np.append(0, np.cumsum(per_slice * np.floor(pieces.durations / length)))
        so_far = by_piece[piece] + per_slice[piece] * np.floor(into / length)
        depth = np.maximum(depth, so_far + np.minimum(periods, 1e200) * by_piece[-1])
    # A chance that rounds to 1 leaves its complement known only to a rounding.
    return np.asarray(np.exp(-np.minimum(depth, 30)))
