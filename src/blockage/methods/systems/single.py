"""Which formulas serve a system whose channels stay blocked."""

from dataclasses import dataclass, replace

from blockage.methods.core.contract import Solver
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.systems.counterflow import busy_periods
from blockage.methods.systems.markov import birth_death, chains
from blockage.methods.systems.parts import MAX_SECONDS, Routed, asking, changing, rates
from blockage.methods.systems.schedule import scheduled_pair
from blockage.methods.systems.stays import long_times, takacs

# Beyond this N the long-time law is quicker than the Markov chain.
_SMALL_N = 200
_NARROWEST_STAY = 1e-9


class Formulas(Routed):
    """The related systems' formulas, and for a plain channel the first of `plain` to apply."""

    def __init__(self, *plain: Solver) -> None:
        self._plain = plain

    def choose(self, problem: Problem, name: str) -> Solver | str:
        system = problem.system
        if not system.changed:
            return self._for_plain(problem, name)
        if system.counter_rate and problem.N == 2 and problem.law.is_poisson:
            return _AsOneStream(self)
        if name in ("entered_open", "exited_blocked"):
            return f"it computes {name} only for a plain channel"
        if system.schedule and name == "decay_rate":
            return "under a schedule survival does not settle on one exponential"
        if system.transit_cv and system.transit_cv < _NARROWEST_STAY:
            return f"a transit_cv below {_NARROWEST_STAY:g} is too narrow to integrate: use 0"
        return _for_related(problem, name)

    def _for_plain(self, problem: Problem, name: str) -> Solver | str:
        reasons = {solver: solver.refusal(problem, name) for solver in self._plain}
        willing = [solver for solver, reason in reasons.items() if not reason]
        if not willing:
            return ", and ".join(map(str, reasons.values()))
        asked = asking(problem, [name])
        return next((solver for solver in willing if solver.cost(asked) <= MAX_SECONDS), willing[0])


def _for_related(problem: Problem, name: str) -> Solver | str:
    system = problem.system
    is_markov = system.transit == "exponential" and problem.law.is_poisson
    if system.channels > 1:
        return birth_death if is_markov else "for this open bundle it needs exponential stays"
    if not (system.schedule or system.counter_rate) and problem.family == "means":
        return takacs
    if not problem.law.is_poisson:
        return f"for this system, {name} needs Poisson entries"
    if system.schedule:
        if system.transit == "fixed" and problem.N == 2:
            return scheduled_pair
        needs = "exponential stays, or else N = 2 and a fixed stay"
        return birth_death if is_markov else f"under a schedule it needs {needs}"
    if system.counter_rate:
        return birth_death if is_markov and busy_periods.refusal(problem, name) else busy_periods
    if not is_markov:
        return f"{name} needs a fixed or an exponential stay"
    if name == "decay_rate" or chains.count_states(problem) > chains.MAX_STATES:
        return long_times
    return (
        long_times
        if problem.N > _SMALL_N and not long_times.refusal(problem, name)
        else birth_death
    )


@dataclass(frozen=True)
class _AsOneStream:
    """At N = 2 any two particles block, whichever way they go, and Poisson streams add up."""

    solver: Solver

    def refusal(self, problem: Problem, observable: str) -> str | None:
        return self.solver.refusal(_merged(problem), observable)

    def cost(self, problem: Problem) -> float:
        return self.solver.cost(_merged(problem))

    def solve(self, problem: Problem) -> dict[str, Estimate]:
        return self.solver.solve(_merged(problem))


def _merged(problem: Problem) -> Problem:
    law = problem.law.in_units_of(sum(rates(problem)) * problem.law.mean)
    return replace(changing(problem, counter_rate=0.0), law=law)
