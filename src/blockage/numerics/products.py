"""Sums of running products, as in birth–death chains, kept in logarithms so that none overflows."""

import math

import numpy as np

from blockage.model.floats import Array

# A million terms gather roundings, so they are summed in the machine's widest float.
WIDE = np.longdouble
WIDE_EPSILON = float(np.finfo(WIDE).eps)


def log_sum_of_products(log_ratios: Array) -> tuple[float, float]:
    """ln(r₁ + r₁r₂ + r₁r₂r₃ + …) from the ln rᵢ, and the error that rounding leaves in it."""
    if not len(log_ratios):
        return -math.inf, 0.0
    logs = np.cumsum(log_ratios, dtype=WIDE)
    largest = logs.max()
    terms = np.exp((logs - largest).astype(float))
    rounding = WIDE_EPSILON * np.cumsum(np.abs(logs) + 2 * np.abs(log_ratios) + 4)
    log_sum = float(largest) + math.log(terms.sum())
    return log_sum, float(terms @ rounding / terms.sum()) + 8 * math.ulp(abs(log_sum) + 4)
