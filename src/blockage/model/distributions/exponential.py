"""The exponential law."""

import numpy as np

from blockage.model.distributions.base import GapLaw
from blockage.model.floats import Array


class Exponential(GapLaw):
    """Poisson entries: the gap has density λ exp(−λt). `Poisson` is the same class.

    Parameters
    ----------
    rate : rate
        λ: a number, a text like "3/min" or a Pint quantity.
    normalise : bool, default False
        Rescale the law to mean gap 1/λ.

    Examples
    --------
    >>> import blockage
    >>> blockage.Exponential(rate="3/min").mean
    20.0
    """

    name = "exponential"
    is_builtin = True
    gamma_shape = 1.0
    onset = (1.0, 0.0)

    @property
    def tail_rate(self) -> float:
        return 1 / self.scale

    def _mean(self) -> float:
        return 1.0

    def _cdf(self, z: Array) -> Array:
        return -np.expm1(-z)

    def _sf(self, z: Array) -> Array:
        return np.exp(-z)

    def _log_pdf(self, z: Array) -> Array:
        return -z

    def _quantile(self, p: Array) -> Array:
        return -np.log1p(-p)


Poisson = Exponential
