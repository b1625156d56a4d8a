"""A bound on survival, for loads so high that blockage is all but certain.

Cut each piece of the schedule into slices. The particles that enter within a slice and are still
inside at its end are a Poisson count, independent of the other slices', and all must be below N.
"""

import math

import numpy as np

from blockage.methods.systems.hazard.inflow import Inflow
from blockage.model.distributions.base import special
from blockage.model.floats import LOG_RANGE, Array

_SLICES = (0.25, 1.0, 2.0, 4.0, 16.0, 64.0, 1024.0)


def most_survival(inflow: Inflow, t: Array) -> Array:
    starts, rates = inflow.rates[:2]
    periods, phase = np.divmod(t, inflow.period)
    piece = np.searchsorted(starts, phase, "right") - 1
    depth = np.zeros(len(t))
    for length in _SLICES:
        overfull = special().gammainc(inflow.problem.N, rates * inflow.stays.capped_mean(length))
        with np.errstate(divide="ignore"):
            per_slice = np.minimum(-np.log1p(-overfull), LOG_RANGE)
        so_far = per_slice[piece] * np.floor((phase - starts[piece]) / length)
        if inflow.period < math.inf:
            by_piece = np.append(0, np.cumsum(per_slice * np.floor(np.diff(starts) / length)))
            so_far += by_piece[piece] + np.minimum(periods, 1e200) * by_piece[-1]
        depth = np.maximum(depth, so_far)
    # A probability that rounds to 1 leaves its complement known only to a rounding.
    return np.asarray(np.exp(-np.minimum(depth, 30)))
