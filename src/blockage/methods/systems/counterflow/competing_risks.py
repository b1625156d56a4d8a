"""Light traffic from both ends: the streams meet, or one fills the channel by itself.

While the channel is nearly always empty these risks hardly interfere, so their hazards add.
"""

from dataclasses import replace
from typing import Any

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.systems import steady_hazard
from blockage.model.distributions.stays import stay_law

_LIGHT = 0.05  # the mean number inside, times the mean age of a stay


def parts(problem: Problem) -> list[Problem]:
    alone = problem.part(counter_rate=0)
    laws = (problem.law, problem.counter_law)
    if _overflow_is_negligible(problem):
        return []
    return [steady_hazard.steady_channel(replace(alone, law=law), 1) for law in laws]


def _overflow_is_negligible(problem: Problem) -> bool:
    a, b = problem.rates
    return max(a, b) ** min(problem.N, 100) < 1e-9 * a * b


def refusal(problem: Problem, observable: str) -> str | None:
    if sum(problem.rates) * steady_hazard.memory(problem) > _LIGHT:
        return "with a counter stream it needs light traffic"
    return next(filter(None, map(routing.refusal, parts(problem))), None)


def cost(problem: Problem) -> float:
    return 1e-3 + sum(map(routing.cost, parts(problem)))


def solve(problem: Problem) -> dict[str, Estimate]:
    (a, b), overflows = problem.rates, list(map(steady_hazard.decay_rate, parts(problem)))
    if lacking := [
        rate for rate in overflows if not rate.has_value and rate.status != Status.OUT_OF_RANGE
    ]:
        return {"decay_rate": lacking[0]}
    overflows = [rate for rate in overflows if rate.has_value]
    # Pairs overlap at the rate 2ab. To first order in the load, a pair is not the first blockage if
    # a third particle came before it and overlaps with one of the two.
    overlap = (a + b) * (1 + min(stay_law(problem.system).cv, 100) ** 2)
    meeting, overflow = 2 * a * b * (1 - overlap / 2), sum(float(rate.value) for rate in overflows)
    error = (
        meeting * overlap / 2
        + overflow * problem.N * overlap
        + sum(float(r.error) for r in overflows)
    )
    counts: dict[str, Any] = {
        "runs": sum(r.runs for r in overflows),
        "entries": sum(r.entries for r in overflows),
    }
    return {
        "decay_rate": replace(Estimate.of(meeting + overflow, error + 1e-9 * meeting), **counts)
    }
