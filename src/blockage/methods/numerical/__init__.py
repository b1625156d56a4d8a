"""The `numerical` method: a transfer operator on lattices, for any law and small N."""

import numpy as np

from blockage.methods.core.contract import Correction
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.numerical import cluster_curves, means_and_decay
from blockage.model.incomplete_gamma import LARGE_SHAPE
from blockage.numerics.growth import tail_refusal
from blockage.numerics.narrow_peaks import narrow_peak
from blockage.numerics.spectra import RIPPLING_CV

_FAR_DECAYED_FROM = 1e3


def refusal(problem: Problem, observable: str) -> str | None:
    if problem.family == "curves" and problem.law.has_atoms:
        return "its curves need a density, which measured gaps and slots lack"
    if observable == "decay_rate" and (reason := tail_refusal(problem.law)):
        return reason
    if observable == "decay_rate" and 20 * (problem.N - 1) * problem.law.mean < 1:
        return "survival falls too fast for this method"
    solver = cluster_curves if problem.family == "curves" else means_and_decay
    return solver.lattice_refusal(problem)


def cost(problem: Problem) -> float:
    if problem.family == "curves":
        return 0.02 if problem.horizon <= 1 else min(0.1 * problem.horizon, 1.5)
    seconds = {2: 0.01, 3: 0.03, 4: 0.3}.get(problem.N, 1.2)
    return min(8 * seconds, 3.5) if problem.family == "decay" else seconds


def solve(problem: Problem) -> dict[str, Estimate]:
    if problem.family == "curves":
        is_endless = problem.law.largest < 1 <= (problem.N - 1) * problem.law.smallest
        return _curves_of_one_cluster(problem) if is_endless else cluster_curves.solve(problem)
    if problem.family == "decay":
        return {"decay_rate": means_and_decay.decay_rate(problem)}
    return means_and_decay.means(problem)


def _curves_of_one_cluster(problem: Problem) -> dict[str, Estimate]:
    """No gap empties the channel and none blocks it, so the lattice reaches only early times."""
    with np.errstate(divide="ignore", invalid="ignore"):
        found = cluster_curves.solve(problem)
    too_late = Estimate.missing(
        Status.NOT_APPLICABLE, "no gap empties the channel, so it cannot reach so late a t"
    )
    return {name: too_late if np.isnan(one.value).any() else one for name, one in found.items()}


def _was_too_regular(problem: Problem) -> bool:
    if not narrow_peak(problem.law):
        return False
    is_mended = (problem.law.gamma_shape or 0) > LARGE_SHAPE or problem.family != "means"
    return is_mended or means_and_decay.needs_offset(problem)


def _had_decayed_far(problem: Problem) -> bool:
    is_late = problem.family == "curves" and problem.horizon > _FAR_DECAYED_FROM
    return is_late and problem.N > 2 and not problem.law.is_poisson


def _may_block_too_soon(problem: Problem) -> bool:
    law = problem.law
    is_steep = law.smallest > 0 or not law.is_builtin or narrow_peak(law) is not None
    is_summed = not {"blocked", "exited"}.isdisjoint(problem.observables)
    return is_steep and is_summed and problem.N > 2 and problem.horizon > 1


def _may_ripple(problem: Problem) -> bool:
    return problem.family == "curves" and problem.law.cv < RIPPLING_CV


def may_round_to_no_exits(problem: Problem) -> bool:
    """Whether a window can pass, but none might once the gaps are rounded down to a lattice."""
    return problem.family == "means" and 1 < (problem.N - 1) * problem.law.largest < 2


def _has_unresolved_exits(problem: Problem) -> bool:
    if {"exited", "flux"}.isdisjoint(problem.observables):
        return False
    return bool(cluster_curves.unresolved_exits(problem.law, problem.N, problem.t).any())


CORRECTIONS = (
    Correction(2, _was_too_regular, "lattices too coarse, and tails unsettled, for a narrow law"),
    Correction(3, _had_decayed_far, "errors that left out how a small error in γ grows with t"),
    Correction(4, _may_block_too_soon, "errors of blocked and exited far from the lattices' limit"),
    Correction(5, _may_ripple, "errors that missed the later peaks that alias onto a curve"),
    Correction(6, may_round_to_no_exits, "a mean of no exits, without the error of its lattice"),
    Correction(6, _has_unresolved_exits, "errors of exits just after τ, with many tiny gaps"),
)
