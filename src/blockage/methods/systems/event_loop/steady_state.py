"""The long run of a channel that reopens or refuses.

This is the method of independent replications: a few runs are each measured after a burn-in (the
start-up), and their scatter gives an error that allows for correlation. Precision comes from longer
runs, not more of them, so the initial bias falls faster than the error. The burn-in counts as over
when the two halves of a run agree, and so do runs that start open and runs that start blocked.

A stream may keep its phase far longer than the channel keeps its contents. Each stream then starts
in equilibrium, with a first gap from its stationary residual law, and precision is won by more
runs.

The long-run rate of entries is known, so each value follows from a share of the entries, which
needs no variance of the gaps: those that are admitted, and those that come while a channel is open
or full.
"""

import math
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.chunks import Experiment, sample
from blockage.methods.sampling.errors import error_of_sum
from blockage.methods.sampling.settings import Sampling, Tally
from blockage.methods.systems.event_loop.driver import NO_MARKS, EventLoop, new_tallies
from blockage.methods.systems.event_loop.run_lengths import (
    blockage_time,
    burst_of_refusals,
    entry_rate,
    first_start_up,
    remembers_start,
    steady_entries,
)
from blockage.model.distributions.probing import invert
from blockage.model.floats import Array

# Starting a run takes as long as this many entries, which matters where runs are many and short.
_SET_UP = 20_000
# Runs come in pairs, one for each start. More pairs give a sharper error, but more start-ups.
_FEW_PAIRS, _MANY_PAIRS = 16, 64
# Halves or starts that differ by more standard errors than this disagree.
_DISAGREEMENT = 3
# Longer runs are made to remove a disagreement, unless it is below this share of the target. It is
# then added to the error.
_TOLERATED = 0.1
# The factors by which one stage may be longer than the last.
_LEAST_GROWTH, _MOST_GROWTH = 2.0, 64.0
# Weights on [start, half]: the whole, the difference of the halves, and that of the starts.
_WHOLE, _HALVES, _STARTS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1]])


class _Measured(NamedTuple):
    value: float
    error: float
    disagreement: float


def solve(problem: Problem) -> dict[str, Estimate]:
    """`runs`, if given, is the least number of cycles: of blockages, or else of N entries."""
    sampling, names = problem.sampling, problem.observables
    if math.isinf(problem.law.mean) and "refused_share" not in names:
        note = "the mean gap is infinite, so in the long run nothing enters"
        return {name: Estimate.of(name == "availability", 0, note) for name in names}
    start_up, pairs, spent, cycles = first_start_up(problem), _FEW_PAIRS, 0, 0
    measured: dict[str, _Measured] = {}
    is_phased = remembers_start(problem)
    for stage in count():
        # The length of a stage follows from the last one, so jobs cannot share the work.
        if problem.execution.share or spent >= sampling.max_entries:
            break
        total = _sums(problem, stage, start_up, pairs, sampling.max_entries - spent)
        if total is None:
            break
        spent, cycles = spent + int(total["entries"]), int(total["cycles"])
        measured = {name: _measure(problem, name, total, pairs, is_phased) for name in names}
        shortfall = max(_shortfall(found, sampling, cycles) for found in measured.values())
        if shortfall <= 1:
            return {
                name: replace(Estimate.of(value, error + disagreement), runs=cycles, entries=spent)
                for name, (value, error, disagreement) in measured.items()
            }
        affordable = 0.9 * (sampling.max_entries - spent) / float(total["entries"])
        growth = max(min(1.3 * shortfall, _MOST_GROWTH, affordable), _LEAST_GROWTH)
        more = 1.0
        if not any(found.disagreement for found in measured.values()):
            more = growth if is_phased else min(growth, _MANY_PAIRS / pairs)
        pairs, start_up = round(pairs * more), start_up * growth / more
    return {name: _budget_spent(sampling, measured.get(name), cycles) for name in names}


def _shortfall(found: _Measured, sampling: Sampling, cycles: int) -> float:
    """How many times longer the runs should be."""
    allowed = sampling.target * found.value
    if found.disagreement > _TOLERATED * allowed:
        return 2 * _LEAST_GROWTH
    if not found.error:
        return 0.0
    if sampling.runs:
        return sampling.runs / max(cycles, 1)
    error = found.error + found.disagreement
    return (error / allowed) ** 2 if error < _MOST_GROWTH * allowed else math.inf


def _budget_spent(sampling: Sampling, found: _Measured | None, cycles: int) -> Estimate:
    budget = sampling.max_entries
    when = "before the runs had reached a steady state"
    if found and not found.disagreement:
        when = f"after {cycles:,} cycles"
    note = f"the budget of {budget:.3g} entries was spent {when}"
    note += "; raise max_entries, ask for less, or use another method"
    if found is None or found.disagreement:
        return Estimate.missing(Status.BUDGET_SPENT, note, budget)
    value = Estimate.of(found.value, found.error, note)
    return replace(value, status=Status.BUDGET_SPENT, runs=cycles, entries=budget)


def _entries_per_blockage(problem: Problem) -> float:
    """The entries that come during one blockage, in the long run and for each channel."""
    system = problem.system
    return (
        blockage_time(problem) * entry_rate(problem) * problem.system.mean_factor / system.channels
    )


def _sums(problem: Problem, stage: int, start_up: float, pairs: int, budget: int) -> Tally | None:
    """For each share, over pairs of runs: the sums of [1, start × half × (in it, not in it)]²."""
    loop, system = EventLoop(problem), problem.system
    half = 2 * start_up
    if system.schedule:
        half = math.ceil(half / system.schedule.period) * system.schedule.period
    # Where each blockage loads the other channels, a jam can keep itself up for very long.
    can_jam = system.channels > 1 and system.routing == "open"
    starts = [loop.rules(math.inf, starts_blocked=blocked) for blocked in (False, can_jam)]
    is_phased = remembers_start(problem)
    names = [
        "throughput",
        *(["full_share", "refused_share"] if system.refuses else ["availability"]),
    ]

    def draw(key: bytes, pairs: int, allowance: Array) -> Tally | None:
        counts, spent = np.zeros((2 * pairs, 2, 4)), 0
        # Windows start at random, or nearly periodic runs would all be cut at the same phase.
        rng = np.random.default_rng(int.from_bytes(key))
        delays = start_up * rng.uniform(1, 2, 2 * pairs)
        streams = 2 if system.counter_rate else 1
        firsts = _residual_gaps(loop, rng.random((2 * pairs, streams * is_phased)))
        for run, delay in enumerate(delays):
            tallies = new_tallies(NO_MARKS, loop.per_tau * (delay + half * np.arange(3)))
            rules, own_key = starts[run % 2], key + b"%d" % run
            used = loop.follow(rules, NO_MARKS, tallies, own_key, 1, allowance, firsts[run])
            if used is None or (spent := spent + used + _SET_UP * is_phased) > allowance[0]:
                return None
            counts[run] = np.diff(tallies.progress, axis=0)
        entries, admitted, closed_time, refused = np.moveaxis(counts, -1, 0)
        blockages = closed_time / (loop.per_tau * blockage_time(problem) or 1)
        while_closed = blockages * _entries_per_blockage(problem)
        tally = {
            "entries": np.array(spent),
            "cycles": np.maximum(blockages, admitted / problem.N).sum(),
        }
        shares = {
            "throughput": (admitted, entries - admitted),
            "availability": (entries - while_closed, while_closed),
            "full_share": (while_closed, entries - while_closed),
            "refused_share": (refused, admitted),
        }
        for name in names:
            share = np.stack(shares[name], axis=-1)
            rows = np.column_stack([np.ones(pairs), share.reshape(pairs, -1)])
            tally[name] = rows.T @ rows
        return tally

    def sums(total: Tally, runs: int) -> dict[str, Estimate]:
        return {name: Estimate.of(part, 0) for name, part in total.items()}

    entries = 2 * steady_entries(problem, start_up)
    kind = f"related steady {stage}" + " in equilibrium" * is_phased
    experiment = Experiment(kind, start_up, entries, draw, sums, first_chunk=_FEW_PAIRS // 4)
    sampling = Sampling(problem.sampling.seed, runs=pairs, max_entries=budget)
    tallied = ("entries", "cycles", *names)
    found = sample(replace(problem, observables=tallied, sampling=sampling), experiment)
    if found["entries"].status != Status.OK:
        return None
    return {name: found[name].value for name in tallied}


def _residual_gaps(loop: EventLoop, levels: Array) -> Array:
    """The wait for the next entry at a random moment, at these quantiles, in the kernel's units."""
    law = loop.problem.law
    if not levels.size:
        return levels
    return loop.on_the_lattice(invert(lambda t: law.capped_mean(t) / law.mean, levels))


def _measure(problem: Problem, name: str, total: Tally, pairs: int, is_phased: bool) -> _Measured:
    sums, products = total[name][0, 1:], total[name][1:, 1:]
    entries = float(sums.sum())
    unit = entry_rate(problem) * problem.system.mean_factor if name == "throughput" else 1.0
    if name != "refused_share" and math.isinf(problem.law.mean):
        return _Measured(0.0, 0.0, 0.0)
    if entries < 1:
        return _Measured(unit / 2, unit, 0.0)
    share, rest = sums[0::2].sum() / entries, sums[1::2].sum() / entries

    # The error allows for one more blockage, or burst of refusals, than was seen.
    one_more = rest + share * _entries_per_blockage(problem)
    if name == "throughput":
        one_more = max(one_more, 1)  # however short a blockage is, an entry is lost whole
    if problem.system.refuses:
        one_more = max(one_more, burst_of_refusals(problem))
    if is_phased:  # and for one more run, whose phase gives a quite different share
        one_more += entries / (2 * pairs)

    def departure(weights: Array) -> tuple[float, float]:
        """From that share, with its error."""
        residual = np.kron(weights, [rest, -share])
        scatter = residual @ products @ residual - (residual @ sums) ** 2 / pairs
        error = error_of_sum(min(share, rest) * entries, scatter, pairs, one_more)
        return abs(float(residual @ sums)) / entries, float(error) / entries

    differences = [departure(_HALVES), departure(_STARTS)]
    disagreement = sum(size for size, error in differences if size > _DISAGREEMENT * error)
    value = min(max(share, 0.0), 1.0)
    return _Measured(unit * value, unit * departure(_WHOLE)[1], unit * disagreement)
