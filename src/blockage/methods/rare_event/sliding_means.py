"""The means and the hazard of an entry, as in `means.py` but from sliding windows."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.core.wald import means_from_log_exits
from blockage.methods.rare_event.means import (
    exits_times_scale,
    means_from_scores,
    without_any_score,
)
from blockage.methods.rare_event.sliding import ENDLESS, Followed, Slider, by_run
from blockage.methods.rare_event.windows import UNDERFLOW
from blockage.methods.sampling.chunks import Experiment, noise_of_means, sample
from blockage.methods.sampling.saddle_point import window_estimates
from blockage.methods.sampling.settings import Tally
from blockage.methods.simulation.unsampled_outcomes import is_from_few_terms
from blockage.model.floats import Array

# About this many windows of a run outlast their cluster.
SURVIVORS = 2
RELATIVE_VARIANCE = 2.5
_NUDGE = 1e-4
# The factor on an error that rests on only a few runs.
_FEW_TERMS = 3


def slider_for(problem: Problem) -> Slider:
    return Slider(
        problem.law, problem.N, SURVIVORS * window_estimates(problem.law, problem.N).cluster
    )


def solve(problem: Problem, to_the_end: bool) -> dict[str, Estimate]:
    slider = slider_for(problem)
    if slider.log_scale < UNDERFLOW:
        return means_from_log_exits(problem, -slider.log_scale, 0)
    experiment = _to_the_next_blockage if to_the_end else _with_a_geometric_tail
    return sample(problem, experiment(problem, slider))


def _with_a_geometric_tail(problem: Problem, slider: Slider) -> Experiment:
    N, scale = problem.N, math.exp(slider.log_scale)

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        if not total["sums"][0]:
            return without_any_score(problem)
        value, relative = with_error(partial(exits_times_scale, scale, runs), N, total, runs)
        return means_from_log_exits(problem, math.log(value) - slider.log_scale, relative)

    draw = slider.chunks(partial(tally_cuts, N), steps=2 * N)
    entries = slider.entries_per_run + SURVIVORS * 2 * N
    noise = partial(noise_of_means, problem, estimate)
    return Experiment("sliding means", None, entries, draw, estimate, noise, RELATIVE_VARIANCE)


def _to_the_next_blockage(problem: Problem, slider: Slider) -> Experiment:
    def score(found: Followed) -> Tally:
        scores = by_run(found, found.passed * (found.passed + 1.0) / 2)
        return {"sum": scores.sum(), "squares": scores @ scores}

    estimate = partial(means_from_scores, problem, slider.log_scale)
    entries = slider.entries_per_run + SURVIVORS * window_estimates(problem.law, problem.N).exits
    draw, noise = slider.chunks(score, ENDLESS), partial(noise_of_means, problem, estimate)

    def widened(total: Tally, runs: int) -> dict[str, Estimate]:
        """A few long runs carry the sum. If they are missing, it is low and scatters too little."""
        found = estimate(total, runs)
        if not is_from_few_terms(total["sum"], total["squares"]):
            return found
        return {name: replace(one, error=_FEW_TERMS * one.error) for name, one in found.items()}

    return Experiment("sliding exits", None, entries, draw, widened, noise, 3 * RELATIVE_VARIANCE)


def tally_cuts(N: int, found: Followed) -> Tally:
    """For cuts after 2N and N windows: the weight that lasts, that is lost, and that summed."""
    columns = []
    for cut in (2 * N, N):
        capped = np.minimum(found.passed + 1.0, cut)
        columns += [
            by_run(found, found.passed >= cut),
            found.weights + by_run(found, capped - 1),
            found.weights * cut + by_run(found, capped * (2 * cut + 1 - capped) / 2 - cut),
        ]
    scores = np.array(columns)
    return {"sums": scores.sum(axis=1), "products": scores[:3] @ scores[:3].T}


def with_error(
    at_cut: Callable[..., Array], N: int, total: Tally, runs: int
) -> tuple[float, float]:
    """A positive `at_cut(cut, lasting, lost, lost_summed)`, and its relative error.

    That holds the scatter of all three sums, and the change on cutting sooner.
    """
    sums = total["sums"][:3]
    value = float(at_cut(2 * N, *sums))
    nudged = at_cut(2 * N, *(sums[:, None] * (1 + _NUDGE * np.eye(3))))
    gains = (nudged / value - 1) / (_NUDGE * sums)
    scatter = gains @ (total["products"] - np.outer(sums, sums) / runs) @ gains
    # One more lasting window is allowed for, so that no error is falsely 0.
    sampled = math.sqrt(max(scatter, 0) * runs / (runs - 1) + sums[0] ** -2)
    return value, math.hypot(sampled, float(at_cut(N, *total["sums"][3:])) / value - 1)
