"""The gamma law."""

import math

from blockage.model.distributions.base import ShapedLaw, special
from blockage.model.floats import Array
from blockage.model.incomplete_gamma import gamma_above, gamma_below


class Gamma(ShapedLaw):
    """Gamma gaps of shape α and rate λ, with mean α/λ.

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
    >>> blockage.Gamma(rate=4, alpha=2).mean
    0.5
    """

    name = "gamma"
    is_builtin = True

    @property
    def gamma_shape(self) -> float:
        return self.alpha

    @property
    def tail_rate(self) -> float:
        return 1 / self.scale

    @property
    def onset(self) -> tuple[float, float]:
        return self.alpha, -math.lgamma(self.alpha + 1)

    def _mean(self) -> float:
        return self.alpha

    def _cdf(self, z: Array) -> Array:
        return gamma_below(self.alpha, z)

    def _sf(self, z: Array) -> Array:
        return gamma_above(self.alpha, z)

    def _log_pdf(self, z: Array) -> Array:
        return special().xlogy(self.alpha - 1, z) - z - math.lgamma(self.alpha)

    def _quantile(self, p: Array) -> Array:
        return special().gammaincinv(self.alpha, p)

    def _upper_quantile(self, p: Array) -> Array:
        return special().gammainccinv(self.alpha, p)
