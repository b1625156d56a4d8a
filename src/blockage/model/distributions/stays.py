"""The laws of a particle's stay S, in units of its mean τ."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from blockage.model.distributions.base import special
from blockage.model.floats import LOG_RANGE, Array
from blockage.model.incomplete_gamma import gamma_above, gamma_below
from blockage.model.system import System

# Halving the whole range of ln S this often leaves less than a rounding.
_BISECTIONS = 64
# Values of erfcx closer together than this are subtracted by integrating its slope.
_CLOSE = 0.05
# From this shape on, ln Γ cancels more digits than Stirling's series leaves out.
_STIRLING_SHAPE = 200


class StayLaw(ABC):
    """A law with mean 1 and standard deviation `cv`. Both tails are accurate when tiny."""

    cv: float

    def cdf(self, t: ArrayLike) -> Array:
        """P(S ≤ t)."""
        with np.errstate(all="ignore"):
            return self._cdf(_not_negative(t))

    def sf(self, t: ArrayLike) -> Array:
        """P(S > t)."""
        with np.errstate(all="ignore"):
            return self._sf(_not_negative(t))

    def pdf(self, t: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            return np.where(np.less(t, 0), 0.0, self._pdf(_not_negative(t)))

    def quantile(self, p: ArrayLike) -> Array:
        """The t with P(S ≤ t) = p."""
        with np.errstate(all="ignore"):
            return self._quantile(np.asarray(p, dtype=float))

    def upper_quantile(self, p: ArrayLike) -> Array:
        """The t with P(S > t) = p."""
        with np.errstate(all="ignore"):
            return self._upper_quantile(np.asarray(p, dtype=float))

    def capped_mean(self, cap: ArrayLike) -> Array:
        """E[min(S, cap)], the integral of `sf` up to `cap`."""
        cap = _not_negative(cap)
        with np.errstate(all="ignore"):
            return np.where(np.isinf(cap), 1.0, self._mean_below(cap) + cap * self._sf(cap))

    @abstractmethod
    def _cdf(self, t: Array) -> Array: ...

    @abstractmethod
    def _sf(self, t: Array) -> Array: ...

    @abstractmethod
    def _pdf(self, t: Array) -> Array: ...

    @abstractmethod
    def _quantile(self, p: Array) -> Array: ...

    @abstractmethod
    def _upper_quantile(self, p: Array) -> Array: ...

    @abstractmethod
    def _mean_below(self, t: Array) -> Array:
        """E[S; S ≤ t]."""


def _not_negative(t: ArrayLike) -> Array:
    return np.maximum(np.asarray(t, dtype=float), 0.0)


@dataclass(frozen=True)
class FixedStay(StayLaw):
    """Every stay lasts exactly τ."""

    cv: float = 0.0

    def _cdf(self, t: Array) -> Array:
        return np.where(t >= 1, 1.0, 0.0)

    def _sf(self, t: Array) -> Array:
        return np.where(t >= 1, 0.0, 1.0)

    def _pdf(self, t: Array) -> Array:
        raise ValueError("a fixed stay has no density")

    def _quantile(self, p: Array) -> Array:
        return np.ones_like(p)

    _upper_quantile = _quantile
    _mean_below = _cdf


@dataclass(frozen=True)
class GammaStay(StayLaw):
    """With cv = 1 it is the exponential stay."""

    cv: float

    @property
    def shape(self) -> float:
        return self.cv**-2

    def _cdf(self, t: Array) -> Array:
        return gamma_below(self.shape, self.shape * t)

    def _sf(self, t: Array) -> Array:
        return gamma_above(self.shape, self.shape * t)

    def _pdf(self, t: Array) -> Array:
        k = self.shape
        if k < _STIRLING_SHAPE:
            log_at_mean = k * math.log(k) - k - math.lgamma(k)
        else:
            log_at_mean = math.log(k / math.tau) / 2 - (1 - 1 / (30 * k * k)) / (12 * k)
        exponent = log_at_mean + special().xlogy(k - 1, t) - k * (t - 1)
        return np.where(np.isinf(t), 0.0, np.exp(exponent))

    def _quantile(self, p: Array) -> Array:
        return special().gammaincinv(self.shape, p) / self.shape

    def _upper_quantile(self, p: Array) -> Array:
        return special().gammainccinv(self.shape, p) / self.shape

    def _mean_below(self, t: Array) -> Array:
        return gamma_below(self.shape + 1, self.shape * t)


@dataclass(frozen=True)
class LognormalStay(StayLaw):
    """ln S is normal, with mean −σ²/2 and standard deviation σ."""

    cv: float

    @property
    def sigma(self) -> float:
        return math.sqrt(math.log1p(self.cv**2))

    def _score(self, t: Array) -> Array:
        return np.log(t) / self.sigma + self.sigma / 2

    def _cdf(self, t: Array) -> Array:
        return special().ndtr(self._score(t))

    def _sf(self, t: Array) -> Array:
        return special().ndtr(-self._score(t))

    def _pdf(self, t: Array) -> Array:
        density = np.exp(-(self._score(t) ** 2) / 2 - np.log(t)) / self.sigma / math.sqrt(math.tau)
        return np.where(t > 0, density, 0.0)

    def _quantile(self, p: Array) -> Array:
        return np.exp(self.sigma * (special().ndtri(p) - self.sigma / 2))

    def _upper_quantile(self, p: Array) -> Array:
        return np.exp(-self.sigma * (special().ndtri(p) + self.sigma / 2))

    def _mean_below(self, t: Array) -> Array:
        return special().ndtr(self._score(t) - self.sigma)


@dataclass(frozen=True)
class DiffusiveStay(StayLaw):
    """The inverse Gaussian law: the first passage of a particle that drifts and diffuses."""

    cv: float

    def _scores(self, t: Array) -> tuple[Array, Array]:
        """(t − 1)/√(2t cv²) for the direct path, and how far its mirror image lies beyond."""
        width = self.cv * np.sqrt(2 * t)
        return np.where(np.isinf(t), np.inf, (t - 1) / width), 2 / width

    def _cdf(self, t: Array) -> Array:
        direct, offset = self._scores(t)
        mirrored = np.exp(-(direct**2)) * special().erfcx(direct + offset)
        return np.where(t > 0, (special().erfc(-direct) + mirrored) / 2, 0.0)

    def _sf(self, t: Array) -> Array:
        direct, offset = self._scores(t)
        erfcx = special().erfcx
        nodes, weights = np.polynomial.legendre.leggauss(5)
        between = direct[..., None] + offset[..., None] * (nodes + 1) / 2
        integral = offset * ((1 / math.sqrt(math.pi) - between * erfcx(between)) @ weights)
        drop = np.where(offset < _CLOSE, integral, erfcx(direct) - erfcx(direct + offset))
        tail = np.where(direct**2 < 2 * LOG_RANGE, np.exp(-(direct**2)) * drop / 2, 0.0)
        return np.where(direct < -1, 1 - self._cdf(t), tail)

    def _pdf(self, t: Array) -> Array:
        exponent = -(self._scores(t)[0] ** 2) - 1.5 * np.log(t)
        return np.where(t > 0, np.exp(exponent) / self.cv / math.sqrt(math.tau), 0.0)

    def _quantile(self, p: Array) -> Array:
        return self._between_tails(p, 1 - p)

    def _upper_quantile(self, p: Array) -> Array:
        return self._between_tails(1 - p, p)

    def _between_tails(self, below: Array, above: Array) -> Array:
        low, high = np.full(np.shape(below), -LOG_RANGE), np.full(np.shape(below), LOG_RANGE)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            t = np.exp(middle)
            early = np.where(below < above, self._cdf(t) < below, self._sf(t) > above)
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.select([below == 0, above == 0], [0.0, np.inf], np.exp(high))

    def _mean_below(self, t: Array) -> Array:
        # Weighted by its length, a stay has the law of 1/S.
        return self._sf(1 / t)


_WITH_SPREAD: dict[str, Callable[[float], StayLaw]] = {
    "gamma": GammaStay,
    "lognormal": LognormalStay,
    "diffusive": DiffusiveStay,
}


def stay_law(system: System) -> StayLaw:
    if system.transit == "exponential":
        return GammaStay(1.0)
    if not system.transit_cv:
        return FixedStay()
    return _WITH_SPREAD[system.transit](system.transit_cv)
