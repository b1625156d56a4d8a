"""The geometric law: entries in discrete time."""

import math
from typing import Any

import numpy as np

from blockage.model.distributions.base import ShapedLaw, special
from blockage.model.errors import InputError, shown
from blockage.model.floats import TIE, Array
from blockage.model.quantities import parse_amount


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
