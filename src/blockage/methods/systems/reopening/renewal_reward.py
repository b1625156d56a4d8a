"""Throughput and availability of one channel that reopens, from its mean blocking time."""

import math
from dataclasses import dataclass

import numpy as np

from blockage.methods.core.contract import Solver
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.systems.parts import asking, built_on, changing, rates
from blockage.methods.systems.reopening.next_entry import mean_wait
from blockage.model.floats import EPSILON


@dataclass(frozen=True)
class Steady:
    """A cycle runs from one blocking entry to the next: closed for w, then a wait for an entry,
    then all of ⟨t⟩ but its first gap. Every entry made while it is open gets through."""

    single: Solver

    def refusal(self, problem: Problem, observable: str) -> str | None:
        if problem.system.schedule:
            return "under a schedule the cycles between blockages are not alike"
        if problem.system.counter_rate and not problem.law.is_poisson:
            return "with a counter stream the cycles are alike only for Poisson entries"
        if math.isinf(problem.law.mean):
            return None
        reason = self.single.refusal(_first_blockage(problem), "mean_time")
        return reason and f"it needs the mean_time of a channel that stays blocked, and {reason}"

    def cost(self, problem: Problem) -> float:
        if math.isinf(problem.law.mean):
            return 0.0
        lattices = 0.0 if problem.law.gamma_shape else 0.5
        return self.single.cost(_first_blockage(problem)) + lattices

    def solve(self, problem: Problem) -> dict[str, Estimate]:
        if math.isinf(problem.law.mean):
            return _always_open(0.0)
        inflow, w = sum(rates(problem)), problem.system.reopen_after
        mean = self.single.solve(_first_blockage(problem))["mean_time"]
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
            "throughput": built_on(
                mean, lambda: (inflow * passed, inflow * (passed_error + rounding * passed))
            ),
            "availability": built_on(
                mean, lambda: (available, available_error + rounding * available)
            ),
        }


def _first_blockage(problem: Problem) -> Problem:
    return asking(changing(problem, reopen_after=math.inf), ["mean_time"])


def _always_open(inflow: float) -> dict[str, Estimate]:
    return {
        "throughput": Estimate.of(inflow, 2 * EPSILON * inflow),
        "availability": Estimate.of(1, 0),
    }
