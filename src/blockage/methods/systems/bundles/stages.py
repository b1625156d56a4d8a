"""Rare blockage of a bundle with `routing: open`, a fixed stay and Poisson entries.

While k channels are open each gets the rate x/k. However that stage begins, its length is within τ
of an exponential time of rate k γ(x/k). So the bundle blocks within Mτ of the sum of those times.
"""

import numpy as np

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.systems import markov
from blockage.methods.systems.bundles.independent import one_of
from blockage.methods.systems.markov import BLOCKED, Chain
from blockage.model.floats import EPSILON, TINY, Array

_CURVES = ("survival", "blocked", "open_fraction")
# Times must be this many times longer than their uncertainty.
_MARGIN = 100
_MAX_SECONDS = 5
MAX_CURVE_CHANNELS = 200
_NOT_RARE = "with routing open and a fixed stay it needs blockage to be rare"


def shares_of(problem: Problem) -> Array:
    """The share of the stream that each open channel gets, in each stage."""
    still_open = np.arange(problem.system.channels, 0, -1)
    return 1 / np.where(problem.system.routing == "open", still_open, len(still_open))


def parts(problem: Problem) -> list[Problem]:
    """One channel in the first stage and in the last, which stand for all the stages."""
    return [_stage(problem, problem.system.channels), _stage(problem, 1)]


def refusal(problem: Problem, observable: str) -> str | None:
    count = problem.system.channels
    in_reach = count <= MAX_CURVE_CHANNELS and problem.horizon >= _MARGIN * count
    if problem.family == "curves" and not in_reach:
        return (
            "with routing open and a fixed stay, curves need at most "
            f"{MAX_CURVE_CHANNELS} channels and t beyond {_MARGIN}τ for each"
        )
    for stage in parts(problem):
        if reason := routing.refusal(stage):
            return f"for one channel of the bundle, {reason}"
    return "so many channels would take too long" if cost(problem) > _MAX_SECONDS else None


def cost(problem: Problem) -> float:
    count = problem.system.channels
    each_stage = 3e-4 + routing.cost(_stage(problem, count))
    return count * each_stage + 2e-8 * len(problem.t) * count * (200 + count)


def solve(problem: Problem) -> dict[str, Estimate]:
    count, decays = problem.system.channels, []
    for left in range(count, 0, -1):
        decay = routing.solve(_stage(problem, left))["decay_rate"]
        if decay.status == Status.OUT_OF_RANGE and problem.family == "means":
            return dict.fromkeys(problem.observables, Estimate.too_large())
        if decay.status != Status.OK:
            return problem.refused(f"for the decay rate of one channel of the bundle, {decay.note}")
        # The first stage is the longest.
        if left == count and _MARGIN * count * decay.value > 1:
            return problem.refused(_NOT_RARE)
        decays.append(decay)
    rates = np.arange(count, 0, -1) * np.array([decay.value for decay in decays])
    spread = max(float(decay.error / decay.value) for decay in decays) + count * EPSILON
    return (_means if problem.family == "means" else _curves)(problem, rates, spread)


def _stage(problem: Problem, left: int) -> Problem:
    return one_of(problem.part(channels=left)).with_observables(["decay_rate"], [])


def _means(problem: Problem, rates: Array, spread: float) -> dict[str, Estimate]:
    time = float(np.sum(1 / rates))
    error, gap = len(rates) + 2 * spread * time, problem.law.mean
    # No entry is lost, and N stay in each channel.
    exits = time / gap - len(rates) * problem.N
    return {
        "mean_time": Estimate.of(time, error),
        "mean_exits": Estimate.of(max(exits, 0), error / gap)
        if exits < np.inf
        else Estimate.too_large(),
    }


def _curves(problem: Problem, rates: Array, spread: float) -> dict[str, Estimate]:
    return curves_of_stages(rates, problem.t, len(rates) + 2 * spread * problem.t)


def curves_of_stages(rates: Array, t: Array, slack: Array) -> dict[str, Estimate]:
    """For exponential stages with these rates, at times that are known to within `slack`."""
    count = len(rates)
    moves = np.diag(rates[:-1], 1)
    blocking = np.append(np.zeros(count - 1), rates[-1])
    chain = Chain(moves, 0 * moves, blocking, np.arange(count, 0, -1) / count)
    slack = slack * (t > 0)
    times = np.concatenate([t, np.maximum(t - slack, 0), t + slack])
    start = np.repeat(markov.identity(count)[:1], len(times), axis=0)
    rows = markov.propagate(start, markov.rates_at(chain, 1), times)
    still_open = rows[:, :BLOCKED]
    curves = still_open.sum(axis=1), rows[:, BLOCKED], still_open @ chain.open_share
    found = {}
    for name, curve in zip(_CURVES, curves, strict=True):
        value, earlier, later = np.minimum(curve, 1).reshape(3, -1)
        error = np.maximum(abs(earlier - value), abs(later - value))
        error += EPSILON * (1000 + count) * value * (1 - np.log(np.maximum(value, TINY)))
        found[name] = Estimate.of_positive(value, error, t > 0)
    return found
