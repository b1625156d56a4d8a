"""Throughput and availability of one channel that reopens, from its mean blocking time.

This is the renewal-reward theorem. A cycle runs from one blocking entry to the next: the channel is
closed for w, then waits for an entry, and then stays open for all of ⟨t⟩ but its first gap. Every
entry made while it is open gets through.
"""

import math

import numpy as np

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.systems.reopening.next_entry import mean_wait
from blockage.model.floats import EPSILON


def parts(problem: Problem) -> list[Problem]:
    return [problem.part(reopen_after=math.inf).with_observables(["mean_time"])]


def refusal(problem: Problem, observable: str) -> str | None:
    if problem.system.counter_rate and not problem.law.is_poisson:
        return "with a counter stream the cycles are alike only for Poisson entries"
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
    mean = routing.solve(*parts(problem))["mean_time"]
    if mean.status == Status.OUT_OF_RANGE or (np.isinf(mean.value) and not mean.error):
        return _always_open(inflow)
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
    return {
        "throughput": mean.with_values(
            inflow * passed, inflow * (passed_error + rounding * passed)
        ),
        "availability": mean.with_values(available, available_error + rounding * available),
    }


def _always_open(inflow: float) -> dict[str, Estimate]:
    return {
        "throughput": Estimate.of(inflow, 2 * EPSILON * inflow),
        "availability": Estimate.of(1, 0),
    }
