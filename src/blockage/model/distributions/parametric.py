"""The built-in laws of the gaps, which have names in configs and on the command line."""

import math
from typing import Any

import numpy as np

from blockage.model.distributions.base import GapLaw, ShapedLaw, special
from blockage.model.errors import InputError, shown
from blockage.model.floats import TIE, Array
from blockage.model.incomplete_gamma import gamma_above, gamma_below
from blockage.model.quantities import parse_amount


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


class Geometric(ShapedLaw):
    """Time comes in slots of 1/λ, and each slot ends with an entry with chance α.

    This is a Bernoulli process. A gap is a whole number of slots, at least one, and its mean is
    1/(αλ). An exit at the moment of an entry comes first, so a stay of k slots overlaps the next
    k − 1 slots' entries.

    Parameters
    ----------
    rate : rate
        λ, the slots per unit time: a number, a text like "1/day" or a Pint quantity.
    alpha : float
        The chance α that a slot ends with an entry, above 0 and at most 1.
    normalise : bool, default False
        Rescale the law to mean gap 1/λ, so that a slot lasts α/λ.

    Examples
    --------
    >>> import blockage
    >>> blockage.Geometric(rate=2, alpha=0.1).mean
    5.0
    """

    name = "geometric"
    is_builtin = True
    has_atoms = True

    def __init__(self, rate: Any, alpha: float, *, normalise: bool = False) -> None:
        if parse_amount("alpha", alpha, 0) > 1:
            raise InputError(
                "alpha of the geometric law is the chance that a slot ends with an entry, "
                f"so it must be at most 1, not {shown(alpha)}"
            )
        super().__init__(rate, alpha, normalise=normalise)

    @property
    def step(self) -> float:
        """The length of a slot."""
        return self.scale

    def slots_shorter_than(self, time: float) -> int:
        """The largest k for which k slots last strictly less than `time`, ties apart."""
        return max(math.ceil(time / self.scale * (1 - TIE)) - 1, 0)

    @property
    def smallest(self) -> float:
        return self.scale

    @property
    def largest(self) -> float:
        return self.scale if self.alpha == 1 else math.inf

    @property
    def tail_rate(self) -> float:
        return -self._log_empty / self.scale

    @property
    def _log_empty(self) -> float:
        """The logarithm of the chance that a slot has no entry."""
        return math.log1p(-self.alpha) if self.alpha < 1 else -math.inf

    def _log_sf(self, z: Array) -> Array:
        slots = _whole_slots(z)
        return np.where(slots > 0, slots * self._log_empty, 0.0)

    def _mean(self) -> float:
        return 1 / self.alpha

    def _cdf(self, z: Array) -> Array:
        return 0.0 - np.expm1(self._log_sf(z))

    def _sf(self, z: Array) -> Array:
        return np.exp(self._log_sf(z))

    def _log_pdf(self, z: Array) -> Array:
        raise InputError("gaps in slots have no density")

    def _quantile(self, p: Array) -> Array:
        if self.alpha == 1:
            return np.ones_like(p)
        return np.floor(np.log1p(-p) / self._log_empty) + 1

    def _mean_below(self, z: Array) -> Array:
        # Weighted by its length, a gap is the sum of two gaps less one slot: a negative binomial.
        slots = np.minimum(_whole_slots(z), 1e3 / self.alpha)
        return np.where(slots > 0, special().betainc(2, slots, self.alpha), 0) / self.alpha

    def _variance(self) -> float:
        return (1 - self.alpha) / self.alpha**2


def _whole_slots(z: Array) -> Array:
    """The slots that have ended by z. One that ends at z, up to rounding, is among them."""
    return np.floor(z * (1 + TIE / 4))


_CLASSES: Any = (Exponential, Gamma, Weibull, Lognormal, Pareto, Uniform, Geometric)
LAWS = {law.name: law for law in _CLASSES}


def make_law(name: str, rate: float, alpha: float | None, normalise: bool) -> GapLaw:
    """A parametric law by name. One without a shape ignores `alpha`."""
    law = LAWS[name]
    if not law.has_shape:
        return law(rate, normalise=normalise)
    if alpha is None:
        raise InputError(f"the {name} law needs alpha, its shape")
    return law(rate, alpha, normalise=normalise)
