"""The uniform law."""

import numpy as np

from blockage.model.distributions.base import GapLaw
from blockage.model.floats import Array


class Uniform(GapLaw):
    """Gaps uniform on [0, 1/λ].

    Parameters
    ----------
    rate : rate
        λ: a number, a text like "3/min" or a Pint quantity.
    normalise : bool, default False
        Rescale the law to mean gap 1/λ.

    Examples
    --------
    >>> import blockage
    >>> blockage.Uniform(rate=2).mean
    0.25
    """

    name = "uniform"
    is_builtin = True
    onset = (1.0, 0.0)

    @property
    def largest(self) -> float:
        return self.scale

    def _mean(self) -> float:
        return 0.5

    def _cdf(self, z: Array) -> Array:
        return np.minimum(z, 1.0)

    def _sf(self, z: Array) -> Array:
        return np.maximum(1 - z, 0.0)

    def _log_pdf(self, z: Array) -> Array:
        return np.where(z < 1, 0.0, -np.inf)

    def _quantile(self, p: Array) -> Array:
        return p
