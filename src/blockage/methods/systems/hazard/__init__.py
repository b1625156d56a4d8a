"""Rare blockage with Poisson entries, any stays and any schedule, by sampling the hazard.

Without blocking the channel is an M(t)/G/∞ queue, whose count inside is Poisson. See
docs/background/related-sampled.md. numba is imported only when something is drawn.
"""

import math

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.chunks import MIN_RUNS
from blockage.methods.systems.event_loop import run_lengths
from blockage.methods.systems.hazard.inflow import Inflow, most_survival
from blockage.methods.systems.hazard.lookback import plan_memory

# Each shortcut may change the hazard by this share of the target.
_TOLERANCE = 0.005
# Limits on the pieces that are sampled, and on these times the pieces that a stay can span.
_MOST_PIECES, _MOST_PAIRS = 4e5, 2e8
_SECONDS_PER_RUN, _SECONDS_PER_EVENT, _SECONDS_PER_PIECE = 3e-7, 1.2e-8, 4e-9


def _inflow(problem: Problem) -> Inflow:
    horizon = problem.horizon if problem.family == "curves" else math.inf
    return Inflow(problem, horizon, _TOLERANCE * problem.sampling.target)


def _pieces(inflow: Inflow) -> tuple[float, float]:
    """How many are sampled, and how many each load depends on."""
    return inflow.pieces_in(inflow.settled + inflow.period), inflow.pieces_in(inflow.rates.reach)


def refusal(problem: Problem, observable: str) -> str | None:
    sampled, remembered = _pieces(_inflow(problem))
    if sampled > _MOST_PIECES or sampled * remembered > _MOST_PAIRS:
        return "the rate changes too many times within the longest stays"
    return None


def cost(problem: Problem) -> float:
    inflow, sampling = _inflow(problem), problem.sampling
    sampled, remembered = _pieces(inflow)
    variance, horizon = 1.0, math.inf
    if problem.family == "curves":
        t = problem.t[(problem.t > 0) & (most_survival(inflow, problem.t) > inflow.tolerance)]
        if not len(t):
            return 1e-3
        horizon = t[-1]
        first = min(
            (run_lengths.entries_by(problem, t[0]) - 1) / run_lengths.entries_to_block(problem), 50
        )
        variance = math.exp(-first) * min(len(t), 1 + math.log(t[-1] / t[0]))
    rate = max(inflow.rates.peak, 1e-100)
    load = min(rate * float(problem.stays.capped_mean(horizon)), problem.N - problem.N**0.5)
    memory = plan_memory(problem.N, problem.stays, load, rate, horizon, inflow.tolerance)
    runs = sampling.runs or max(MIN_RUNS, variance / memory.escape / sampling.target**2)
    per_run = _SECONDS_PER_RUN + _SECONDS_PER_EVENT * memory.events
    pairs = (runs + 20 * sampled) * remembered
    return float(0.02 + runs * per_run + pairs * _SECONDS_PER_PIECE + sampled * 1e-5)


def solve(problem: Problem) -> dict[str, Estimate]:
    """Whether blockage is rare enough is known only from the loads, so this may still refuse."""
    from blockage.methods.systems.hazard import blocking_chance, means

    with np.errstate(under="ignore"):
        return (blocking_chance if problem.family == "curves" else means).solve(_inflow(problem))
