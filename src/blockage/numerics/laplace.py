"""Numerical Laplace inversion by the Fourier-series method, with an exponential filter.

See Abate and Whitt, Queueing Systems 10, 1992. A kink slows convergence, and shows in the error.
"""

import math
from collections.abc import Callable

import numpy as np

from blockage.model.floats import EPSILON, Array

_MAX_TERMS = 2**21
_BATCH = 2**20


def invert(
    transform: Callable[[Array], Array],
    t: Array,
    lowest_cutoff: Callable[[float], float],
    tolerance: float,
    columns: int = 1,
) -> tuple[Array, Array]:
    """Values [t, column] and errors. `transform` maps u to [u, column]; t is positive.

    The cutoff frequency starts at `lowest_cutoff(t)` and doubles until the values converge.
    """
    values, errors = np.zeros((2, len(t), columns))
    octaves = np.ceil(np.log2(t))
    for octave in np.unique(octaves):
        chosen = octaves == octave
        times, period = t[chosen], 2.0 ** (octave + 2)
        terms = 128 + math.ceil(lowest_cutoff(float(times[0])) * period / math.pi)
        terms = min(terms, _MAX_TERMS)
        while True:
            fine, coarse, rounding = _sums(transform, times, period, terms, columns)
            change = np.abs(fine - coarse)
            if np.all(change <= tolerance + rounding) or terms * max(1, columns / 16) >= _MAX_TERMS:
                break
            terms *= 2
        values[chosen], errors[chosen] = fine, 2 * change + rounding
    return values, errors


def _sums(
    transform: Callable[[Array], Array], t: Array, period: float, terms: int, columns: int
) -> tuple[Array, Array, Array]:
    """The series filtered at `terms` and at half as many, and the size of its rounding."""
    damping = 30 / period  # later periods then leak in as exp(−30)
    sums = np.zeros((2, len(t), columns))
    size = 0.0
    batch = max(1, _BATCH // max(columns, len(t)))
    for first in range(0, terms, batch):
        k = np.arange(first, min(first + batch, terms))
        series = transform(damping + 2j * math.pi * k / period) * np.where(k, 2, 1)[:, None]
        waves = np.exp(2j * math.pi * (np.outer(t / period, k) % 1))
        for which, cutoff in enumerate((terms, terms / 2)):
            sums[which] += (waves * np.exp(-37 * (k / cutoff) ** 8) @ series).real
        size += float(np.abs(series).max(axis=1).sum())
    growth = (np.exp(damping * t) / period)[:, None]
    fine, coarse = sums * growth
    return fine, coarse, 4 * EPSILON * size * growth + 1e-12 * np.abs(fine).max()
