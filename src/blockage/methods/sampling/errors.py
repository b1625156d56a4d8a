"""The one rule for the error of a sampled value.

The usual standard error fails when a sum rests on few or uneven terms: a sum that is low by chance
also scatters too little, and a sum of no events has no scatter at all. The standard remedy is the
score interval (Wilson 1927, Journal of the American Statistical Association 22, 209). For k events
of size w, its half-width at z standard errors is z √(k w² + z² w²/4).

Every sampled error is that half-width over z. The sample's own scatter stands for k w², and its
ratio of variance to mean for w. With many even terms this is the usual standard error.

No error covers the huge weights that importance sampling has not drawn. Where the largest of those
that it has drawn show that there are such, it gives no value.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from blockage.model.floats import TINY, Array

# The z of the interval: errors must hold this far out, where they are used to refute a value.
_Z = 5
# Weights are counted in bins of their logarithm, for the fit of their tail.
_LOG_WEIGHTS = np.arange(-350, 350, 0.125)
# Above this shape of a Pareto tail, no feasible number of runs gives a mean that can be trusted
# (Vehtari, Simpson, Gelman, Yao and Gabry, Pareto smoothed importance sampling, arXiv:1507.02646).
_HEAVIEST_TAIL = 0.7


def error_of_sum(total: ArrayLike, scatter: ArrayLike, terms: float, unit: ArrayLike = 1) -> Array:
    """The error of a sum of independent terms that are not negative.

    `scatter` is the sum of their squared deviations from their mean. `unit` is the size of a term
    that is known to be possible, though the sample may hold none: 1 for a count of events.
    """
    scatter, freedom = np.maximum(scatter, 0), max(terms - 1, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.maximum(np.where(np.greater(total, 0), scatter / total, 0), unit)
    # Student's quantile over the normal one, to first order (Abramowitz and Stegun 26.7.5).
    student = 1 + (_Z**2 + 1) / (4 * freedom)
    return np.asarray(np.hypot(student * np.sqrt(scatter * (1 + 1 / freedom)), _Z * size / 2))


def standard_error(total: ArrayLike, squares: ArrayLike, runs: int, unit: ArrayLike = 1) -> Array:
    """The error of a mean, from the sum of its terms and the sum of their squares."""
    total = np.asarray(total, float)
    return error_of_sum(total, squares - total * (total / runs), runs, unit) / runs


def proportion(count: Array, runs: int) -> tuple[Array, Array]:
    """The share of the runs that `count` is, and its error."""
    return count / runs, standard_error(count, count, runs)


def relative_error(total: ArrayLike, squares: ArrayLike, runs: int, unit: ArrayLike = 0) -> Array:
    """The relative error of a mean of weights. `unit` is at least a typical one. Infinite at 0."""
    total = np.asarray(total, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        typical = squares / total
        error = standard_error(
            total / typical, total / typical, runs, np.maximum(unit / typical, 1)
        )
        return np.where(total > 0, error * typical * runs / total, np.inf)


def batch_error(sums: Array, sizes: Array, runs: int, unit: ArrayLike = 1) -> Array:
    """The error of a mean over runs that were only tallied in batches (the method of batch means).

    `sums` has three rows, each summed over the batches: a batch's tally, its square, and its
    product with the number of runs in the batch. `sizes` is the sum of those numbers squared.
    """
    total, squares, products = sums
    mean = total / runs
    scatter = squares - 2 * mean * products + mean**2 * sizes
    return error_of_sum(total, scatter, float(runs**2 / sizes), unit) / runs


def sizes_of(weights: Array) -> Array:
    """Their counts in bins, which can be added up over chunks."""
    logs = np.log(np.abs(weights[weights != 0]))
    return np.histogram(logs.clip(_LOG_WEIGHTS[0], _LOG_WEIGHTS[-1]), _LOG_WEIGHTS)[0]


def tail_shape(counts: Array) -> float:
    """The shape of a Pareto tail fitted to the largest weights, from their counts in bins.

    It is negative for bounded weights, and from 1/2 on they have no variance. The fit is by the
    first two moments of their logarithms, and takes as many as Vehtari and others do.
    """
    largest = min(counts.sum() / 5, 3 * math.sqrt(counts.sum()))
    tail = counts[::-1][: np.searchsorted(np.cumsum(counts[::-1]), largest) + 1]
    excesses = (np.arange(len(tail))[::-1] + 0.5) * (_LOG_WEIGHTS[1] - _LOG_WEIGHTS[0])
    mean, square = (tail @ excesses**power / tail.sum() for power in (1, 2))
    return float(mean + 1 - 0.5 / max(1 - mean**2 / square, TINY))


def why_untrusted(counts: Array) -> str | None:
    """Why the mean of weights with these `sizes_of` cannot be given."""
    if counts.sum() < 20:
        return "too few of the runs blocked to judge their weights; use more runs, or simulation"
    if (shape := tail_shape(counts)) > _HEAVIEST_TAIL:
        return (
            f"a few runs outweigh all others (their Pareto tail has the shape {shape:.2g}), "
            "so the value cannot be trusted; use more runs, or simulation"
        )
    return None
