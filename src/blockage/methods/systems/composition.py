"""Reopening and bundles, on top of any solver of one channel that stays blocked."""

import math
from dataclasses import dataclass

from blockage.methods.core.contract import Solver
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.core.request import Request
from blockage.methods.core.trivial import trivial_estimate
from blockage.methods.systems.bundles.independent import Independent
from blockage.methods.systems.bundles.last_to_block import LastToBlock
from blockage.methods.systems.bundles.stages import Stages
from blockage.methods.systems.parts import Routed, asking, changing
from blockage.methods.systems.reopening.cycles import Cycles
from blockage.methods.systems.reopening.renewal_reward import Steady
from blockage.model.channel import Channel
from blockage.model.floats import TIE

_OF_FIRST_BLOCKAGE = (
    "mean_time",
    "mean_exits",
    "decay_rate",
    "survival",
    "blocked",
    "blocking_density",
)
_TABLES = ("entered_open", "exited_blocked")


class Composed(Routed):
    """A solver of channels that reopen and of bundles, made from the solver `single`.

    `single` gets one channel that never reopens, plain or not, and never a trivial question. It
    also gets the bundles with `routing: open` that never reopen, which it may refuse.

    If it is `sampled`, its standard errors are carried through and nothing that needs a whole
    curve is offered: the `mean_time` of a bundle, and curves after a reopening.
    """

    def __init__(self, single: Solver, sampled: bool = False) -> None:
        self._single, self._sampled = _UnlessTrivial(single), sampled

    def choose(self, problem: Problem, name: str) -> Solver | str:
        system = problem.system
        too_soon = problem.family == "curves" and problem.horizon < system.reopen_after * (1 - TIE)
        if system.reopens and too_soon:
            return _BeforeReopening(self)
        if system.channels > 1:
            return self._for_bundle(problem, name)
        if not system.reopens:
            return self._single
        if name in _OF_FIRST_BLOCKAGE:
            return _BeforeReopening(self)
        if problem.family == "steady":
            return Steady(self._single)
        if name in ("open_fraction", "exited") and not self._sampled:
            return Cycles(self._single)
        return f"it computes {name} only until a channel can reopen"

    def _for_bundle(self, problem: Problem, name: str) -> Solver | str:
        system = problem.system
        if not problem.law.is_poisson:
            return "for a bundle it needs Poisson entries"
        if name in _TABLES:
            return f"it does not compute {name} for a bundle"
        if system.reopens and system.routing == "open":
            return "with routing open, channels that reopen depend on each other"
        if system.reopens and name in _OF_FIRST_BLOCKAGE:
            return "it does not compute when channels that reopen are first all blocked"
        if system.routing == "open" and (name != "decay_rate" or system.schedule):
            by_stages = system.changed.keys() == {"channels"} and not self._sampled
            return Stages(self._single) if by_stages else self._single
        if name != "mean_time":
            return Independent(self)
        return "a bundle's mean_time needs a whole curve" if self._sampled else LastToBlock(self)


@dataclass(frozen=True)
class _BeforeReopening:
    """Until a channel reopens, the system is one that never does."""

    solver: Solver

    def refusal(self, problem: Problem, observable: str) -> str | None:
        return self.solver.refusal(_closed(problem), _closed_name(problem, observable))

    def cost(self, problem: Problem) -> float:
        return self.solver.cost(_closed(problem))

    def solve(self, problem: Problem) -> dict[str, Estimate]:
        found = self.solver.solve(_closed(problem))
        return {name: found[_closed_name(problem, name)] for name in problem.observables}


def _closed_name(problem: Problem, name: str) -> str:
    return "survival" if name == "open_fraction" and problem.system.channels == 1 else name


def _closed(problem: Problem) -> Problem:
    names = [_closed_name(problem, name) for name in problem.observables]
    return asking(changing(problem, reopen_after=math.inf), names)


class _UnlessTrivial(Routed):
    """A part may be trivial where the whole is not, and solvers count on never being asked."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver

    def choose(self, problem: Problem, name: str) -> Solver:
        return _Trivial() if _trivial(problem, name) else self._solver


class _Trivial:
    def refusal(self, problem: Problem, observable: str) -> str | None:
        return None

    def cost(self, problem: Problem) -> float:
        return 0.0

    def solve(self, problem: Problem) -> dict[str, Estimate]:
        return {name: found for name in problem.observables if (found := _trivial(problem, name))}


def _trivial(problem: Problem, name: str) -> Estimate | None:
    if problem.law.is_poisson:
        return None
    channel = Channel(N=problem.N, entries=problem.law, **problem.system.changed)
    request = Request(channel, (name,), tuple(problem.t.tolist()), problem.n_max, problem.m_max)
    return trivial_estimate(request, name, is_solver=True)
