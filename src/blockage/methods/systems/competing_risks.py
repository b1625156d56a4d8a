"""Light traffic from both ends: the streams meet, or one fills the channel by itself.

While the channel is nearly always empty these risks hardly interfere, so their hazards add.
"""

import math
from dataclasses import replace

import numpy as np

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate, Status, error_of_chance, with_work_of
from blockage.methods.core.problem import Problem
from blockage.methods.systems import steady_hazard
from blockage.methods.systems.renewals import NEARLY_PERIODIC, entries_within, roughness
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import TINY, Array

_LIGHT = 0.05  # the mean number inside, times the mean age of a stay
_STAY_LEVELS = 1 - np.append(np.linspace(1, 0.1, 19), np.geomspace(0.05, 1e-7, 20))


def parts(problem: Problem) -> list[Problem]:
    if (share := _overflow_share(problem)) < 1e-9:
        return []
    if not problem.sampling.runs and share < 1:  # a small part of the hazard needs few digits
        precision = max(problem.sampling.target, min(problem.sampling.target / share, 0.2))
        problem = replace(problem, sampling=replace(problem.sampling, precision=precision))
    streams = [replace(problem.part(counter_rate=0), law=law) for law in _laws(problem)]
    if problem.family != "curves":
        return [steady_hazard.steady_channel(stream, 1) for stream in streams]
    return [stream.with_observables(["blocked"]) for stream in streams]


def _laws(problem: Problem) -> tuple[GapLaw, GapLaw]:
    return problem.law, problem.counter_law


def _neighbours(problem: Problem) -> list[float]:
    """For each stream, roughly how many of its other entries overlap with one of them."""
    reach = 2 * steady_hazard.memory(problem)
    return [max(entries_within(law, reach)[0].item(), reach / law.mean) for law in _laws(problem)]


def _in_step(problem: Problem) -> float:
    """A rough upper bound on the chance that the streams meet because they started together.

    It is large if many gaps have nearly one length, as a timer's do, however much the rest vary.
    """
    law, reach = problem.law, 2 * steady_hazard.memory(problem)
    gaps = law.quantile((np.arange(1000) + 0.5) / 1000)
    lower_quartile, median, upper_quartile = gaps[[250, 500, 750]]
    if upper_quartile - lower_quartile < NEARLY_PERIODIC / 2 * median:
        return 1.0  # most gaps are alike, so the streams stay in step for many entries
    # The chance that the two first entries overlap, doubled to allow for the next few.
    return 2 * float(np.mean(law.cdf(gaps + reach) - law.cdf(np.maximum(gaps - reach, 0))))


def _overflow_share(problem: Problem) -> float:
    """A rough upper bound on the hazard of filling, over that of meeting."""
    (a, b), N = problem.rates, min(problem.N, 100)
    if problem.law.is_poisson:
        return max(a, b) ** (N - 1) / min(a, b)
    return max(_neighbours(problem)) ** (N - 1) / min(a, b) if N > 2 else math.inf


def refusal(problem: Problem, observable: str) -> str | None:
    law = problem.law
    if law.is_poisson and observable != "decay_rate":
        return "for Poisson entries it gives only the decay rate"
    # A mean rests on sums of many measured gaps, which are smooth unless the gaps lie on a grid.
    # A curve also rests on the first few gaps, whose sums are not smooth.
    is_rough = problem.family == "curves" or law.step or roughness(law) > 0.01
    if (law.has_atoms and is_rough) or not NEARLY_PERIODIC < law.cv < math.inf:
        return "with a counter stream it needs gaps that are spread out, with a finite variance"
    if sum(_neighbours(problem)) > 2 * _LIGHT:
        return "with a counter stream it needs light traffic"
    if problem.family != "curves" and _in_step(problem) > 4 * _LIGHT:
        return "the two streams start in step, and too often stay so until they meet"
    return next(filter(None, map(routing.refusal, parts(problem))), None)


def cost(problem: Problem) -> float:
    return 1e-3 + 0.02 * len(problem.t) + sum(map(routing.cost, parts(problem)))


def solve(problem: Problem) -> dict[str, Estimate]:
    is_curve = problem.family == "curves"
    overflows = [
        routing.solve(part)["blocked"] if is_curve else steady_hazard.decay_rate(part)
        for part in parts(problem)
    ]
    if lacking := [
        one for one in overflows if not one.has_value and one.status != Status.OUT_OF_RANGE
    ]:
        return dict.fromkeys(problem.observables, lacking[0])
    overflows = [one for one in overflows if one.has_value]
    return with_work_of(overflows, (_curves if is_curve else _scalars)(problem, overflows))


def _scalars(problem: Problem, overflows: list[Estimate]) -> dict[str, Estimate]:
    (a, b), law = problem.rates, problem.law
    # Pairs overlap at the rate 2ab. To first order in the load, a pair is not the first blockage if
    # a third particle came before it and overlaps with one of the two.
    overlap = (a + b) * (1 + min(problem.stays.cv, 100) ** 2)
    meeting, overflow = 2 * a * b * (1 - overlap / 2), sum(float(rate.value) for rate in overflows)
    error = (
        meeting * overlap / 2
        + overflow * problem.N * overlap
        + sum(float(r.error) for r in overflows)
    )
    rate = meeting + overflow
    if not law.is_poisson:
        # Either stream may be ahead of its mean rate, or behind, by about 1 + cv² entries.
        error += meeting * (max(sum(_neighbours(problem)), _in_step(problem)) + roughness(law))
        error += rate**2 * (1 + law.cv**2) / min(a, b)
    return {
        "decay_rate": Estimate.of(rate, error + 1e-9 * meeting),
        "mean_time": Estimate.of(1 / rate, error / rate**2 + steady_hazard.memory(problem)),
    }


def _curves(problem: Problem, overflows: list[Estimate]) -> dict[str, Estimate]:
    meetings, doubts = np.transpose([_meetings_by(problem, t) for t in problem.t])
    # A meeting is counted twice if a neighbour of either particle takes part too, as up to all do.
    shared = meetings * sum(_neighbours(problem)) / 2
    meetings, doubts = meetings - shared, doubts + shared
    filled = [np.minimum(one.value, 1 - 1e-16) for one in overflows]
    hazard = meetings - sum(np.log1p(-chance) for chance in filled)
    spread = doubts + sum(one.error / (1 - p) for one, p in zip(overflows, filled, strict=True))
    # The other stream may block before one fills the channel. And the numbers of entries vary more
    # or less than Poisson ones.
    interference = problem.N * max(problem.rates) * steady_hazard.memory(problem)
    fewest = np.maximum(min(problem.rates) * problem.t, 1)
    spread += (hazard - meetings) * interference + hazard**2 * (1 + problem.law.cv**2) / fewest
    error = error_of_chance(hazard, spread)
    return {
        "blocked": Estimate.of_positive(-np.expm1(-hazard), error, hazard > 0),
        "survival": Estimate.of(np.exp(-hazard), error + 2e-16 * (problem.t > 0)),
    }


def _meetings_by(problem: Problem, t: float) -> Array:
    """The mean number of opposite particles that entries up to t find inside, and its error."""
    if not t:
        return np.zeros(2)
    stays = problem.stays
    # Stays are grouped, and each group is stood for by its mean, so that the whole mean is kept.
    cuts = np.unique(np.append(0, stays.quantile(_STAY_LEVELS)))
    shares = -np.diff(stays.sf(cuts * (1 + 1e-9)), append=0)
    sums = np.diff(stays.mean_below(cuts * (1 + 1e-9)), append=1)
    lengths = sums / np.maximum(shares, TINY)

    def summed(edges: Array) -> Array:
        total, middles = np.zeros(2), (edges[1:] + edges[:-1]) / 2
        for law, other in (_laws(problem), _laws(problem)[::-1]):
            entries, error = entries_within(law, edges)
            before = entries_within(other, middles - np.append(0, lengths)[:, None])[0]
            meetings = np.diff(entries) @ (shares @ (before[0] - before[1:]))
            total += meetings, 2 * meetings * error[-1] / max(entries[-1], TINY)
        return total

    edges = np.union1d(np.linspace(0, t, 400), np.geomspace(min(t, 1) / 1e6, t, 400))
    fine, coarse = summed(edges), summed(np.append(edges[:-1:2], t))
    return np.array([fine[0], fine[1] + abs(fine[0] - coarse[0]) + 1e-3 * fine[0]])
