"""The tight lower bound: the hazard never exceeds λB, with B Erlang's loss formula."""

from flint import arb, ctx

from blockage.methods.common import balls
from blockage.methods.common.brackets import bracket_refusal
from blockage.methods.problem import Estimate, Problem

refusal = bracket_refusal


def cost(problem: Problem) -> float:
    return 1e-4


def solve(problem: Problem) -> dict[str, Estimate]:
    x = problem.law.tail_rate
    hazard = balls.hazard_bound(problem.N, x)
    with ctx.workprec(128):
        if problem.family == "curves":
            return {"survival": balls.curve([(-hazard * t).exp() for t in problem.t.tolist()])}
        exits = x / hazard - problem.N
        return {
            "mean_time": balls.scalar(1 / hazard),
            "mean_exits": balls.scalar(exits) if exits > arb(0) else Estimate.of(0, 0),
        }
