"""Runs from an empty start: their curves in time, and their means at the blocking time.

An empty start puts everything in step. Two nearly periodic streams then meet at their first
entries, all sources or channels fill in one wave, or a schedule begins at its peak. Nearly every
run ends there, but the few that get through may last so long that they carry the mean. A sample
that holds none of them gives no sign of it.

So a pilot makes such runs on purpose. It spares them from blockage for a while, and starts their
streams at random phases. How long they go on after that is the `unit` in the rule for errors.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.sampling import bins
from blockage.methods.sampling.chunks import MIN_RUNS, OBSTACLE, Experiment, sample
from blockage.methods.sampling.errors import standard_error
from blockage.methods.sampling.rarity import burst_of_exits
from blockage.methods.sampling.settings import Sampling, Tally
from blockage.methods.systems.event_loop import state
from blockage.methods.systems.event_loop.driver import NO_MARKS, EventLoop, make_marks, new_tallies
from blockage.methods.systems.event_loop.run_lengths import entries_by, entries_to_block, entry_rate
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import Array

# For how many ordinary run lengths each run of the pilot is spared. The first runs are ordinary,
# and measure that length. A run is far too unlikely to survive more than the last by itself.
_SPARED = (0, 0, 0, 0, *np.geomspace(1.5, 64, 12))
_LONG_RUNS = (
    "most runs block in a first wave, soon after the empty start, and the few that miss it may "
    "last so long that they set the mean"
)


class LongRun(NamedTuple):
    """Infinite if the pilot, which has an eighth of the budget, could not follow one to its end."""

    entries: float = 0.0
    exits: float = 0.0
    is_exceptional: bool = False  # whether it is far longer than an ordinary run


def _long_run(loop: EventLoop, horizon: float = math.inf) -> LongRun:
    """Runs end at blockage, or at `horizon` in the kernel's units."""
    problem, law, system = loop.problem, loop.problem.law, loop.problem.system
    has_phases = not law.is_poisson and bool(system.counter_rate or system.schedule)
    has_waves = system.sources < math.inf or (system.channels > 1 and system.reopens)
    if not (has_phases or has_waves or system.schedule):
        return LongRun()
    streams = 2 if system.counter_rate else 1
    is_random = has_phases and law.smallest < law.largest and law.mean < math.inf
    phases = np.random.default_rng(0).random((len(_SPARED), streams if is_random else 0))
    # A small budget must not cut the sparing short, or the pilot would be as blind as the sample.
    left = budget = max(problem.sampling.max_entries, 10**8) // 8
    lengths: list[int] = []
    usual = exits = 0.0
    for number, factor in enumerate(_SPARED):
        spared, key = int(min(factor * usual, budget / 16)), b"pilot %d" % number
        first_gaps = loop.on_the_lattice(law.mean * phases[number]).tolist() if factor else ()
        tallies = new_tallies(NO_MARKS, np.array([horizon]), moments=True)
        allowance = np.array([left if factor else problem.sampling.max_entries // 32])
        rules = loop.rules(spared=spared)
        used, run = loop.advance(rules, NO_MARKS, tallies, key, 1, allowance, first_gaps)
        lengths.append(length := max(int(run["entries"]) - spared, 0))
        exits += length**2 * float(run["admitted"] / max(run["entries"], 1))
        if not factor:
            usual = float(np.mean(lengths))
        elif not run["finished"] and length > _SPARED[-1] * usual:
            return LongRun(math.inf, math.inf, True)
        if (left := left - used) < 0 or not run["finished"]:
            break
    # E[L²]/2E[L] is the mean of what is left of a run at a random moment, so the long ones count.
    scale = 2 * max(sum(lengths), 1)
    entries = sum(length**2 for length in lengths) / scale
    return LongRun(entries, exits / scale, entries > _SPARED[-1] * usual)


def curves(problem: Problem) -> dict[str, Estimate]:
    loop, t, wanted = EventLoop(problem), problem.t, set(problem.observables)
    start, end = bins.density_bins(t)
    # A span is [from, to): first those up to each time, then the bins.
    spans = np.stack(
        [
            np.append(np.zeros(len(t)), loop.before(start)),
            np.append(loop.through(t), loop.before(end)),
        ]
    )
    marks, horizon = make_marks(spans), float(spans.max())
    spans = np.searchsorted(marks.times, spans)
    by_t = spans[1, : len(t)]
    # The scatter of counts is measured between batches of runs, as many as a few megabytes hold.
    batches = min(max(2**19 // len(marks.times), 16), 128)
    counted = {"exits": bool(wanted & {"exited", "flux"}), "closed": "open_fraction" in wanted}
    goes_on = problem.system.reopens and any(counted.values())
    rules = loop.rules(
        give_up_after=horizon if goes_on else 0.0,
        counts_exits=counted["exits"],
        counts_closed=counted["closed"],
        counts_entries="entered_open" in wanted,
    )
    sizes = (
        problem.n_max + 1 if "entered_open" in wanted else 0,
        problem.m_max + 1 if "exited_blocked" in wanted else 0,
    )

    def in_spans(counts: Array) -> Array:
        so_far = counts.cumsum(axis=-1)
        return np.asarray(so_far[..., spans[1]] - so_far[..., spans[0]])

    def draw(key: bytes, runs: int, allowance: Array) -> Tally | None:
        tallies = new_tallies(marks, np.array([horizon]), min(batches, runs), sizes)
        entries = loop.follow(rules, marks, tallies, key, runs, allowance)
        if entries is None:
            return None
        batch_sizes = (runs - 1.0 - np.arange(min(batches, runs))) // batches + 1
        tallies.entered[0, :1] += runs
        tally = {
            "entries": np.array(entries),
            "blocked": in_spans(tallies.blocked),
            "batch_squares": np.array(batch_sizes @ batch_sizes),
        }
        for name in filter(counted.get, counted):
            counts = in_spans(getattr(tallies, name)).astype(float)
            sums = [counts, counts**2, counts * batch_sizes[:, None]]
            tally[name] = np.stack([values.sum(axis=0) for values in sums])
        for name, table in [("entered_open", tallies.entered), ("exited_blocked", tallies.stopped)]:
            if name in wanted:
                tally[name] = table.cumsum(axis=0)[by_t]
        return tally

    long = _long_run(loop, horizon).exits if "exited" in wanted and not goes_on else 0.0
    estimate = partial(bins.curves, problem, long_run=long)
    entries = entries_by(problem, problem.horizon)
    entries = entries if goes_on else min(entries, entries_to_block(problem))
    settings = [t.tolist(), sizes, counted]
    return sample(problem, Experiment("related curves", settings, entries, draw, estimate))


def means(problem: Problem) -> dict[str, Estimate]:
    loop = EventLoop(problem)
    long = _long_run(loop)
    if long.entries < math.inf:
        return sample(problem, _experiment(loop, long))
    # The budget could not hold enough long runs. The ordinary ones still give a lower bound.
    budget = problem.sampling.max_entries
    few = Sampling(problem.sampling.seed, MIN_RUNS, max_entries=max(budget // 8, 1))
    withheld = {}
    for name, found in sample(replace(problem, sampling=few), _experiment(loop, LongRun())).items():
        least = (found.value - 5 * found.error) * (problem.tau if name == "mean_time" else 1)
        note = f"it is above {least:.3g}, but " if least > 0 else ""
        note += f"a budget of {budget:.3g} entries is too small for it; raise max_entries"
        missing = Estimate.missing(Status.BUDGET_SPENT, note + OBSTACLE + _LONG_RUNS, budget)
        withheld[name] = replace(missing, runs=found.runs)
    return withheld


def _experiment(loop: EventLoop, long: LongRun) -> Experiment:
    problem, rules = loop.problem, loop.rules()

    def draw(key: bytes, runs: int, allowance: Array) -> Tally | None:
        tallies = new_tallies(NO_MARKS, np.array([math.inf]), moments=True)
        entries = loop.follow(rules, NO_MARKS, tallies, key, runs, allowance)
        if entries is None:
            return None
        return {"entries": np.array(entries), "moments": tallies.moments}

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        kinds = {"mean_time": _mean_time, "mean_exits": _mean_exits}
        return {
            name: kinds[name](loop, long, total["moments"], runs) for name in problem.observables
        }

    return Experiment(
        "related means",
        None,
        entries_to_block(problem),
        draw,
        estimate,
        obstacle=_LONG_RUNS if long.is_exceptional else "",
        time_per_entry=loop.least_time_per_entry,
    )


def _mean(moments: Array, row: int, runs: int, unit: float) -> tuple[float, float]:
    total, squares = moments[row]
    return float(total / runs), float(standard_error(total, squares, runs, unit))


def _mean_exits(loop: EventLoop, long: LongRun, moments: Array, runs: int) -> Estimate:
    problem = loop.problem
    exits, error = _mean(
        moments, state.EXITS, runs, max(long.exits, float(burst_of_exits(problem)))
    )
    if problem.system.counter_rate:
        # Through a long gap of one stream, the other flows unhindered.
        unseen = _time_in_unsampled_gaps(problem, moments, runs) * entry_rate(problem)
        error = math.hypot(error, unseen)
    return Estimate.of(exits, error)


def _mean_time(loop: EventLoop, long: LongRun, moments: Array, runs: int) -> Estimate:
    problem, system, rate = loop.problem, loop.problem.system, entry_rate(loop.problem)
    entries, error = _mean(moments, state.ENTRIES, runs, max(long.entries, 1))
    # Wald's identity: the gaps' clock has then run for the mean gap times the mean entries.
    wald_holds = not system.counter_rate or problem.law.is_poisson
    if wald_holds and not system.schedule:
        return Estimate.of(entries / rate, error / rate)

    def in_taus(row: int, unseen: float) -> tuple[float, float]:
        total, squares = moments[row] / [loop.per_tau, loop.per_tau**2]
        return total / runs, math.hypot(standard_error(total, squares, runs, one_run), unseen)

    one_run = max(long.entries, 1) / rate
    if system.schedule:
        spread = max(error * math.sqrt(runs), math.sqrt(entries), long.entries)
        one_run = _time_of_one_more_run(problem, entries, spread, runs)
    unseen = _time_in_unsampled_gaps(problem, moments, runs) / system.mean_factor
    estimates = [in_taus(state.TIME, unseen)]
    if wald_holds:
        # The clock's reading is a control variate with a known mean (Wald), which leaves at most a
        # period of scatter.
        estimates.append(in_taus(state.CONTROLLED_TIME, min(unseen, system.schedule.period / runs)))
    return Estimate.of(*min(estimates, key=lambda estimate: estimate[1]))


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
    multiples = np.geomspace(1, 1e30, 1000)
    lengths = max(float(law.quantile(1 - min(max(chance, 1e-15), 0.5))), law.mean) * multiples
    return float(np.trapezoid(law.sf(lengths) * lengths, np.log(multiples)))


def _time_of_one_more_run(problem: Problem, entries: float, spread: float, runs: int) -> float:
    """Under a schedule, a run that is longer than any so far may have to wait through a pause.

    The entries of a run have a geometric tail: each further `spread` is e times less likely.
    """
    further = np.arange(200)
    time_at, rate = problem.system.schedule.pieces.time_at, entry_rate(problem)
    times = time_at((entries + spread * (math.log(runs) + further)) / rate)
    beyond = times - time_at(entries / rate)
    return float(np.max(beyond * np.exp(-further))) / math.log(runs + 1)
