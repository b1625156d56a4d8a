"""Looking up the algorithm for a problem in the table, and running it.

Some algorithms reduce a system to simpler problems, its parts. These are routed in the same way.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

from blockage.methods.core.contract import Algorithm, NotApplicable
from blockage.methods.core.derived import trivial_estimate
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.core.request import Request
from blockage.methods.core.table import METHODS
from blockage.model.channel import Channel

# A computation that would take longer than this is refused, since sampling answers sooner.
MAX_SECONDS = 40
# The two computed methods stand in for each other on a part that is a plain channel.
_STAND_INS = {"exact": "numerical", "numerical": "exact"}


def route(problem: Problem, name: str) -> Algorithm | str:
    """The algorithm that gives the observable `name`, or why there is none."""
    if not problem.is_part or problem.system.changed or problem.method not in _STAND_INS:
        return _first_willing(problem.method, problem, name)
    found = [_first_willing(m, problem, name) for m in (problem.method, _STAND_INS[problem.method])]
    willing = [algorithm for algorithm in found if isinstance(algorithm, Algorithm)]
    if not willing:
        return ", and ".join(dict.fromkeys(map(str, found)))
    alone = problem.with_observables([name])
    return next((one for one in willing if one.code.cost(alone) <= MAX_SECONDS), willing[0])


def _first_willing(method: str, problem: Problem, name: str) -> Algorithm | str:
    # The rows tell values apart only where they are words, so others need not be in the key.
    changed = problem.system.changed.items()
    parameters = tuple((key, value if isinstance(value, str) else None) for key, value in changed)
    if problem.thinning < 1:
        parameters += (("thinning", None),)
    law = problem.law
    entries = "Poisson" if law.is_poisson else law.name if law.is_builtin else "own"
    covering = _covering(method, name, problem.N, entries, parameters)
    if isinstance(covering, str):
        return covering
    reasons = []
    for algorithm in covering:
        has_limits = hasattr(algorithm.code, "refusal")
        if not (has_limits and (reason := algorithm.code.refusal(problem, name))):
            return algorithm
        reasons.append(reason)
    return ", and ".join(dict.fromkeys(reasons))


@lru_cache(maxsize=4096)
def _covering(
    method: str, name: str, N: int, entries: str, changed: tuple[tuple[str, Any], ...]
) -> tuple[Algorithm, ...] | str:
    """The rows that cover a question, or else what the nearest ones would need."""
    rows, parameters = METHODS[method].algorithms, dict(changed)
    if foreign := [key for key, value in changed if not any(r.accepts(key, value) for r in rows)]:
        return f"it does not take {' or '.join(foreign)}"
    listing = [row for row in rows if name in row.observables]
    unmet = {row: row.unmet(N, entries, parameters) for row in listing if row.suits(parameters)}
    if not unmet:
        return f"it does not compute {name}{' for this system' if listing else ''}"
    if fewest := min(map(len, unmet.values())):
        nearest = (" and ".join(needs) for needs in unmet.values() if len(needs) == fewest)
        return f"it needs {', or else '.join(dict.fromkeys(nearest))}"
    return tuple(row for row, needs in unmet.items() if not needs)


def refusal(problem: Problem) -> str | None:
    """Why one of the problem's observables cannot be had, or None if all can."""
    routes = (route(problem, name) for name in problem.observables if not _trivial(problem, name))
    return next((found for found in routes if isinstance(found, str)), None)


def cost(problem: Problem) -> float:
    return sum(algorithm.code.cost(share) for algorithm, share in _shares(problem))


def solve(problem: Problem) -> dict[str, Estimate]:
    found = {name: known for name in problem.observables if (known := _trivial(problem, name))}
    for algorithm, share in _shares(problem):
        try:
            solved = algorithm.code.solve(share)
        except NotApplicable as reason:
            solved = share.refused(str(reason))
        found |= {name: solved[name] for name in share.observables}
    return found


def steps(problem: Problem) -> Iterator[tuple[Algorithm, Problem]]:
    """Each algorithm that solving the problem runs, with what it is asked: parts included."""
    for algorithm, share in _shares(problem):
        yield algorithm, share
        for part in getattr(algorithm.code, "parts", lambda _: ())(share):
            yield from steps(part)


def _shares(problem: Problem) -> list[tuple[Algorithm, Problem]]:
    """The observables grouped by their algorithm, without the refused and the trivial ones."""
    names: dict[Algorithm, list[str]] = {}
    for name in problem.observables:
        if not _trivial(problem, name) and isinstance(found := route(problem, name), Algorithm):
            names.setdefault(found, []).append(name)
    if list(names.values()) == [list(problem.observables)]:
        return [(row, problem) for row in names]
    return [(row, replace(problem, observables=tuple(share))) for row, share in names.items()]


def _trivial(problem: Problem, name: str) -> Estimate | None:
    """A part may be trivial where the whole is not, and algorithms count on never being asked."""
    surely_blocks = problem.law.is_poisson and problem.system.sources >= problem.N
    if not problem.is_part or surely_blocks:
        return None
    channel = Channel(N=problem.N, entries=problem.law, **problem.system.changed)
    request = Request(channel, (name,), tuple(problem.t.tolist()), problem.n_max, problem.m_max)
    return trivial_estimate(request, name, is_solver=True)
