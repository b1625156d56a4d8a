"""The long-time law of Poisson entries, survival → A exp(−γt), from series in floats.

With x = λτ and b_j = P(Poisson(jx) = jN) exp(jγ):

    S = Σ b_j / j,      γ = N S − x (exp(S) − 1),      y = x exp(S),
    ln A = −S + N Σ b_j b_k / (j + k) − 2 Σ P(Poisson(jy) > jN) / j − ln(1 − (N − y) Σ b_j).
"""

import math

import numpy as np

from blockage.model.floats import EPSILON, Array
from blockage.numerics.poisson import log_poisson_at, log_poisson_from

# The series need λτ ≤ N − EDGE·√N. Beyond that they diverge, or silently reach a wrong branch.
EDGE = 1.2
# The law is used from this time on.
START = 2
_MAX_TERMS = 200
_MAX_STEPS = 200
# The constants of `miss`. They are fitted to the determinants, with a margin of at least 2.
_MISS, _SATURATION, _FADING = 0.09, 8.0, 7.0


def holds(N: int, x: float) -> bool:
    # A load that is meant to lie on the edge may have been rounded past it.
    return x <= (N - EDGE * math.sqrt(N)) * (1 + 1e-9)


class LongTimeLaw:
    """γ and ln A. Both are kept as multiples of b_1 at γ = 0, which may lie below any float."""

    def __init__(self, N: int, x: float) -> None:
        self.log_unit = float(log_poisson_at(N, x))
        unit = math.exp(self.log_unit)
        # The terms fall by at least this much in their logarithm, less γ.
        fall = float(log_poisson_at(N, N)) - self.log_unit
        j = np.arange(1, min(_MAX_TERMS, 2 + math.ceil(120 / fall)))
        log_terms = log_poisson_at(j * N, j * x) - self.log_unit

        decay = 0.0
        for _ in range(_MAX_STEPS):
            b = np.exp(log_terms + j * decay * unit)
            total = float(b @ (1 / j))
            previous, decay = decay, total * (N - x - x * _excess_of_exp(total * unit))
            if abs(decay - previous) <= 4 * EPSILON * decay:
                break
        else:
            raise ArithmeticError("the series for the decay rate did not converge")

        y = x * math.exp(total * unit)
        tails = np.exp([log_poisson_from(k * N + 1, k * y) - self.log_unit for k in j.tolist()])
        pairs = N * unit * float(b @ (1 / (j[:, None] + j)) @ b)
        slope = (N - y) * float(b.sum())
        slope_term = -math.log1p(-slope * unit) / unit if slope * unit > EPSILON else slope
        self._decay = decay
        self._log_amplitude = pairs + slope_term - total - 2 * float(tails @ (1 / j))
        self.decay, self.log_amplitude = decay * unit, self._log_amplitude * unit
        self.log_decay = self.log_unit + math.log(decay)
        # Relative, of γ and of γt − ln A: it is the absolute rounding of ln b_1.
        self.rounding = 16 * EPSILON * (16 + N - x + abs(self.log_unit))

    def log_exponent(self, t: Array) -> Array:
        """ln(γt − ln A), for t ≥ START."""
        return self.log_unit + np.log(self._decay * t - self._log_amplitude)

    def miss(self, t: Array) -> Array:
        """A bound on the relative distance of survival from the law, for t ≥ START and N ≥ 5."""
        size = _MISS / (1 + _SATURATION * self.decay)
        return size * self.decay ** (1 + np.floor(t / 2)) * _FADING ** (START - t)

    @property
    def summed_miss(self) -> float:
        """A bound on the integral of `miss` from START on."""
        return float(self.miss(np.array(START))) / math.log(_FADING)


def _excess_of_exp(s: float) -> float:
    """(exp(s) − 1)/s − 1, for the small s that occur."""
    return sum(s**k / math.factorial(k + 1) for k in range(12, 0, -1))
