"""The mean blocking time, and the mean number of exits before it."""

import math

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.chunks import Experiment, standard_error
from blockage.methods.sampling.settings import Tally
from blockage.methods.simulation.unsampled_outcomes import is_from_few_terms
from blockage.methods.systems.event_loop import state
from blockage.methods.systems.event_loop.driver import NO_MARKS, EventLoop, new_tallies
from blockage.methods.systems.event_loop.run_lengths import (
    entries_after_first_wave,
    entries_to_block,
    entry_rate,
    exits_of_a_rare_run,
)
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import Array

# Multiples of the longest gap that is likely to have been drawn, over which the rest is summed.
_BEYOND = np.geomspace(1, 1e30, 1000)
# Chunks are sized as if one run in so many missed the first wave.
_FIRST_WAVES = 1000
_FIRST_WAVE = (
    "the channels block in a first wave, and the few runs that miss it may last so long that they "
    "set the mean"
)


def experiment(problem: Problem) -> Experiment:
    loop = EventLoop(problem)
    rules, factor = loop.rules(), problem.system.mean_factor

    def draw(key: bytes, runs: int, allowance: Array) -> Tally | None:
        tallies = new_tallies(NO_MARKS, np.array([math.inf]), moments=True)
        entries = loop.follow(rules, NO_MARKS, tallies, key, runs, allowance)
        if entries is None:
            return None
        return {"entries": np.array(entries), "moments": tallies.moments}

    long_run = entries_after_first_wave(problem)

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        means = {"mean_time": _mean_time, "mean_exits": _mean_exits}
        found = {name: means[name](loop, total["moments"], runs) for name in problem.observables}
        if not long_run:
            return found
        # The error allows for one more run that misses the first wave.
        unseen = long_run / runs
        added = {"mean_exits": unseen, "mean_time": unseen / entry_rate(problem) / factor}
        return {
            name: Estimate.of(mean.value, math.hypot(mean.error, added[name]))
            for name, mean in found.items()
        }

    entries, obstacle = entries_to_block(problem), ""
    if long_run:
        entries, obstacle = min(entries, long_run / _FIRST_WAVES), _FIRST_WAVE
    return Experiment("related means", None, entries, draw, estimate, obstacle=obstacle)


def _mean(moments: Array, row: int, runs: int, unit: float = 1.0) -> tuple[float, float]:
    total, squares = moments[row]
    return float(total / runs), float(standard_error(total, squares, runs, unit))


def _mean_exits(loop: EventLoop, moments: Array, runs: int) -> Estimate:
    problem = loop.problem
    # Opposing streams block early because they meet, and then no run has a burst of exits.
    may_burst = is_from_few_terms(*moments[state.EXITS]) and not problem.system.counter_rate
    unseen = exits_of_a_rare_run(problem) if may_burst else 1
    exits, error = _mean(moments, state.EXITS, runs, unseen)
    if problem.system.counter_rate:
        # Through a long gap of one stream, the other flows unhindered.
        error = math.hypot(
            error, _time_in_unsampled_gaps(problem, moments, runs) * entry_rate(problem)
        )
    return Estimate.of(exits, error)


def _mean_time(loop: EventLoop, moments: Array, runs: int) -> Estimate:
    problem, system = loop.problem, loop.problem.system
    # Wald's identity: the gaps' clock has then run for the mean gap times the mean entries.
    wald_holds = not system.counter_rate or problem.law.is_poisson
    if wald_holds and not system.schedule:
        entries, error = _mean(moments, state.ENTRIES, runs)
        return Estimate.of(entries / entry_rate(problem), error / entry_rate(problem))

    unseen = (
        _time_in_unsampled_gaps(problem, moments, runs) * loop.per_tau / problem.system.mean_factor
    )
    one_run = _one_more_run(loop, moments, runs)
    time, error = _mean(moments, state.TIME, runs, one_run)
    error = math.hypot(error, unseen)
    if wald_holds:
        # The clock's reading is a control variate with a known mean (Wald), which leaves at most a
        # period of scatter.
        controlled, controlled_error = _mean(moments, state.CONTROLLED_TIME, runs, one_run)
        controlled_error = math.hypot(controlled_error, min(unseen, loop.schedule.period / runs))
        if controlled_error < error:
            time, error = controlled, controlled_error
    return Estimate.of(time / loop.per_tau, error / loop.per_tau)


def _time_in_unsampled_gaps(problem: Problem, moments: Array, runs: int) -> float:
    """The mean time per run that is missing from the sample, in gaps too long to have come up."""
    gaps = moments[state.ENTRIES, 0]
    ratio = problem.system.counter_rate / problem.law.rate
    streams = [(gaps / (1 + ratio), 1.0)]
    if ratio:
        streams.append((gaps * ratio / (1 + ratio), 1 / ratio))
    # A stream with fewer gaps than runs seldom takes part: the other one ends the run.
    unseen = (n * scale * _excess(problem.law, 1 / n) for n, scale in streams if n >= runs / 2)
    return float(sum(unseen) / runs)


def _excess(law: GapLaw, chance: float) -> float:
    """E[max(gap − g, 0)] for the g that is passed with this chance."""
    lengths = max(float(law.quantile(1 - min(max(chance, 1e-15), 0.5))), law.mean) * _BEYOND
    return float(np.trapezoid(law.sf(lengths) * lengths, np.log(_BEYOND)))


def _one_more_run(loop: EventLoop, moments: Array, runs: int) -> float:
    """How much one more run might add. Under a schedule it may last until after a long pause."""
    problem = loop.problem
    gap = loop.per_tau / entry_rate(problem)
    if not problem.system.schedule:
        return gap
    entries, error = _mean(moments, state.ENTRIES, runs)
    # The entries of a run have a geometric tail: each further spread is e times less likely.
    spread = math.hypot(error * math.sqrt(runs), math.sqrt(entries))
    further = np.arange(200)
    time_at, rate = problem.system.schedule.pieces.time_at, entry_rate(problem)
    times = time_at((entries + spread * (math.log(runs) + further)) / rate)
    beyond = loop.per_tau * (times - time_at(entries / rate))
    return float(np.max(beyond * np.exp(-further))) / math.log(runs + 1)
