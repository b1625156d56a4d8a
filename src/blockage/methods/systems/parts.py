"""Asking a solver about a part of a system, and building on what it answers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blockage.methods.core.contract import Solver
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.model.floats import TINY, Array

# A computation that would take longer is refused: sampling answers sooner.
MAX_SECONDS = 40


def asking(problem: Problem, names: Iterable[str], t: ArrayLike | None = None) -> Problem:
    """The same system, with other observables and perhaps other times."""
    times = problem.t if t is None else np.asarray(t, dtype=float)
    return replace(problem, observables=tuple(sorted(set(names))), t=times)


def changing(problem: Problem, **parameters: Any) -> Problem:
    return replace(problem, system=replace(problem.system, **parameters))


def rates(problem: Problem) -> tuple[float, float]:
    """Entries per τ from the two ends."""
    counter = 1 / problem.counter_law.mean if problem.system.counter_rate else 0.0
    return 1 / problem.law.mean, counter


def built_on(source: Estimate, formula: Callable[[], tuple[ArrayLike, ArrayLike]]) -> Estimate:
    """The value and error of `formula`, or what `source` says if that has no value."""
    if not source.has_value:
        return source
    found = Estimate.of(*formula())
    return replace(source, value=found.value, error=found.error)


def positive_curve(value: Array, error: Array, is_positive: ArrayLike) -> Estimate:
    """A curve that is known to be positive where said, even if it has underflowed there."""
    underflow = np.logical_and(is_positive, value + error <= TINY)
    return Estimate.of(np.where(underflow, 0, value), np.where(underflow, TINY, error))


def past_floats() -> Estimate:
    return Estimate.from_log(math.inf, 0)


class Routed(ABC):
    """A solver that hands each observable on to another."""

    @abstractmethod
    def choose(self, problem: Problem, name: str) -> Solver | str:
        """The solver for that observable, or why there is none."""

    def refusal(self, problem: Problem, observable: str) -> str | None:
        chosen = self.choose(problem, observable)
        return chosen if isinstance(chosen, str) else chosen.refusal(problem, observable)

    def cost(self, problem: Problem) -> float:
        return sum(solver.cost(share) for solver, share in self._shares(problem))

    def solve(self, problem: Problem) -> dict[str, Estimate]:
        found: dict[str, Estimate] = {}
        for solver, share in self._shares(problem):
            solved = solver.solve(share)
            found |= {name: solved[name] for name in share.observables}
        return found

    def _shares(self, problem: Problem) -> list[tuple[Solver, Problem]]:
        names: dict[Solver, list[str]] = {}
        for name in problem.observables:
            chosen = self.choose(problem, name)
            assert not isinstance(chosen, str), "a refused observable is never solved"
            names.setdefault(chosen, []).append(name)
        return [(solver, asking(problem, share)) for solver, share in names.items()]
