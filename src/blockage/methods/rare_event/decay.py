"""The decay rate γ, for gaps with a light tail.

Let M(γ) be the mean of exp(γ · gap), and h(γ) the chance that an entry blocks when the gaps are
tilted by that factor. Then γ solves M(γ) (1 − h(γ)) = 1. Where blockage is rare, h is expanded to
first order in γ: the tilt changes it as it changes the weight of a blocking window and later gaps.
"""

import math
from functools import partial

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.rare_event import population
from blockage.methods.rare_event.means import without_any_score
from blockage.methods.rare_event.routes import RARE
from blockage.methods.rare_event.sliding import Followed, Slider
from blockage.methods.rare_event.sliding_means import (
    RELATIVE_VARIANCE,
    SURVIVORS,
    slider_for,
    tally_cuts,
    with_error,
)
from blockage.methods.rare_event.windows import UNDERFLOW
from blockage.methods.sampling.chunks import Experiment, sample
from blockage.methods.sampling.rarity import LARGE_N
from blockage.methods.sampling.saddle_point import window_estimates
from blockage.methods.sampling.settings import Tally
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import Array
from blockage.numerics.growth import excess_growth, rising_root

# Below this hazard, γ is the hazard over the mean gap to every digit that a sample can give.
_LINEAR = 1e-12
# The error that the first order in γ may be expected to leave.
_TOLERATED = 1e-3


def solve(problem: Problem) -> dict[str, Estimate]:
    law, N = problem.law, problem.N
    if N <= LARGE_N and not _is_rare(law, N):
        return sample(problem, population.experiment(problem))
    slider = slider_for(problem)
    if slider.log_scale < UNDERFLOW:
        return {"decay_rate": Estimate.from_log(slider.log_scale - math.log(law.mean), 0)}
    return sample(problem, _experiment(problem, slider))


def _is_rare(law: GapLaw, N: int) -> bool:
    turnover = window_estimates(law, N).turnover_hazard
    if turnover > 2 * RARE:
        return False
    rate = min(turnover / N / law.mean, law.tail_rate / 2)
    saved = (N - 1) * law.mean - 1
    return turnover < _LINEAR or _neglected(law, N, rate, saved, turnover) < _TOLERATED


def _beyond_first_order(law: GapLaw, rate: float) -> float:
    """ln M(γ) minus its term of first order in γ."""
    return math.log1p(excess_growth(law, rate, 0)) - rate * law.mean


def _neglected(law: GapLaw, N: int, rate: float, saved: float, turnover: float) -> float:
    """The relative size of the second order, if a blocking window saves that much time."""
    return 2 * turnover * rate * abs(saved) + N * abs(_beyond_first_order(law, rate))


def _experiment(problem: Problem, slider: Slider) -> Experiment:
    law, N, scale = problem.law, problem.N, math.exp(slider.log_scale)

    def score(found: Followed) -> Tally:
        lasts = found.passed == 2 * N
        return tally_cuts(N, found) | {"length": found.weight[lasts] @ found.length[lasts]}

    def hazard_over_scale(runs: int, cut: int, lasting: Array, lost: Array, _: Array) -> Array:
        return lasting / abs(runs - scale * lost)

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        if not total["sums"][0]:
            return without_any_score(problem)
        value, relative = with_error(partial(hazard_over_scale, runs), N, total, runs)
        hazard = scale * value
        if hazard < _LINEAR * min(1, law.mean * law.tail_rate):
            log_rate = slider.log_scale + math.log(value / law.mean)
            return {"decay_rate": Estimate.from_log(log_rate, relative)}
        saved = (3 * N - 1) * law.mean - float(total["length"] / total["sums"][0])

        def growth(rate: float) -> float:
            tilted = hazard * math.exp(min(-rate * saved, 1))
            return math.log1p(excess_growth(law, rate, 0)) + math.log1p(-min(tilted, 0.99))

        rate = rising_root(growth, hazard / law.mean, law.tail_rate)
        relative = math.hypot(relative, _neglected(law, N, rate, saved, N * hazard))
        return {"decay_rate": Estimate.of(rate, rate * relative)}

    def noise(total: Tally, runs: int) -> dict[str, float]:
        if not total["sums"][0]:
            return {"decay_rate": math.inf}
        return {"decay_rate": with_error(partial(hazard_over_scale, runs), N, total, runs)[1]}

    draw, entries = slider.chunks(score, 2 * N), slider.entries_per_run + SURVIVORS * 2 * N
    return Experiment("sliding decay", None, entries, draw, estimate, noise, RELATIVE_VARIANCE)
