"""Rare blockage in the related systems: one channel, and what can be built on one."""

from dataclasses import replace

import numpy as np

from blockage.methods import rare_event
from blockage.methods.core.contract import Solver
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.systems import hazard
from blockage.methods.systems.bundles import sampled_stages
from blockage.methods.systems.composition import Composed
from blockage.methods.systems.parts import Routed

# A second try aims this far below the target, so that a third is not needed.
_MARGIN = 0.8


class _NeverReopening(Routed):
    def choose(self, problem: Problem, name: str) -> Solver | str:
        if problem.system.counter_rate:
            return "it does not take counter_rate"
        if problem.system.channels > 1:
            return sampled_stages
        return hazard if problem.system.changed else rare_event


_COMPOSED = Composed(_NeverReopening(), sampled=True)


def refusal(problem: Problem, observable: str) -> str | None:
    return _COMPOSED.refusal(problem, observable)


def cost(problem: Problem) -> float:
    return _COMPOSED.cost(problem) * (problem.system.channels**2 if _is_a_power(problem) else 1)


def solve(problem: Problem) -> dict[str, Estimate]:
    found, sampling = _COMPOSED.solve(problem), problem.sampling
    if not _is_a_power(problem) or found["blocked"].status != Status.OK:
        return found
    value, error = found["blocked"].value, found["blocked"].error
    worst = float(np.max(error[value > 0] / value[value > 0], initial=0))
    if worst <= sampling.target:
        return found
    precision = (
        _MARGIN * sampling.target * max(sampling.target / worst, 1 / problem.system.channels)
    )
    return _COMPOSED.solve(replace(problem, sampling=replace(sampling, precision=precision)))


def _is_a_power(problem: Problem) -> bool:
    """Of one channel's `blocked`, whose relative error then grows with the number of channels."""
    is_bundle = problem.system.channels > 1
    return is_bundle and "blocked" in problem.observables and not problem.sampling.runs
