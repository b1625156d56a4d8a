"""The chance for a fixed number of events, from the long-time law of Poisson entries.

At rate x the chance of a blockage by T is B(x) = 1 − A exp(−γT), and exp(xT) B(x) is the series
of (xT)ⁿ/n! times the chance given n events. Cauchy's integral round a circle of complex x picks
out one term. Near the saddle point only a few dozen nodes count, however large n is.
"""

import cmath
import math

import numpy as np
from flint import acb

from blockage.model.floats import EPSILON, Array
from blockage.numerics.poisson import log_poisson_at
from blockage.records.scan_formulas import Chance, rounding

SHORTEST = 3  # T from which the long-time law is close
_DIGITS_PER_SPAN = 0.8  # that the law gains with each further τ
_DEPTH = 50  # powers of e by which the integrand falls before it is cut off
_TERMS, _ITERATIONS = 120, 300
_LARGEST_RATIO = 0.5  # of successive terms, beyond which the series has no useful solution
_NEGLIGIBLE = 1e-17


def by_contour(n: int, N: int, T: float) -> Chance | None:
    """For n > N and T ≥ `SHORTEST`. None where the load is too close to N for the series."""
    radius = (n - N) / (T - 1)
    if radius >= N:
        return None
    nodes = 2 * math.ceil(8 * math.sqrt(n) + 32)
    # The upper half of the circle; the lower mirrors it.
    angles = math.tau / nodes * np.arange(min(nodes // 2, 200) + 1)
    angles = angles[(n - N) * (1 - np.cos(angles)) < _DEPTH]
    terms = []
    for angle in angles.tolist():
        log_survival = _log_survival(N, radius * cmath.exp(1j * angle), T)
        if log_survival is None:
            break
        log_weight = radius * T * np.expm1(1j * angle) - 1j * n * angle
        log_weight -= log_poisson_at(n, radius * T)
        if log_survival.real < 1:
            terms.append(-np.exp(log_weight) * np.expm1(log_survival))
        else:
            terms.append(np.exp(log_weight) - np.exp(log_weight + log_survival))
    if len(terms) < min(len(angles), 4):
        return None
    counted = np.where((angles == 0) | np.isclose(angles, math.pi), 1, 2)[: len(terms)] / nodes
    value, sizes = float(counted @ np.real(terms)), np.abs(terms)
    # The integrand falls away from the saddle, so the last terms bound those that are missing.
    missing = 2 * (len(angles) - len(terms)) * sizes[-2:].max() / nodes
    relative = rounding(n) + 20 * EPSILON * N + 10 ** (-_DIGITS_PER_SPAN * T)
    return Chance(min(max(value, 0.0), 1.0), float(missing + relative * (counted @ sizes)))


def _log_survival(N: int, x: complex, T: float) -> complex | None:
    """ln A − γT."""
    log_ratio = N * (cmath.log(x / N) + 1 - x / N)
    if log_ratio.real > math.log(_LARGEST_RATIO):
        return None
    j = np.arange(1, _TERMS + 1)
    peaks = log_poisson_at(j * N, j * N)
    decay = 0j
    for _ in range(_ITERATIONS):
        b = np.exp(peaks + j * (log_ratio + decay))
        total = (b / j).sum()
        decay, before = N * total - x * np.expm1(total), decay
        if not (log_ratio + decay).real < 0:
            return None
        if abs(decay - before) <= 16 * EPSILON * N * abs(total):
            break
    else:
        return None
    kept = np.abs(b) >= _NEGLIGIBLE * abs(b[0])
    y, j, b = x * cmath.exp(total), j[kept], b[kept]
    if (kept[-1] and b[0]) or abs(y) >= N:
        return None
    log_amplitude = (
        -total
        + N * (b @ (1 / (j[:, None] + j)) @ b)
        - 2 * (b * _tails_over_terms(j * N, j * y) / j).sum()
        - complex(acb(-(N - y) * b.sum()).log1p())  # NumPy's loses digits near 0
    )
    return complex(log_amplitude - decay * T)


def _tails_over_terms(counts: Array, means: Array) -> Array:
    """P(Poisson(mean) > count) / P(Poisson(mean) = count), for |mean| < count."""
    steps = np.arange(1, 2 + math.ceil(_DEPTH / -math.log(abs(means[0]) / counts[0])))
    return np.cumprod(means[:, None] / (counts[:, None] + steps), axis=1).sum(axis=1)
