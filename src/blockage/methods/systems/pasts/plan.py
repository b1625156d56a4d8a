"""How far into the past of an entry to look. It is quick, since `cost` and `refusal` need it.

The lengths come from rough formulas. The sampler checks the lookback on its own pasts, and adds
what it finds to the error.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blockage.methods.core.problem import Problem
from blockage.model.floats import Array

AGES = np.geomspace(1e-2, 1e15, 681)
STEEPEST = 250.0  # as a θ
# Each past is judged twice: with the whole lookback, and with this share of it.
SHORTER = 2 / 3
# Rougher targets get the plan of this one, so that a finer answer can go on from their runs.
COARSEST = 0.015


class Plan(NamedTuple):
    """All lengths are in units of τ."""

    theta: float  # each particle inside makes a past exp(θ) times likelier to be drawn
    lookback: float  # an earlier blockage is looked for this far back
    block: float  # entries within a block of this length are scored together
    memory: float  # older particles hardly bear on the count, or on each other
    window: float  # every entry up to this age is drawn
    settled: float  # from this time on the channel has forgotten that it started empty
    usual: float  # nearly all earlier blockages that there are lie within this age
    burstiness: float  # cv² − 1 of the gaps, which gives the older particles their variance
    batch: float  # the variance of the count inside, over that with Poisson entries
    first_gaps: float  # after so many gaps, entries come at their mean rate
    crowding: float  # roughly, the chance of a blockage within the lookback
    neglected: float  # the relative error of the hazard that these shortcuts may leave

    def why_too_long(self, problem: Problem) -> str | None:
        entries = min(self.window, last_time(problem)) / problem.law.mean
        entries *= _busiest_factor(problem, last_time(problem))
        return "too many enter within the longest stays" if entries > 2e5 else None


def tolerance(problem: Problem) -> float:
    """The share of a value that each shortcut may change."""
    return min(problem.sampling.target, COARSEST) / 10


def is_conditioned(problem: Problem) -> bool:
    """Whether the count inside is Poisson, so that a past can be drawn given a full channel."""
    is_whole = problem.system.sources == math.inf and problem.family != "steady"
    return problem.law.is_poisson and is_whole and problem.thinning == 1


def _busiest_factor(problem: Problem, time: float) -> float:
    """The steady factor on the rate that gives the highest load that the schedule does by `time`.

    The load at a time s is the mean number of entries between s less a stay and s.
    """
    if not (schedule := problem.system.schedule):
        return 1.0
    pieces, tails = (
        schedule.pieces,
        np.append(np.linspace(1, 0.1, 19), np.geomspace(0.07, 1e-5, 13)),
    )
    stays = problem.stays.upper_quantile((tails[1:] + tails[:-1]) / 2)
    # The load rises from period to period, and peaks where a piece ends or is one τ old.
    time = min(time, stays[-1] + pieces.period + 1)
    ends = np.append(
        time - (time - np.append(pieces.starts, pieces.starts + 1)) % pieces.period, time
    )
    ends = ends[
        np.argsort(pieces.clock_at(ends - 1) - pieces.clock_at(ends) - (ends == time) * 1e99)[:200]
    ]
    ends = ends.clip(0)[:, None]
    loads = (pieces.clock_at(ends) - pieces.clock_at((ends - stays).clip(0))) @ -np.diff(tails)
    if not loads.max() > 0:
        return pieces.peak_by(time)
    return float(loads.max() / (np.minimum(stays, time) @ -np.diff(tails)))


def mean_inside(problem: Problem, time: float = math.inf) -> float:
    """Roughly the highest mean number inside up to this time, if nothing ever blocked."""
    rate = problem.own_rate * _busiest_factor(problem, time)
    load = rate * float(problem.stays.capped_mean(time))
    return load / (1 + load / problem.system.sources)


def at_its_busiest(problem: Problem, time: float) -> Problem:
    """In place of a schedule, the steady rate that gives its highest load up to this time."""
    if not problem.system.schedule:
        return problem
    law = problem.law.in_units_of(_busiest_factor(problem, time))
    return replace(problem.part(schedule=None), law=law)


@lru_cache(maxsize=32)
def rough_plan(problem: Problem) -> Plan:
    return plan_for(problem, mean_inside(problem, last_time(problem)))


def last_time(problem: Problem) -> float:
    return problem.horizon if problem.family == "curves" else math.inf


def _beyond(integrand: Array) -> Array:
    """The integral from each of `AGES` on."""
    steps = (integrand[1:] + integrand[:-1]) / 2 * np.diff(AGES)
    return np.append(np.cumsum(steps[::-1])[::-1], 0)


def _age_from(is_small: Array) -> float:
    return float(AGES[np.argmax(is_small)] if is_small.any() else AGES[-1])


def plan_for(problem: Problem, load: float, tilt: tuple[float, float] | None = None) -> Plan:
    """For a mean count `load`. `tilt` is θ and ln of Chernoff's bound on a full channel, if known.

    Otherwise they come from Hayward's approximation, which takes the entries for Poisson ones that
    come in equal batches.
    """
    pieces = problem.system.schedule.durations if problem.system.schedule else ()
    steady_for = min([problem.first_time, *pieces])
    if not is_conditioned(problem):
        problem = at_its_busiest(problem, last_time(problem))
    law, stays, system, room = problem.law, problem.stays, problem.system, problem.N - 1
    rate, allowed = problem.own_rate * system.peak_factor, tolerance(problem)
    load = float(np.clip(load, 1e-200, max(room - math.sqrt(room) / 2, room / 2)))
    lasting = stays.sf(AGES)
    left = _beyond(lasting)
    burstiness = problem.thinning * (min(law.cv, 5) ** 2 - 1)
    free, free_if_full = 1 - load / system.sources, 1 - room / system.sources
    batch = max(1 + burstiness * min(_beyond(lasting**2)[0], 1) * free_if_full, 0.05)
    theta, log_bound = tilt or (
        min(math.log(room / load * free / free_if_full) / batch, STEEPEST),
        (room - load - room * math.log(room / load)) / batch / free,
    )
    gain, escape = math.expm1(theta), -math.expm1(-theta)
    hazard = rate * math.exp(min(log_bound, 0)) * escape / math.sqrt(1 + math.tau * room)

    # A channel that is full now was more likely than usual to be full a short while ago.
    same = np.minimum(left * rate / min(load / free, rate), 1)
    again = rate * _chance_of_same_count(room, room * math.exp(-theta), np.append(same, 0))
    if problem.family == "steady":
        # An earlier refusal matters only if it turned away a particle that would still be inside.
        returns = _beyond(
            again[:-1] * np.minimum(gain * lasting, 1) * (system.when_full == "refuse")
        )
        lookback = max(_age_from(returns < 2 * allowed), 1)
    else:
        returns = _beyond(np.abs(again[:-1] - again[-1]))
        # One that usually holds a blockage is cut short, and what it misses goes into the error.
        lookback = min(_age_from(returns < 2 * allowed) / SHORTER, 0.5 / max(hazard, 1e-300))
        # Gaps that may keep a rhythm can fill the channel again a whole stay later.
        is_broad = law.is_builtin and law.cv > 0.3
        lookback = max(lookback, (0.5 if is_broad else 1) / SHORTER)
    missed = float(np.interp(lookback, AGES, returns))
    neglected = allowed + (lookback < last_time(problem)) * missed
    if stays.cv < 1:
        # Sources that were admitted together come free together. This echo fades with each stay.
        fading = math.log(math.hypot(1, math.tau * system.sources / rate)) + stays.cv**2
        lookback += math.log(100) / fading
    # The count takes about this long to fall back from the limit.
    block = min(8 / (theta * (room - load)), 0.5)
    memory, gaps = lookback + block, 0.0

    if not law.is_poisson:
        error = _error_of_old_particles(problem, load, gain, burstiness)
        memory = max(_age_from(error < 2 * allowed), memory + _age_from(error < 0.3))
        neglected += 2 * allowed
        # Entries come at their mean rate only after many gaps, and an early time feels that more.
        gaps = 20 * min(max(law.cv**2, 1), 10)
        gaps *= 5 if problem.first_time < 50 * gaps * law.mean else 1
        lookback = max(lookback, gaps * law.mean / 2)
    window = max(memory, gaps * law.mean, lookback + block)
    # Before the window, sources are taken to be busy as in a steady state at the load of the
    # moment. After a change of the rate, that misplaces the rise of the hazard by this time.
    slip = 2 * (1 - free) * (1 + min(stays.cv, 10) ** 2) * np.minimum(theta * load * left, 1)
    needed = _age_from(slip / steady_for < 5 * allowed)
    # The tilt follows the sources over the memory in steps, which must stay shorter than a stay.
    window, memory = max(window, needed), max(memory, min(needed, 16))
    pace = max(1 / steady_for, hazard * (problem.family == "means"))
    neglected += float(np.interp(window, AGES, slip)) * pace

    unevenness = system.peak_factor / system.mean_factor
    settled = _age_from(left * max(problem.N * unevenness, rate * gain) < allowed / 4)
    usual = _age_from(returns < 0.02 * escape)
    crowding = hazard * min(lookback, last_time(problem))
    burstiness *= law.cv < 5  # a larger variance rests on gaps that a past seldom holds
    lengths = lookback, block, memory, window, settled, usual
    return Plan(theta, *lengths, burstiness, batch, gaps, crowding, neglected)


def _error_of_old_particles(problem: Problem, load: float, gain: float, burstiness: float) -> Array:
    """The relative error of the hazard, for a window of each of `AGES`.

    The particles from before the window are drawn with the right mean and variance, but apart from
    the later entries. Each that lasts multiplies the hazard by about 1 + `gain`.
    """
    law, lasting, busy = problem.law, problem.stays.sf(AGES), load / problem.system.sources
    # With sources an entry may be ignored, or take the place of a later one.
    gain *= (1 - busy) / (1 + gain * busy)
    # The variance is in doubt by the third cumulant, by the sources, and by the part of it that
    # lies in gaps too long to average out within a stay.
    short = np.geomspace(1e-6 * min(law.mean, 1), 0.25, 200)
    seen = float(np.trapezoid(2 * (short / law.mean) ** 2 * law.sf(short), np.log(short)))
    most = max(abs(burstiness), problem.thinning / 2)
    doubt = most * ((1 + 2 * min(law.cv, 5) ** 2) * gain * lasting + 2 * busy * (1 + AGES))
    doubt = np.minimum(doubt + problem.thinning * abs(law.cv**2 + 1 - seen), most)
    error = problem.own_rate * gain**2 * doubt / 2 * _beyond(lasting**2)
    # The gap across the opening of the window links them to the later entries, as do long gaps.
    unsettled = problem.thinning * (1 - law.capped_mean(AGES / 2) / law.mean).clip(0)
    error += problem.own_rate * gain * _beyond(lasting) * unsettled * (problem.N - 1 - load)
    return np.asarray(error + most * (gain * lasting) ** 2)


def _chance_of_same_count(count: int, load: float, same: Array) -> Array:
    """Given `count` inside, that there were as many when the share `same` of them was there too.

    For Poisson entries that earlier count is a binomial variable plus a Poisson one. This is the
    saddle-point value of their sum.
    """
    others = load * (1 - same)
    tilt = 2 * count / (others + np.sqrt(others**2 + 4 * load * same * count))
    weight = 1 - same + same * tilt
    exponent = count * np.log(weight / tilt) + others * (tilt - 1)
    variance = count * (same * tilt / weight) * ((1 - same) / weight) + others * tilt
    return np.asarray(np.exp(exponent) / np.sqrt(1 + math.tau * variance))
