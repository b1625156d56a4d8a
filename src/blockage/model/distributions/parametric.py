"""The built-in laws that have a density."""

import math
from typing import Any

import numpy as np

from blockage.model.distributions.base import GapLaw, ShapedLaw, special
from blockage.model.floats import Array
from blockage.model.incomplete_gamma import gamma_above, gamma_below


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


LAWS: tuple[Any, ...] = (Exponential, Gamma, Weibull, Lognormal, Pareto, Uniform)
