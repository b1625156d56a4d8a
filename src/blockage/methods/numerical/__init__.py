"""The `numerical` method: a transfer operator on lattices, for any law and small N."""

import numpy as np

from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.core.renewal import share_of_work
from blockage.methods.numerical import cluster_curves, transfer_operator
from blockage.numerics.growth import tail_refusal


def refusal(problem: Problem, observable: str) -> str | None:
    if problem.family == "curves" and problem.law.has_atoms:
        return "its curves need a density, which measured gaps and slots lack"
    if observable == "decay_rate" and (reason := tail_refusal(problem.law)):
        return reason
    if observable == "decay_rate" and 20 * (problem.N - 1) * problem.law.mean < 1:
        return "survival falls too fast for this method"
    solver = cluster_curves if problem.family == "curves" else transfer_operator
    return solver.lattice_refusal(problem)


def cost(problem: Problem) -> float:
    if problem.family == "curves":
        seconds = 0.02 if problem.horizon <= 1 else min(0.1 * problem.horizon, 1.5)
    else:
        seconds = {2: 0.01, 3: 0.03, 4: 0.3}.get(problem.N, 1.2)
        seconds = min(8 * seconds, 3.5) if problem.family == "decay" else seconds
    # The small lattices of a long window seldom reach the tolerance.
    return seconds * share_of_work(problem) if problem.N <= 5 else seconds


def solve(problem: Problem) -> dict[str, Estimate]:
    if problem.family == "curves":
        is_endless = problem.law.largest < 1 <= (problem.N - 1) * problem.law.smallest
        return _curves_of_one_cluster(problem) if is_endless else cluster_curves.solve(problem)
    if problem.family == "decay":
        return {"decay_rate": transfer_operator.decay_rate(problem)}
    return transfer_operator.means(problem)


def _curves_of_one_cluster(problem: Problem) -> dict[str, Estimate]:
    """No gap empties the channel and none blocks it, so the lattice reaches only early times."""
    with np.errstate(divide="ignore", invalid="ignore"):
        found = cluster_curves.solve(problem)
    too_late = Estimate.missing(
        Status.NOT_APPLICABLE, "no gap empties the channel, so it cannot reach so late a t"
    )
    return {name: too_late if np.isnan(one.value).any() else one for name, one in found.items()}
