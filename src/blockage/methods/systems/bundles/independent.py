"""A bundle with Poisson entries, from one channel at its share of the rate.

With `routing: any` the channels get independent Poisson streams. The decay rate holds for
`routing: open` too: there the stage in which all M channels are open ends at M times the rate of
one, and every later stage ends faster, since the hazard of an entry rises with the load.
"""

import math
from dataclasses import replace

import numpy as np

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.core.table import METHODS
from blockage.methods.systems.first_blockage import OF_FIRST_BLOCKAGE
from blockage.model.floats import EPSILON, Array

# A second try at a sampled chance aims this far below the target, so that no third is needed.
_MARGIN = 0.8
# These count for all the channels together.
_SUMS = ("flux", "exited", "mean_exits", "throughput")
_NEEDS = {
    "survival": ("survival", "blocked"),
    "blocked": ("survival", "blocked"),
    "blocking_density": ("survival", "blocked", "blocking_density"),
}


def one_of(bundle: Problem) -> Problem:
    """One channel of the bundle, while all are open."""
    count = bundle.system.channels
    one = bundle.part(channels=1, counter_rate=bundle.system.counter_rate / count)
    return replace(one, law=bundle.law.in_units_of(1 / count))


def parts(problem: Problem) -> list[Problem]:
    names = [need for name in problem.observables for need in _needs(problem, name)]
    return [one_of(problem).with_observables(names)]


def refusal(problem: Problem, observable: str) -> str | None:
    if problem.system.reopens and observable in OF_FIRST_BLOCKAGE:
        return "in a bundle, a channel may reopen before the last one blocks"
    reason = routing.refusal(*parts(problem.with_observables([observable])))
    return reason and f"for one channel of the bundle, {reason}"


def cost(problem: Problem) -> float:
    more_runs = problem.system.channels**2 if _is_a_sampled_power(problem) else 1
    return routing.cost(*parts(problem)) * more_runs


def solve(problem: Problem) -> dict[str, Estimate]:
    found, sampling = _from_one(problem), problem.sampling
    if not _is_a_sampled_power(problem) or found["blocked"].status != Status.OK:
        return found
    value, error = found["blocked"].value, found["blocked"].error
    worst = float(np.max(error[value > 0] / value[value > 0], initial=0))
    if worst <= sampling.target:
        return found
    finer = _MARGIN * sampling.target * max(sampling.target / worst, 1 / problem.system.channels)
    return _from_one(replace(problem, sampling=replace(sampling, precision=finer)))


def _is_a_sampled_power(problem: Problem) -> bool:
    """All M are blocked with one channel's chance to the power M, at M times its relative error."""
    has_target = METHODS[problem.method].sampled and not problem.sampling.runs
    return has_target and "blocked" in problem.observables


def _from_one(problem: Problem) -> dict[str, Estimate]:
    one = routing.solve(*parts(problem))
    return {name: _for_all(problem, name, one) for name in problem.observables}


def _needs(problem: Problem, name: str) -> tuple[str, ...]:
    if name == "open_fraction" and not problem.system.reopens:
        return ("survival",)
    return _NEEDS.get(name, (name,))


def _for_all(problem: Problem, name: str, one: dict[str, Estimate]) -> Estimate:
    count, sources = problem.system.channels, [one[need] for need in _needs(problem, name)]
    source = max(sources, key=lambda estimate: (not estimate.has_value, estimate.status))
    if not source.has_value:
        return source
    if name == "blocking_density":
        found = _density(count, one)
    elif name in _NEEDS:
        found = all_blocked(count, one)[name]
    elif name in _SUMS or (name == "decay_rate" and problem.system.routing == "open"):
        with np.errstate(over="ignore"):
            value, error = count * source.value, count * source.error
        if np.isinf(value).any() and np.isfinite(source.value).all():
            return Estimate.from_log(math.inf, 0)
        found = Estimate.of(value, np.where(_underflowed(source), source.error, error))
    else:
        return source
    return source.with_values(found.value, found.error)


def _underflowed(curve: Estimate) -> Array:
    return curve.flags == Status.OUT_OF_RANGE


def _log_blocked(one: dict[str, Estimate]) -> tuple[Array, Array, Array]:
    """ln of the chance that one channel is blocked, and the least and most that it can be."""
    blocked, survival = one["blocked"], one["survival"]

    def shifted(errors: int) -> Array:
        with np.errstate(divide="ignore"):
            early = np.log(np.clip(blocked.value + errors * np.minimum(blocked.error, 1), 0, 1))
            late = np.log1p(-np.clip(survival.value - errors * np.minimum(survival.error, 1), 0, 1))
        return np.where(blocked.value < survival.value, early, late)

    return shifted(0), shifted(-1), shifted(1)


def _spread(value: Array, low: Array, high: Array, count: int) -> Array:
    """The error of a value: the distance to its further bound, plus the rounding of a power."""
    log_size = np.abs(np.log(np.where(value > 0, value, 1)))
    rounding = 4 * EPSILON * (count + log_size) * value
    return np.maximum(np.abs(high - value), np.abs(low - value)) + rounding


def all_blocked(count: int, one: dict[str, Estimate]) -> dict[str, Estimate]:
    """`blocked` and `survival` of the bundle, from those of one channel."""
    found = {}
    for name, function in (("blocked", np.exp), ("survival", lambda log: -np.expm1(log) + 0.0)):
        value, low, high = (function(count * log) for log in _log_blocked(one))
        error = np.where(_underflowed(one[name]), 0, _spread(value, low, high, count))
        found[name] = Estimate.of_positive(value, error, one[name].value + one[name].error > 0)
    return found


def _density(count: int, one: dict[str, Estimate]) -> Estimate:
    """The last channel blocks, and the others have."""
    last = one["blocking_density"]
    others, fewest, most = (count * np.exp((count - 1) * log) for log in _log_blocked(one))
    value = others * last.value
    low, high = fewest * (last.value - last.error), most * (last.value + last.error)
    error = np.where(_underflowed(last), 0, _spread(value, low, high, count))
    return Estimate.of_positive(value, error, last.value + last.error > 0)
