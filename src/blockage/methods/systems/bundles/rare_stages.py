"""Rare blockage of a bundle, as a birth–death chain of its blocked channels.

With j of M blocked, the next blocks at the rate (M − j) γ, where γ is the decay rate of one channel
at its present load. That rate sets in with a delay, while the channels fill to their new load.
A single channel is the bundle with M = 1.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from blockage.methods.core import routing
from blockage.methods.core.contract import NotApplicable
from blockage.methods.core.estimate import Estimate, with_work_of
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.errors import relative_error
from blockage.methods.systems import steady_hazard
from blockage.methods.systems.bundles.bursts import in_one_burst
from blockage.methods.systems.bundles.stages import MAX_CURVE_CHANNELS, curves_of_stages, shares_of
from blockage.methods.systems.offered_hazard import Cycle
from blockage.methods.systems.steady_hazard import DELAY_ERROR, SteadyHazard, steady_channel
from blockage.model.distributions.base import special
from blockage.model.floats import TINY, Array

# Above this N, each stage is far shorter than the one before, and soon just the time to fill.
_MANY_INSIDE = 20
_MOST_LOADS, _MOST_DELAYS = 8, 40
_NOT_RARE = 0.05  # blockages of one channel within its memory
_WORST_ERROR = 0.2
_TOO_SHORT = "the stages of the bundle are too short, or too closely tied, to be told apart"
_FILLING_TIMES = np.append(0, np.geomspace(1e-3, 1e4, 300))


class Stages(NamedTuple):
    """Each stage lasts a fixed delay, and then an exponential time of its rate."""

    rates: Array
    errors: Array  # relative
    delays: Array
    doubts: Array  # the error of each delay
    is_separate: bool  # whether each rate has its own sample, and so an independent error


def _deviation(problem: Problem) -> float:
    """The most that the standard deviation of the count inside can be, at the limit."""
    return math.sqrt(problem.N - 1) * min(max(problem.law.cv, 1), 1e3)


def _loads(problem: Problem) -> Array:
    """The factors on the rate at which decay rates are found."""
    shares = np.unique(shares_of(problem)) * problem.system.peak_factor
    if len(shares) > _MOST_LOADS or problem.system.schedule:
        # Stages a billion times shorter than the first hardly count.
        tried = np.geomspace(shares[0], shares[-1], 40)
        rough = np.array([steady_hazard.rough_rate(problem, share) for share in tried])
        matter = tried[rough < min(1e9 * rough[0], 0.3)] if len(shares) > _MOST_LOADS else tried
        lowest = shares[0] * (0.6 if problem.system.schedule else 1)
        return np.geomspace(lowest, max(matter.max(initial=0), 1.1 * lowest), _MOST_LOADS)
    if not problem.law.is_poisson:
        # A channel that its load alone fills is slow to sample, and its stage is short anyway.
        limit = problem.N - 1 - _deviation(problem) / 2 * (problem.N > _MANY_INSIDE)
        shares = shares[(shares < limit * problem.law.mean) | (shares == shares[0])]
    # With many inside, even the second stage may be too short to have a decay rate.
    is_abrupt = problem.N > _MANY_INSIDE or len(shares) == 1
    return np.append(shares, shares[0] * steady_hazard.just_below(problem)) if is_abrupt else shares


def _importance(problem: Problem, factors: Array, rates: Array) -> Array:
    """A stage counts in proportion to the time that it can take of the time that there is."""
    if problem.system.schedule:
        return np.ones(len(rates))
    # A small `blocked` counts at each time. Other curves count where they change most.
    time = problem.first_time if "blocked" in problem.observables else problem.horizon or math.inf
    time = min(time, problem.system.reopen_after) + TINY
    lengths = np.minimum(1 / rates, time)
    lengths[factors < shares_of(problem)[0] * (1 - 1e-9)] = 0
    # With routing any all stages have the same hazard, and so its error counts for each of them.
    stages = 1.0
    if problem.system.routing == "any" and time < math.inf:
        stages += (problem.system.channels - 1) / special().exprel(min(rates.max() * time, 100))
    return stages * lengths / max(lengths.max(), TINY)


def parts(problem: Problem) -> list[Problem]:
    return [steady_channel(problem, problem.system.peak_factor / problem.system.channels)]


def refusal(problem: Problem, observable: str) -> str | None:
    system = problem.system
    if system.channels == 1 and (
        system.reopens or not system.counter_rate or problem.family == "decay"
    ):
        return "it is for a bundle, or for a stream from the other end"
    if math.isinf(problem.law.mean):
        return "it needs gaps with a finite mean"
    if not problem.law.is_poisson and (system.schedule or system.counter_rate):
        return "with a schedule or a counter stream it needs Poisson entries"
    if system.reopens and (system.schedule or observable in ("open_fraction", "mean_exits")):
        return "in a bundle that reopens it gives only the blocking time, at a steady rate"
    if system.reopens and system.channels > MAX_CURVE_CHANNELS:
        return f"it takes at most {MAX_CURVE_CHANNELS} channels that reopen"
    if system.schedule and len(system.schedule.factors) > 100:
        return "it takes a schedule of at most 100 pieces"
    first = steady_hazard.rough_rate(problem, system.peak_factor / system.channels)
    if first * steady_hazard.memory(problem) > _NOT_RARE:
        return "blockage of one channel is not rare"
    reason = routing.refusal(*parts(problem))
    return reason and f"for one channel, {reason}"


def cost(problem: Problem) -> float:
    """Each of the n stages that matter needs n times the runs of one alone."""
    loads = _loads(problem)
    rates = np.array([steady_hazard.rough_rate(problem, load) for load in loads])
    mattering = float(np.sum(_importance(problem, loads, rates) ** 2))
    runs = max(mattering, 1) ** (1 if problem.system.routing == "any" else 2)
    return 0.05 * len(loads) + runs * routing.cost(*parts(problem))


def solve(problem: Problem) -> dict[str, Estimate]:
    try:
        hazard = SteadyHazard.at(problem, _loads(problem), partial(_importance, problem))
    except steady_hazard.TooRare as first_stage:
        if problem.family != "means":
            raise
        return dict.fromkeys(problem.observables, Estimate.from_log(-first_stage.log_rate, 0))
    with np.errstate(under="ignore", over="ignore"):
        stages = _stages(problem, hazard)
        time = min(problem.first_time, problem.system.reopen_after, 1 / TINY)
        together = in_one_burst(problem, hazard.rate(shares_of(problem)), stages.rates * time)
        if problem.system.reopens:
            stages = _with_reopening(problem, stages)
        found = (_curves if problem.family == "curves" else _scalars)(problem, stages)
    likely = found["blocked"].value if "blocked" in found else None
    for name, one in found.items():
        at_stake = one.value if likely is None else np.minimum(likely, 1 - likely)
        found[name] = one.with_values(one.value, np.hypot(one.error, together * at_stake))
    judged = [found["blocked" if name == "survival" else name] for name in problem.observables]
    if not all(np.any(one.error <= _WORST_ERROR * one.value) for one in judged):
        return problem.refused(_TOO_SHORT)
    return with_work_of(hazard.rates, found)


def _stages(problem: Problem, hazard: SteadyHazard) -> Stages:
    shares, count, memory = (
        shares_of(problem),
        problem.system.channels,
        steady_hazard.memory(problem),
    )
    picked = np.unique(np.geomspace(1, count, _MOST_DELAYS).astype(int) - 1)
    picked = np.union1d(picked, count - 1 - picked)
    if problem.system.schedule:
        # The hazard is averaged over the period, so the time of a blockage within it is unknown.
        cycles = [Cycle(hazard, share) for share in shares[picked]]
        sums = np.array(
            [[c.per_period(s) for s in (c.sums, c.errors + c.delay_errors)] for c in cycles]
        )
        period, sums = cycles[0].period, np.maximum(sums, TINY)
        each = np.exp(
            np.interp(np.log(shares), np.log(shares[picked]), np.log(sums[:, 0] / period))
        )
        errors = np.interp(np.arange(count), picked, sums[:, 1] / sums[:, 0])
        rates = np.arange(count, 0, -1) * each
        doubts = period * np.minimum(np.append(1, period * rates[1:] + 0.1), 1) / 2
        return Stages(rates, errors + (len(picked) < count) * 0.01, 0 * rates, doubts, False)
    each, before = hazard.rate(shares), np.append(0, shares[:-1])
    # Where no decay rate could be had, blockage is not rare, and takes about as long as filling.
    is_guess = np.log(shares) > hazard.log_factors[-1] + 1e-9
    each = np.where(
        is_guess, np.minimum(each, max(0.5 / memory, hazard.rates[-1].value.item())), each
    )
    delays = np.interp(np.arange(count), picked, hazard.delays(before[picked], shares[picked]))
    rates = np.arange(count, 0, -1) * each
    # A stage that is not rare lasts about as long as the channels take to fill.
    doubts = DELAY_ERROR * delays + memory * np.minimum(2 * each * memory, 1)
    if problem.N > _MANY_INSIDE and not problem.system.counter_rate:
        overloaded, times, blurs = _times_to_fill(problem, shares)
        delays, doubts = np.where(overloaded, times, delays), np.where(overloaded, blurs, doubts)
        rates = np.where(overloaded, np.maximum(rates, 10 / blurs), rates)
    if not problem.law.is_poisson:
        # Each stage begins at an entry, after which the stream is ahead of its mean rate. It also
        # ties the counts of the other channels to that of the one which blocked.
        variance = min(problem.law.cv, 1e3) ** 2
        delays = delays - problem.law.mean * (variance - 1) / 2
        doubts += problem.law.mean * (variance + 1) / 2
        doubts += memory * np.minimum(abs(variance - 1) * before, 1) / 2
    is_separate = count <= _MOST_LOADS and problem.system.routing == "open"
    return Stages(rates, hazard.error(shares), delays, doubts, is_separate)


def _times_to_fill(problem: Problem, shares: Array) -> tuple[Array, Array, Array]:
    """The stages whose load is well over the limit; the time in which they reach it, and its error.

    The fullest channel may be anything up to two deviations above the mean count.
    """
    loads, limit = shares / problem.law.mean, problem.N - 1
    deviation, filled = _deviation(problem), problem.stays.capped_mean(_FILLING_TIMES)
    before = np.append(0, loads[:-1])

    def time_to(count: float) -> Array:
        start = np.minimum(before, count - deviation)
        return np.interp((count - start) / np.maximum(loads - start, TINY), filled, _FILLING_TIMES)

    soonest, latest = (
        time_to(limit - 2 * deviation) * (before < limit - 3 * deviation),
        time_to(limit),
    )
    return loads > limit + deviation, (soonest + latest) / 2, (latest - soonest) / 2 + 1e-3


def _with_reopening(problem: Problem, stages: Stages) -> Stages:
    """One stage, from all open to all blocked. Episodes begin at the rate of the first stage."""
    (rates, errors, delays, doubts, _), duration = stages, problem.system.reopen_after
    runs = round(min(20 / problem.sampling.target**2, 400_000 / len(rates)))
    if stages.is_separate:
        weighted = errors * np.append(1, np.minimum(len(rates) / (rates[1:] * duration + TINY), 1))
        errors = errors * math.hypot(*weighted) / max(weighted.sum(), TINY)
    if delays[1:].sum() >= duration:
        raise NotApplicable(_TOO_SHORT)
    chance, noise, span = _episodes(rates, delays, duration, runs, is_forced=True)
    late = _episodes(rates / (1 + errors), delays + doubts, duration, runs, is_forced=True)[0]
    usual = _episodes(rates, delays, duration, runs // 20 + 100, is_forced=False)[2]
    if not rates[0] * late > TINY:
        raise NotApplicable(_TOO_SHORT)
    busy = rates[0] * usual
    length = (1 + busy) / (rates[0] * chance) - span
    error = math.hypot(noise, abs(chance / late - 1) + errors[0])
    doubt = doubts.sum() + span * min(busy, 1) / 2
    rates, errors, delays, doubts = np.array([[1 / length, error, delays[0] + span, doubt]]).T
    return Stages(rates, errors, delays, doubts, False)


def _episodes(rates: Array, delays: Array, duration: float, runs: int, is_forced: bool) -> Array:
    """Monte Carlo of the stages, from a first blockage until all channels are blocked or open.

    Returns the chance that all get blocked, its relative error, and the mean length of an episode.
    With `is_forced`, rare blockages are made likely and weighted back, and that length is the one
    of the episodes that end with all blocked.
    """
    count, rng = len(rates), np.random.default_rng(0)
    is_rare = rates * duration < count / 3
    hurry = np.where(is_forced, is_rare.sum() - np.cumsum(is_rare), 0)
    # The chance that a reopening is made good by another blockage, and so is worth following.
    worth = np.clip(2 * np.roll(rates, 1) * duration / np.arange(count).clip(1), 0.1 / count, 1)
    worth = worth if is_forced else np.ones(count)
    worth[1] = min(worth[1], 0.1 / count) if is_forced else 1
    # Channels reopen in the order in which they blocked, so their times are kept in a ring.
    reopenings, first = np.full((runs, count), duration), np.zeros(runs, int)
    blocked, weights, now = first + 1, np.ones(runs), np.zeros(runs)
    ready, going = now + delays[1], np.arange(runs)
    for _ in range(100 * count):
        stage: Array = blocked[going]
        reopening = reopenings[going, first[going] % count]
        start = np.maximum(now[going], ready[going])
        left = np.maximum(reopening - start, TINY)
        exposure = np.maximum(rates[stage] * left, TINY) * (reopening > start)
        reopens = np.exp(-exposure) * np.where(exposure > 0, worth[stage], 1)
        blocks = rng.random(len(going)) >= reopens
        steepness = np.maximum(exposure + hurry[stage], TINY)
        share = -np.log1p(rng.random(len(going)) * np.expm1(-steepness)) / steepness
        forced = exposure * np.exp(hurry[stage] * share) * special().exprel(-steepness)
        drawn = np.where(blocks, 1 - reopens, reopens)
        weights[going] *= np.where(blocks, forced, np.exp(-exposure)) / drawn
        now[going] = np.where(blocks, start + share * left, reopening)
        more, fewer = going[blocks], going[~blocks]
        reopenings[more, (first[more] + blocked[more]) % count] = now[more] + duration
        first[fewer] += 1
        blocked[going] += np.where(blocks, 1, -1)
        ready[more] = now[more] + delays[blocked[more] % count]
        if not len(going := going[blocked[going] % count > 0]):
            ended = (
                weights * (blocked == count) / max(weights[blocked == count].max(initial=0), TINY)
            )
            noise = relative_error(ended.sum(), ended @ ended, runs)
            length = now @ ended / max(ended.sum(), TINY) if is_forced else now.mean()
            return np.array([np.mean(weights * (blocked == count)), noise, length])
    raise NotApplicable("some channel of the bundle is nearly always blocked")


def _scalars(problem: Problem, stages: Stages) -> dict[str, Estimate]:
    lengths = 1 / stages.rates
    if problem.family == "decay":
        slowest = int(lengths.argmax())
        rate = stages.rates[slowest]
        return {"decay_rate": Estimate.of(rate, rate * stages.errors[slowest])}
    time = float(lengths.sum() + stages.delays.sum())
    error = float(lengths @ stages.errors + stages.doubts.sum())
    rate = sum(problem.rates) * problem.system.mean_factor
    # With routing any, entries at blocked channels are lost.
    admitted = shares_of(problem)[: len(lengths)] * np.arange(len(lengths), 0, -1)
    exits = rate * float((lengths + stages.delays) @ admitted) - len(lengths) * min(
        problem.N, 2 + rate
    )
    return {
        "mean_time": Estimate.of(time, error),
        "mean_exits": Estimate.of(
            max(exits, 0), rate * error + len(lengths) * min(problem.N, 20 + rate)
        ),
    }


def _curves(problem: Problem, stages: Stages) -> dict[str, Estimate]:
    # Before this time, the delays are no guide. The curves are monotone, so their values at this
    # time bound the earlier ones, and that bound is the error.
    soonest = 3 * np.abs(stages.delays).sum()
    count, t = len(stages.rates), np.append(problem.t, soonest)
    lengths = 1 / stages.rates
    # A stage counts in proportion to the time that it can take of t.
    weights = np.minimum(lengths, t[:, None])
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), TINY)
    spread = weights @ stages.errors
    if stages.is_separate:
        spread = np.sqrt(weights**2 @ stages.errors**2)
    if count <= MAX_CURVE_CHANNELS:
        shifted = (t - stages.delays.sum()).clip(0)
        found = curves_of_stages(
            stages.rates, shifted, np.hypot(stages.doubts.sum(), spread * shifted)
        )
        early = curves_of_stages(
            stages.rates, (t - stages.delays[0]).clip(0), stages.doubts[0] + spread * t
        )
        late, soon = found["open_fraction"], early["open_fraction"]
        error = np.maximum(late.error, soon.error) + abs(late.value - soon.value) / 2
        found["open_fraction"] = Estimate.of((late.value + soon.value) / 2, error)
        for name, one in found.items():
            bound = abs(one.value[-1] - (name != "blocked")) + one.error[-1]
            error = np.where((t > 0) & (t < soonest), bound, one.error)
            found[name] = Estimate.of(one.value[:-1], error[:-1])
        return found
    by_time = [_many_stages(stages, *at) for at in zip(problem.t, spread[:-1], strict=True)]
    (blocked, share), (blocked_error, share_error) = np.transpose(by_time, (1, 2, 0))
    return {
        "blocked": Estimate.of(blocked, blocked_error),
        "survival": Estimate.of(1 - blocked, blocked_error),
        "open_fraction": Estimate.of(share, share_error),
    }


def _many_stages(stages: Stages, t: float, spread: float) -> tuple[Array, Array]:
    """`blocked` and `open_fraction` at t, and their errors.

    The end of each stage gets the shifted gamma law with its first three cumulants (Pearson's type
    III). The error is the difference from the gamma law with the first two.
    """
    longest = float(np.max(1 / stages.rates))
    mean, variance, third = (np.cumsum((1 / stages.rates / longest) ** k) for k in (1, 2, 3))
    delays, doubts = np.cumsum(stages.delays), np.cumsum(stages.doubts)

    def ended(time: Array, scale: Array) -> Array:
        shape = variance / scale**2
        chances = special().gammainc(
            shape, (shape + ((time - delays) / longest - mean) / scale).clip(0)
        )
        return np.array([chances[-1], 1 - chances.mean()])

    value = ended(np.array(t), third / variance)
    error = abs(ended(np.array(t), variance / mean) - value)
    shifts = [ended(t + sign * (doubts + spread * t), third / variance) for sign in (-1, 1)]
    return value, (error + np.max(np.abs(np.array(shifts) - value), axis=0) + 1e-14) * (t > 0)
