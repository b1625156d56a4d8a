"""The Pareto law."""

import math

import numpy as np

from blockage.model.distributions.base import ShapedLaw
from blockage.model.floats import Array


class Pareto(ShapedLaw):
    """Pareto gaps: P(gap > t) = (1 + λt)^−α. The mean gap is infinite for α ≤ 1.

    Parameters
    ----------
    rate : rate
        λ: a number, a text like "3/min" or a Pint quantity.
    alpha : float
        The shape α.
    normalise : bool, default False
        Rescale the law to mean gap 1/λ.

    Examples
    --------
    >>> import blockage
    >>> blockage.Pareto(rate=1, alpha=3).mean
    0.5
    """

    name = "pareto"
    is_builtin = True
    tail_rate = 0.0

    @property
    def onset(self) -> tuple[float, float]:
        return 1.0, math.log(self.alpha)

    def _mean(self) -> float:
        return 1 / (self.alpha - 1) if self.alpha > 1 else math.inf

    def _cdf(self, z: Array) -> Array:
        return -np.expm1(-self.alpha * np.log1p(z))

    def _sf(self, z: Array) -> Array:
        return np.exp(-self.alpha * np.log1p(z))

    def _log_pdf(self, z: Array) -> Array:
        return math.log(self.alpha) - (self.alpha + 1) * np.log1p(z)

    def _quantile(self, p: Array) -> Array:
        return np.expm1(-np.log1p(-p) / self.alpha)
