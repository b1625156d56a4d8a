"""Rare blockage under a schedule, from the steady hazard at the offered load.

This is an approximation, for pieces that are long against a stay. It serves where `past_sampling`
cannot, or would be far slower.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate, error_of_chance, with_work_of
from blockage.methods.core.problem import Problem
from blockage.methods.systems import pasts, steady_hazard
from blockage.methods.systems.steady_hazard import DELAY_ERROR, SteadyHazard, steady_channel
from blockage.model.floats import LOG_RANGE, TINY, Array

_MOST_PIECES, _MOST_FACTORS = 300, 3
_SHARES_OF_THE_PEAK = (1, 0.9, 0.75, 0.55, 0.35)
_STEPS = np.geomspace(1e-2, 1e6, 130)  # after each change of the rate
_WORST_ERROR = 0.1


def _peak_by(problem: Problem, t: float) -> float:
    return problem.system.schedule.pieces.peak_by(t)


def _factors(problem: Problem) -> list[float]:
    """The factors on the rate at which the steady hazard is found."""
    peak = _peak_by(problem, problem.horizon or math.inf)
    factors = {factor for factor in problem.system.schedule.factors if 0 < factor <= peak}
    others = factors if len(factors) <= _MOST_FACTORS else {peak * s for s in _SHARES_OF_THE_PEAK}
    return sorted({peak, steady_hazard.just_below(problem) * peak, *others})


def _importance(problem: Problem, factors: Array, rates: Array) -> Array:
    """Each hazard, against the highest that is met by the first time asked."""
    first = _peak_by(problem, problem.first_time)
    return np.minimum(rates / np.min(rates[factors >= first], initial=math.inf), 1)


def parts(problem: Problem) -> list[Problem]:
    return [steady_channel(problem, _factors(problem)[-1])]


def _is_far_quicker(problem: Problem) -> bool:
    """Whether the steady hazard is cheap, and each piece holds many stays and very many gaps."""
    system, pieces = problem.system, problem.system.schedule.pieces
    if problem.law.is_poisson or system.sources < math.inf:
        return False
    periods, _, into = pieces.locate(problem.t)
    shortest = into[periods == 0].min(initial=pieces.durations.min())
    gaps = shortest * _peak_by(problem, problem.first_time) / problem.law.mean
    return system.transit in ("fixed", "exponential") and shortest > 200 and gaps > 2000


def refusal(problem: Problem, observable: str) -> str | None:
    law, system = problem.law, problem.system
    if observable == "mean_exits" and system.changed.keys() & {"counter_rate", "sources"}:
        return "under a schedule it counts the exits of one stream without sources"
    if math.isinf(law.mean):
        return "it needs gaps with a finite mean"
    if system.counter_rate and not law.is_poisson:
        return "with a schedule and a counter stream it needs Poisson entries"
    if not (system.counter_rate or _is_far_quicker(problem) or pasts.refusal(problem, observable)):
        return "the steady hazard is only an approximation"
    if len(system.schedule.factors) > _MOST_PIECES:
        return f"the steady hazard takes a schedule of at most {_MOST_PIECES} pieces"
    rate = steady_hazard.rough_rate(problem, _factors(problem)[-1])
    if rate * steady_hazard.memory(problem) > 0.2:
        return "at the schedule's peak, blockage is not rare"
    reason = routing.refusal(*parts(problem))
    return reason and f"at the schedule's peak, {reason}"


def cost(problem: Problem) -> float:
    return 0.02 + 2 * routing.cost(*parts(problem))


class Cycle:
    """The integrated hazard, from an empty start: through a first period, and then repeating."""

    def __init__(self, hazard: SteadyHazard, scale: float = 1.0) -> None:
        """`scale` multiplies every factor."""
        problem = hazard.problem
        pieces, stays = problem.system.schedule.pieces, problem.stays
        self.period = period = pieces.period
        # Enough periods for the count inside to forget the empty start.
        first = min(
            math.ceil(30 * steady_hazard.memory(problem) / period), 1000 // len(pieces.factors)
        )
        starts, factors = pieces.unrolled((first + 1) * period * (1 - 1e-12))
        self.repeats_from, ends = first * period, np.append(starts[1:], (first + 1) * period)
        steps = _STEPS[:: 1 + len(starts) // 100]
        cuts = [start + steps[steps < end - start] for start, end in zip(starts, ends, strict=True)]
        self.edges = np.unique(np.concatenate([starts, ends, *cuts]))
        middles, widths = (self.edges[1:] + self.edges[:-1]) / 2, np.diff(self.edges)
        now = scale * factors[np.searchsorted(starts, middles) - 1]
        filled = stays.capped_mean((middles[:, None] - starts).clip(0))
        loads = np.maximum(filled @ np.diff(scale * factors, prepend=0), 1e-30)
        steps = now / loads * hazard.rate(loads) * widths
        at_once = np.where(now > 0, hazard.rate(now), 0) * widths
        self.clock = np.append(0, np.cumsum(now * widths))
        self.sums = np.append(0, np.cumsum(steps))
        errors = steps * (hazard.error(loads) + hazard.rate(loads) * steady_hazard.memory(problem))
        self.errors = np.append(0, np.cumsum(errors))
        # Sources that start free together overshoot their steady count, unless their stays scatter.
        overshoot = now.max() * problem.own_rate / problem.system.sources * max(1 - stays.cv**2, 0)
        delay_error = DELAY_ERROR * (1 if problem.law.is_poisson else 2)
        delay_error += math.expm1(min(problem.N * overshoot / 2, 50))
        self.delay_errors = delay_error * np.append(0, np.cumsum(np.abs(steps - at_once)))

    def up_to(self, t: Array, sums: Array) -> Array:
        periods = np.floor((t - self.repeats_from) / self.period).clip(0)
        within = np.where(periods > 0, self.repeats_from + (t - self.repeats_from) % self.period, t)
        return np.interp(within, self.edges, sums) + periods * self.per_period(sums)

    def per_period(self, sums: Array) -> float:
        return float(sums[-1] - np.interp(self.repeats_from, self.edges, sums))

    def integral(self, sums: Array, clock: Array) -> float:
        """∫ exp(−H) d(clock), for ever."""
        from scipy.special import exprel

        parts = np.diff(clock) * np.exp(-sums[:-1]) * exprel(-np.diff(sums))
        recurs = self.edges[1:] > self.repeats_from
        return float(
            parts[~recurs].sum()
            + parts[recurs].sum() / max(-math.expm1(-self.per_period(sums)), 1e-200)
        )


def _is_below_floats(problem: Problem, log_peak_rate: float) -> bool:
    """Whether `blocked` is far below the smallest float, given that the steady hazard is below it.

    That is not known with sources, which may block far sooner as they start.
    """
    if problem.family != "curves" or problem.system.sources < math.inf:
        return False
    return log_peak_rate + math.log(1e20 * (1 + problem.horizon)) < -LOG_RANGE


def solve(problem: Problem) -> dict[str, Estimate]:
    try:
        hazard = SteadyHazard.at(problem, _factors(problem), partial(_importance, problem), True)
    except steady_hazard.TooRare as found_none:
        if not _is_below_floats(problem, found_none.log_rate):
            raise
        never = 0 * problem.t
        blocked = Estimate.of_positive(never, never, problem.t > 0)
        return {"blocked": blocked, "survival": Estimate.of(1 - never, TINY)}
    law = problem.law
    # The number of entries by a time differs from its mean by about this much.
    scatter = 0 if law.is_poisson else (1 + min(law.cv, 30) ** 2) / 2
    cycle = Cycle(hazard)
    found: dict[str, Any]
    if problem.family == "curves":
        total, peak = cycle.up_to(problem.t, cycle.sums), _peak_by(problem, problem.horizon)
        spread = np.hypot(*(cycle.up_to(problem.t, e) for e in (cycle.errors, cycle.delay_errors)))
        spread += scatter * law.mean * hazard.rate(peak) / peak * (total > 0)
        error = error_of_chance(total, spread)
        found = {"blocked": (-np.expm1(-total), error), "survival": (np.exp(-total), error)}
        worst = float(np.max(error / np.maximum(-np.expm1(-total), TINY)))
    else:
        lowered = np.maximum.accumulate(cycle.sums - np.hypot(cycle.errors, cycle.delay_errors))
        time, later = (cycle.integral(sums, cycle.edges) for sums in (cycle.sums, lowered))
        count = cycle.integral(cycle.sums, cycle.clock) / law.mean
        worst = later / time - 1 + scatter / count
        found = {
            "mean_time": (time, worst * time),
            "mean_exits": (count - problem.N, worst * count),
        }
    if not worst < _WORST_ERROR:
        reason = "the rate changes too fast, or the time is too short, for a steady hazard"
        return problem.refused(reason)
    return with_work_of(hazard.rates, {name: Estimate.of(*pair) for name, pair in found.items()})
