"""The lognormal law."""

import math

import numpy as np

from blockage.model.distributions.base import ShapedLaw, special
from blockage.model.floats import Array


class Lognormal(ShapedLaw):
    """Lognormal gaps: ln(λ·gap) is normal with mean 0 and standard deviation α.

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
    >>> float(blockage.Lognormal(rate=4, alpha=1).quantile(0.5))
    0.25
    """

    name = "lognormal"
    is_builtin = True
    tail_rate = 0.0
    # ln z is normal with mean −α × this shift.
    _shift = 0.0

    def _mean(self) -> float:
        return math.exp(self.alpha**2 / 2)

    def _score(self, z: Array) -> Array:
        return np.log(z) / self.alpha + self._shift

    def _cdf(self, z: Array) -> Array:
        return special().ndtr(self._score(z))

    def _sf(self, z: Array) -> Array:
        return special().ndtr(-self._score(z))

    def _log_pdf(self, z: Array) -> Array:
        exponent = -(self._score(z) ** 2) / 2
        return np.where(z > 0, exponent - np.log(z * self.alpha * math.sqrt(math.tau)), -np.inf)

    def _quantile(self, p: Array) -> Array:
        return np.exp(self.alpha * (special().ndtri(p) - self._shift))

    def _upper_quantile(self, p: Array) -> Array:
        return np.exp(-self.alpha * (special().ndtri(p) + self._shift))

    def _mean_below(self, z: Array) -> Array:
        return self._mean() * special().ndtr(self._score(z) - self.alpha)
