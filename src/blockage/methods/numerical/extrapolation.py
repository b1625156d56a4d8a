"""Richardson extrapolation of a positive quantity to a lattice of step 0."""

import math

import numpy as np

from blockage.model.distributions.base import GapLaw
from blockage.model.floats import Array


def error_powers(law: GapLaw, count: int) -> list[float]:
    """The lowest powers of the step in the error. A law that starts as t^β adds fractional ones."""
    beta = law.onset[0] if law.onset else 1.0
    powers = {round(i + j * beta, 9) for i in range(1, count + 2) for j in range(count + 1)}
    return sorted(powers - {1})[:count]


def extrapolate(law: GapLaw, sizes: list[int], values: Array, noise: float) -> tuple[float, float]:
    """(limit, error) from values on lattices of falling `sizes`, each with a relative `noise`."""
    best = values[0], 2 * float(np.abs(values[:4] - values[0]).max()) + noise * values[0]
    if not np.all(values > 0):
        return best
    steps, logs = sizes[0] / np.array(sizes), np.log(values / values[0])
    if logs[:4].min() < 0:
        # Values that still rise may be decades short of their limit.
        rise = math.expm1(min(-4 * float(logs[:4].min()), 500))
        best = best[0], max(best[1], min(float(values[0]) * rise, 1e300))
    # The fractional powers of an unbounded density lie close together, and are hard to tell apart.
    safety = 4 / min(law.onset[0] if law.onset else 1, 1) ** 2
    powers = [0.0, *error_powers(law, len(sizes) - (3 if law.is_builtin else 5))]

    def fit(order: int, first: int) -> tuple[float, float]:
        chosen = slice(first, first + order + 1)
        weights = np.linalg.inv(steps[chosen, None] ** np.array(powers[: order + 1]))[0]
        return float(weights @ logs[chosen]), float(np.abs(weights).sum())

    for order in range(1, len(powers)):
        limit, gain = fit(order, 0)
        # Two extrapolations may agree by chance, so the error is the largest difference from three.
        rivals = [
            fit(order, 1)[0],
            fit(order, 2)[0],
            fit(order + 1, 0)[0] if order + 1 < len(powers) else fit(order - 1, 0)[0],
        ]
        if not law.is_builtin:
            # Kinks between the nodes scatter the values, so it must agree with every lattice.
            rivals += [fit(order, first)[0] for first in range(3, min(5, len(sizes) - order))]
        error = safety * max(abs(limit - rival) for rival in rivals) + gain * (noise + 2e-15)
        if error < 0.5 and values[0] * math.exp(limit) * math.expm1(error) < best[1]:
            best = values[0] * math.exp(limit), values[0] * math.exp(limit) * math.expm1(error)
    return best
