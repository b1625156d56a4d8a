"""The Weibull law."""

import math

import numpy as np

from blockage.model.distributions.base import ShapedLaw, special
from blockage.model.floats import Array


class Weibull(ShapedLaw):
    """Weibull gaps: P(gap > t) = exp(−(λt)^α).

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
    >>> blockage.Weibull(rate=1, alpha=0.5).mean
    2.0
    """

    name = "weibull"
    is_builtin = True

    @property
    def gamma_shape(self) -> float | None:
        return 1.0 if self.alpha == 1 else None

    @property
    def tail_rate(self) -> float:
        return 0.0 if self.alpha < 1 else 1 / self.scale if self.alpha == 1 else math.inf

    @property
    def onset(self) -> tuple[float, float]:
        return self.alpha, 0.0

    def _mean(self) -> float:
        return math.gamma(1 + 1 / self.alpha)

    def _cdf(self, z: Array) -> Array:
        return -np.expm1(-(z**self.alpha))

    def _sf(self, z: Array) -> Array:
        return np.exp(-(z**self.alpha))

    def _log_pdf(self, z: Array) -> Array:
        return math.log(self.alpha) + special().xlogy(self.alpha - 1, z) - z**self.alpha

    def _quantile(self, p: Array) -> Array:
        return (-np.log1p(-p)) ** (1 / self.alpha)
