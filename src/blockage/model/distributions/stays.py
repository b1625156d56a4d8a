"""The laws of a particle's stay (its service time), in units of its mean τ.

A stay is a `GapLaw` with mean 1. The classes here are the stays that have a name. They are set by
their coefficient of variation `cv`, and both of their tails are accurate when tiny.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blockage.model.distributions.base import GapLaw, special
from blockage.model.distributions.parametric import Gamma, Lognormal
from blockage.model.distributions.probing import invert, invert_tail
from blockage.model.floats import LOG_RANGE, Array, snap
from blockage.model.incomplete_gamma import gamma_below
from blockage.model.parameters import MAX_TRANSIT_CV
from blockage.model.system import System

# Where two arguments of erfcx are closer than this, subtracting its values would cancel digits, so
# their difference is found by integrating its slope.
_CLOSE = 0.05
# From this shape on, ln Γ cancels more digits than Stirling's series leaves out.
_STIRLING_SHAPE = 200
# A smaller spread is lost in the rounding of a stay, and its square could leave the float range.
_LEAST_CV = 1e-150


class _NamedStay(GapLaw):
    is_builtin = True

    def __init__(self, cv: float = 0.0) -> None:
        self.cv = cv

    def __repr__(self) -> str:
        return f"{type(self).__name__}(cv={self.cv:g})"

    @property
    def identity(self) -> tuple[str, float]:
        return type(self).__name__, self.cv

    @property
    def mean(self) -> float:
        return 1.0

    def _mean(self) -> float:
        return 1 / self.scale


class FixedStay(_NamedStay):
    """Every stay lasts exactly τ."""

    name = "fixed"
    has_atoms = True
    smallest = largest = 1.0

    def _cdf(self, t: Array) -> Array:
        return np.where(t >= 1, 1.0, 0.0)

    def _log_pdf(self, t: Array) -> Array:
        raise ValueError("a fixed stay has no density")

    def _quantile(self, p: Array) -> Array:
        return np.ones_like(p)

    _upper_quantile = _quantile

    def _mean_below(self, t: Array) -> Array:
        return self._cdf(t)


class GammaStay(_NamedStay, Gamma):
    """The gamma law of shape 1/cv². With cv = 1 it is the exponential stay."""

    def __init__(self, cv: float) -> None:
        super().__init__(cv)
        self.alpha = self.rate = max(cv, _LEAST_CV) ** -2
        self.scale = 1 / self.alpha

    # Multiplying by alpha, instead of dividing by the rounded scale, keeps the mean at exactly 1.

    def _standard(self, t: ArrayLike) -> Array:
        return self.alpha * np.maximum(t, 0.0)

    def _scaled(self, z: Array) -> Array:
        return z / self.alpha

    def mean_below(self, t: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            return gamma_below(self.alpha + 1, self._standard(t))

    def log_pdf(self, t: ArrayLike) -> Array:
        """Relative to the density at the mean, since the usual form cancels in a narrow law."""
        k, t = self.alpha, np.asarray(t, float)
        if k < _STIRLING_SHAPE:
            log_at_mean = k * math.log(k) - k - math.lgamma(k)
        else:
            log_at_mean = math.log(k / math.tau) / 2 - (1 - 1 / (30 * k * k)) / (12 * k)
        with np.errstate(all="ignore"):
            inside = log_at_mean + special().xlogy(k - 1, t) - k * (t - 1)
        return np.where(np.isinf(t) | (t < 0), -np.inf, inside)


class LognormalStay(_NamedStay, Lognormal):
    """ln S is normal, with mean −σ²/2 and standard deviation σ."""

    # Unlike `Lognormal`, its median is not its scale, so it must not be sampled under that name.
    name = "lognormal stay"

    def __init__(self, cv: float) -> None:
        super().__init__(cv)
        self.alpha = self.sigma = math.sqrt(math.log1p(cv**2))
        self._shift = self.sigma / 2


class DiffusiveStay(_NamedStay):
    """The inverse Gaussian law: the first passage of a particle that drifts and diffuses."""

    name = "diffusive"

    def _scores(self, t: Array) -> tuple[Array, Array]:
        """The standard score (t − 1)/√(2t cv²) and how far that of its mirror image lies beyond."""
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

    def _log_pdf(self, t: Array) -> Array:
        exponent = -(self._scores(t)[0] ** 2) - 1.5 * np.log(t)
        return np.where(t > 0, exponent - math.log(self.cv * math.sqrt(math.tau)), -np.inf)

    def _quantile(self, p: Array) -> Array:
        return self._between_tails(p, 1 - p)

    def _upper_quantile(self, p: Array) -> Array:
        return self._between_tails(1 - p, p)

    def _between_tails(self, below: Array, above: Array) -> Array:
        """The time with these chances on either side, found from the smaller of them."""
        t = np.where(below < above, invert(self._cdf, below), invert_tail(self._sf, above))
        return np.select([below == 0, above == 0], [0.0, np.inf], t)

    def _mean_below(self, t: Array) -> Array:
        # Weighted by its length, a stay has the law of 1/S.
        return self._sf(1 / t)


def stay_law(system: System) -> GapLaw:
    """The law of a stay, with mean 1."""
    if isinstance(system.transit, GapLaw):
        return system.transit
    if system.transit == "exponential":
        return GammaStay(1.0)
    if not system.transit_cv:
        return FixedStay()
    laws: Any = {"gamma": GammaStay, "lognormal": LognormalStay, "diffusive": DiffusiveStay}
    return laws[system.transit](system.transit_cv)


def simplest_stay(system: System) -> tuple[str | GapLaw, float | None]:
    """`transit` and `transit_cv`, under the name for which the most methods apply."""
    transit, cv = system.transit, system.transit_cv
    if isinstance(law := system.transit, GapLaw):
        if law.gamma_shape:
            transit, cv = "gamma", snap(law.gamma_shape**-0.5)
        elif law.is_builtin and isinstance(law, Lognormal):
            transit, cv = "lognormal", snap(math.sqrt(math.expm1(law.alpha**2)))
        elif law.smallest == law.largest:
            cv = 0
        if cv and cv > MAX_TRANSIT_CV:
            return system.transit, None
    if cv == 0:
        return "fixed", None
    return ("exponential", None) if (transit, cv) == ("gamma", 1) else (transit, cv)
