"""Rare blockage under a schedule, for any gaps, from the steady hazard at the offered load."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.systems import steady_hazard
from blockage.methods.systems.steady_hazard import DELAY_ERROR, SteadyHazard, steady_channel
from blockage.model.distributions.stays import stay_law
from blockage.model.floats import TINY, Array

_MOST_PIECES, _MOST_FACTORS = 300, 3
_SHARES_OF_THE_PEAK = (1, 0.9, 0.75, 0.55, 0.35)
_STEPS = np.geomspace(1e-2, 1e6, 130)  # after each change of the rate
_WORST_ERROR = 0.1


def _factors(problem: Problem) -> list[float]:
    factors, peak = set(problem.system.schedule.factors) - {0}, problem.system.peak_factor
    others = factors if len(factors) <= _MOST_FACTORS else {peak * s for s in _SHARES_OF_THE_PEAK}
    return sorted({peak, 0.85 * peak, *others})


def parts(problem: Problem) -> list[Problem]:
    return [steady_channel(problem, problem.system.peak_factor)]


def refusal(problem: Problem, observable: str) -> str | None:
    if observable == "mean_exits" and problem.system.changed.keys() & {"counter_rate", "sources"}:
        return "under a schedule it counts the exits of one stream without sources"
    if math.isinf(problem.law.mean):
        return "it needs gaps with a finite mean"
    if len(problem.system.schedule.factors) > _MOST_PIECES:
        return f"with these gaps it takes a schedule of at most {_MOST_PIECES} pieces"
    if (
        steady_hazard.rough_rate(problem, problem.system.peak_factor)
        * steady_hazard.memory(problem)
        > 0.2
    ):
        return "blockage is not rare at the schedule's peak"
    reason = routing.refusal(*parts(problem))
    return reason and f"at the schedule's peak, {reason}"


def cost(problem: Problem) -> float:
    return 0.02 + 2 * routing.cost(*parts(problem))


class Cycle:
    """The integrated hazard, from an empty start: through a first period, and then repeating."""

    def __init__(self, hazard: SteadyHazard, scale: float = 1.0) -> None:
        """`scale` multiplies every factor of the schedule."""
        system = hazard.problem.system
        pieces, stays = system.schedule.pieces, stay_law(system)
        self.period = period = pieces.period
        # Enough periods for the count inside to forget the empty start.
        first = min(
            math.ceil(30 * steady_hazard.memory(hazard.problem) / period),
            1000 // len(pieces.factors),
        )
        starts, factors = pieces.unrolled((first + 1) * period * (1 - 1e-12))
        self.repeats_from, ends = first * period, np.append(starts[1:], (first + 1) * period)
        steps = _STEPS[:: 1 + len(starts) // 100]
        cuts = [start + steps[steps < end - start] for start, end in zip(starts, ends, strict=True)]
        self.edges = np.unique(np.concatenate([starts, ends, *cuts]))
        middles, widths = (self.edges[1:] + self.edges[:-1]) / 2, np.diff(self.edges)
        now = scale * factors[np.searchsorted(starts, middles) - 1]
        loads = stays.capped_mean((middles[:, None] - starts).clip(0)) @ np.diff(
            scale * factors, prepend=0
        )
        loads = np.maximum(loads, 1e-30)
        steps = now / loads * hazard.rate(loads) * widths
        at_once = np.where(now > 0, hazard.rate(now), 0) * widths
        self.clock = np.append(0, np.cumsum(now * widths))
        self.sums = np.append(0, np.cumsum(steps))
        errors = steps * (
            hazard.error(loads) + hazard.rate(loads) * steady_hazard.memory(hazard.problem)
        )
        self.errors = np.append(0, np.cumsum(errors))
        self.delay_errors = DELAY_ERROR * np.append(0, np.cumsum(np.abs(steps - at_once)))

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


def solve(problem: Problem) -> dict[str, Estimate]:
    try:
        hazard = SteadyHazard.at(problem, _factors(problem), falling=True)
    except steady_hazard.Unavailable as lack:
        return dict.fromkeys(
            problem.observables, Estimate.missing(Status.NOT_APPLICABLE, str(lack))
        )
    cycle, law = Cycle(hazard), problem.law
    # The number of entries by a time differs from its mean by about this much.
    scatter = 0 if law.is_poisson else (1 + min(law.cv, 30) ** 2) / 2
    found: dict[str, Any]
    if problem.family == "curves":
        total = cycle.up_to(problem.t, cycle.sums)
        entries = np.maximum(cycle.up_to(problem.t, cycle.clock) / law.mean, TINY)
        spread = np.hypot(*(cycle.up_to(problem.t, e) for e in (cycle.errors, cycle.delay_errors)))
        spread = spread + total * np.minimum(scatter * (1 + total) / entries, 1)
        error = np.exp(np.minimum(spread - total, 0)) * -np.expm1(-spread)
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
        return dict.fromkeys(problem.observables, Estimate.missing(Status.NOT_APPLICABLE, reason))
    counts: dict[str, Any] = {"runs": hazard.runs, "entries": hazard.entries}
    return {name: replace(Estimate.of(*pair), **counts) for name, pair in found.items()}
