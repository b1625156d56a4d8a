"""Discrete-event simulation of every related system. numba is imported only when needed."""

import math
from dataclasses import replace

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.bins import density_bins
from blockage.methods.sampling.chunks import MIN_RUNS
from blockage.methods.systems import renewals
from blockage.methods.systems.event_loop import run_lengths
from blockage.model.distributions.parametric import Exponential

# The clock rounds to about this, in units of τ.
_RESOLUTION = 1e-13
# Events too close for the clock to order may happen with at most this chance.
_NEGLIGIBLE = 1e-5


def refusal(problem: Problem, observable: str) -> str | None:
    system, law = problem.system, problem.law
    if observable in ("entered_open", "exited_blocked") and system.reopens:
        return f"{observable} has no meaning where a blocked channel reopens"
    if problem.family == "means" and system.counter_rate and math.isinf(law.mean):
        return "with an infinite mean gap, the means of two streams cannot be sampled"
    if observable == "refused_share" and system.schedule and math.isinf(law.mean):
        return "with an infinite mean gap, the long run of a schedule cannot be sampled"
    return _beyond_the_clock(problem)


def _beyond_the_clock(problem: Problem) -> str | None:
    system, law, stays = problem.system, problem.law, problem.stays
    if system.counter_rate and law.sf(1e200) > _NEGLIGIBLE:
        return "it cannot simulate two streams whose gaps overflow a float"
    if stays.cv and not law.has_atoms and law.mean > math.sqrt(_RESOLUTION):
        unresolved = law.cdf(_RESOLUTION) * stays.cdf(_RESOLUTION)
        if unresolved > _NEGLIGIBLE:
            return "gaps and stays are both too often below 1e-13 τ, the simulation's resolution"
    schedule = system.schedule
    # Among many pieces, an entry finds its own by its time within the period, which is rounded.
    is_searched = schedule and len(schedule.durations) > 4
    if is_searched and schedule.period > 1e10 * max(1, min(schedule.durations)):
        return "it cannot resolve short pieces of a schedule whose period is over 1e10 τ"
    return None


def cost(problem: Problem) -> float:
    """To reach the target, whatever the budget."""
    sampling, to_block = problem.sampling, _entries_to_block(problem)
    runs = sampling.runs or sampling.target**-2
    if problem.family == "steady":
        cycle = run_lengths.entries_by(problem, run_lengths.blockage_time(problem)) + problem.N
        if problem.system.refuses and set(problem.observables) != {"throughput"}:
            # Bursts of refusals vary in size, and keeping the exits in order slows each entry.
            cycle = 8 * to_block
        entries = max(
            runs * cycle / problem.system.channels, 32 * run_lengths.steady_entries(problem)
        )
    elif problem.family == "means":
        entries = runs * to_block
    else:
        per_run = run_lengths.entries_by(problem, problem.horizon)
        if not sampling.runs:
            runs = max(MIN_RUNS, runs * _relative_variance(problem, to_block))
        goes_on = {"exited", "flux", "open_fraction"} & set(problem.observables)
        entries = runs * (per_run if problem.system.reopens and goes_on else min(per_run, to_block))
    # An entry takes longer with a random stay, with a gap that is not Poisson, and in a bundle.
    dearer = problem.stays.cv > 0, not problem.law.is_poisson, problem.system.channels > 1
    return 5e-3 + min(entries, 1e300) * float(8e-9 + np.dot(dearer, [1e-8, 4e-9, 4e-9]))


def _entries_to_block(problem: Problem) -> float:
    """`run_lengths.entries_to_block`, refined for the times asked and for the law of the gaps."""
    system, peak = problem.system, problem.system.peak_factor
    if system.schedule and problem.horizon:
        peak = system.schedule.pieces.peak_by(problem.horizon)
    law, entries = problem.law.in_units_of(peak), run_lengths.entries_to_block(problem)
    if peak < system.peak_factor:
        steady = problem.part(schedule=None, counter_rate=peak * system.counter_rate)
        entries = max(entries, run_lengths.entries_to_block(replace(steady, law=law)))
    if law.is_poisson or math.isinf(law.mean):
        return entries
    if law.cv < 1:
        # The variance of regular gaps understates how rare they make a full channel.
        entries *= max(min(entries, 1e100) / problem.N, 1) ** 0.25
    if system.sources < math.inf:
        # Regular gaps put off a blockage much as they do without sources.
        alone = problem.part(sources=math.inf)
        regular, poisson = (
            run_lengths.entries_to_block(replace(alone, law=gaps))
            for gaps in (problem.law, Exponential(1 / problem.law.mean))
        )
        entries = min(entries * max(regular / poisson, 1), 1e280)
    # In light traffic, a law with few short gaps blocks far later than its variance suggests.
    found = renewals.cluster(law, problem.stays, problem.N - 1)
    if not found:
        return entries
    meeting = 2 * math.prod(problem.rates) * peak / sum(problem.rates)
    log_chance = found.log_chance - (problem.N - 1) * math.log(system.channels)
    return max(entries, 1 / (math.exp(max(log_chance, -600)) + meeting))


def _relative_variance(problem: Problem, to_block: float) -> float:
    """Of one run, for the hardest of the curves."""
    times = problem.t[problem.t > 0]
    if not len(times):
        return 0.0

    # In a bundle every later stage must also be over in time. A few show how likely that is.
    system, stages = problem.system, [to_block]
    if system.routing == "open" and not system.reopens:
        fewer = range(max(system.channels - 4, 1), system.channels)
        stages += [_entries_to_block(problem.part(channels=count)) for count in fewer]

    def odds_against_blocking(by: float) -> float:
        entries = run_lengths.entries_by(problem, by) - 1
        chance = math.prod(-math.expm1(-entries / length) for length in stages)
        return (1 - chance) / max(chance, 1e-150)

    start, end = density_bins(problem.t)
    width = float(np.max(end - start))
    variances = {
        "blocked": odds_against_blocking(times[0]),
        "exited_blocked": odds_against_blocking(times[-1]),
        "blocking_density": odds_against_blocking(width),
        "flux": 1 / max(run_lengths.entries_by(problem, width) - 1, 1e-150),
    }
    seldom_blocked = min(1.0, 1 / max(odds_against_blocking(times[-1]), 1e-150))
    return max(variances.get(name, seldom_blocked) for name in problem.observables)


def solve(problem: Problem) -> dict[str, Estimate]:
    from blockage.methods.systems.event_loop import from_empty, steady_state

    kinds = {"means": from_empty.means, "curves": from_empty.curves, "steady": steady_state.solve}
    return kinds[problem.family](problem)
