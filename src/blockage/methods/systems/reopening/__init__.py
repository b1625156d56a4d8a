"""Throughput and availability of one channel that reopens, from its mean blocking time.

This is the renewal-reward theorem. A cycle runs from one blocking entry to the next: the channel is
closed for w, then waits for an entry, and then stays open for all of ⟨t⟩ but its first gap. Every
entry made while it is open gets through, unless its source is inside.
"""

import math

import numpy as np

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.systems.reopening.next_entry import mean_wait
from blockage.model.floats import EPSILON


def parts(problem: Problem) -> list[Problem]:
    names = ["mean_time", "mean_exits"] if _has_sources(problem) else ["mean_time"]
    return [problem.part(reopen_after=math.inf).with_observables(names)]


def _has_sources(problem: Problem) -> bool:
    return problem.system.sources < math.inf


def refusal(problem: Problem, observable: str) -> str | None:
    if problem.system.counter_rate and not problem.law.is_poisson:
        return "with a counter stream the cycles are alike only for Poisson entries"
    if problem.system.sources < problem.N or (_has_sources(problem) and not problem.law.is_poisson):
        return "with sources it needs Poisson entries, and N sources or more"
    if math.isinf(problem.law.mean):
        return None
    reason = routing.refusal(*parts(problem))
    return reason and f"it needs the mean_time of a channel that stays blocked, and {reason}"


def cost(problem: Problem) -> float:
    if math.isinf(problem.law.mean):
        return 0.0
    lattices = 0.0 if problem.law.gamma_shape else 0.5
    return routing.cost(*parts(problem)) + lattices


def solve(problem: Problem) -> dict[str, Estimate]:
    if math.isinf(problem.law.mean):
        return _always_open(0.0)
    inflow, w = sum(problem.rates), problem.system.reopen_after
    means = routing.solve(*parts(problem))
    mean = means["mean_time"]
    if mean.status == Status.OUT_OF_RANGE or (np.isinf(mean.value) and not mean.error):
        return _always_open(inflow / (1 + inflow / problem.system.sources))
    if not mean.has_value:
        return dict.fromkeys(problem.observables, mean)
    time, time_error, gap = float(mean.value), float(mean.error), 1 / inflow
    wait, wait_error = (gap, 0.0) if problem.law.is_poisson else mean_wait(problem.law, w)
    time_open = time - gap + wait
    cycle = time_open + w
    # Each value is monotone in the time and in the wait, and most sensitive at their lowest.
    shortest = max(cycle - time_error - wait_error, w, gap)
    rounding = 8 * EPSILON + problem.law.accuracy
    passed, available = time / cycle, time_open / cycle
    passed_error = (abs(1 - passed) * time_error + passed * wait_error) / shortest
    available_error = w / cycle * (time_error + wait_error) / shortest
    if _has_sources(problem):
        let_in, let_in_error = _share_let_in(problem, means)
        passed, passed_error = passed * let_in, passed_error * let_in + passed * let_in_error
    return {
        "throughput": mean.with_values(
            inflow * passed, inflow * (passed_error + rounding * passed)
        ),
        "availability": mean.with_values(available, available_error + rounding * available),
    }


def _share_let_in(problem: Problem, means: dict[str, Estimate]) -> tuple[float, float]:
    """Of the entries while the channel is open, the share whose source was not inside."""
    time, exits = means["mean_time"], means["mean_exits"]
    if not exits.has_value:  # past the range of a float: too many to count, or none
        entries, error = (problem.N, 0.0) if time.value < 1e100 else (math.nan, math.nan)
    else:
        entries, error = problem.N + float(exits.value), float(exits.error)
    share = entries * problem.law.mean / float(time.value)
    return share, share * (error / entries + float(time.error / time.value))


def _always_open(inflow: float) -> dict[str, Estimate]:
    return {
        "throughput": Estimate.of(inflow, 2 * EPSILON * inflow),
        "availability": Estimate.of(1, 0),
    }
