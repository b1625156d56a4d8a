"""The tilt that fills a channel, by a mean-field approximation. It sets the noise, never the value.

A past is weighted by e^θ for each particle inside at its end. Sources are taken to be independent,
each meeting the entries at their mean tilted rate. Two Volterra equations then describe a source:
one for the mean weight that it will earn if it is free at some age, and one for the chance that it
is busy. Without sources the first is 1 throughout, and this is the tilt of `tilted_gaps`.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.optimize import brentq

from blockage.methods.systems.tilted_gaps.tables import cells_of
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import Array

# A finite number that stands for unlimited sources, so that one set of formulas serves.
UNLIMITED = 1e12
_STEP, _MOST_STEPS = 0.02, 160
_LARGEST_THETA, _FASTEST = 40, 1e3  # the second as a factor on the rate


@dataclass(frozen=True)
class MeanField:
    """A past of length `window`, cut into equal steps. Arrays run from young to old."""

    law: GapLaw
    stays: GapLaw
    sources: float
    thinning: float
    window: float
    starts_empty: bool  # or else in equilibrium

    @cached_property
    def edges(self) -> Array:
        return np.linspace(0, self.window, min(math.ceil(self.window / _STEP), _MOST_STEPS) + 1)

    @cached_property
    def ages(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def busy_at_first(self) -> float:
        """The mean number inside as the window begins."""
        rate = self.thinning / self.law.mean
        return 0.0 if self.starts_empty else rate / (1 + rate / self.sources)

    @cached_property
    def _lasting(self) -> Array:
        """The chance that a particle which entered in each step is inside at the end."""
        return np.diff(self.stays.capped_mean(self.edges)) / self.edges[1]

    @cached_property
    def _leaving(self) -> Array:
        """[i, j]: the chance that a particle which entered in step i leaves in step j."""
        return np.tril(toeplitz(-np.diff(self._lasting, prepend=1)))

    @cached_property
    def _staying(self) -> Array:
        """[i, j]: the mean number inside amid step i, for a unit rate of entries in step j."""
        return np.triu(toeplitz(np.diff(self.stays.capped_mean(self.ages), prepend=0)))

    @cached_property
    def _outlasting(self) -> Array:
        """The share of those inside at first that is left at the end, and amid each step."""
        return 1 - self.stays.capped_mean(self.window - np.append(0, self.ages))

    @cached_property
    def _rate_table(self) -> tuple[Array, Array]:
        """ln b, and ln of the rate of a stream whose every entry earns the weight b.

        Its gaps are tilted by exp(−κ gap), with the κ at which b E exp(−κ gap) = 1.
        """
        cells = cells_of(self.law)
        gaps, kappas = (cells.low + cells.high) / 2, np.geomspace(1e-3, 1e5, 120) / self.law.mean
        tilted = cells.masses * np.exp(-np.outer(kappas, gaps - gaps[0]))
        log_b = kappas * gaps[0] - np.log(tilted.sum(axis=1))
        log_rates = np.log(tilted.sum(axis=1) / np.maximum(tilted @ gaps, 1e-100))
        # Gaps of length 0 would let the rate grow without bound.
        log_rates = np.minimum(log_rates, log_rates[0] + math.log(_FASTEST))
        # A negative κ diverges on a heavy tail, so below b = 1 the first slope is continued.
        slowest = log_rates[0] - _LARGEST_THETA * self.law.cv**2
        return np.append(-_LARGEST_THETA, log_b), np.append(slowest, log_rates)

    def _inside(self, rates: Array) -> tuple[float, Array]:
        """The mean number inside at the end and amid each step, if entries come at these rates."""
        at_first = self.busy_at_first * self._outlasting
        system = np.eye(len(rates)) + self._staying * rates / self.sources
        inside = solve_triangular(system, at_first[1:] + self._staying @ rates, check_finite=False)
        admitted = rates * (1 - inside / self.sources) * self.edges[1]
        return at_first[0] + admitted @ self._lasting, inside

    def untilted_inside(self) -> Array:
        """The mean number inside amid each step."""
        return self._inside(np.full(len(self.ages), self.thinning / self.law.mean))[1]

    def solved(self, theta: float) -> tuple[float, Array, Array]:
        """The mean number inside at the end; and in each step the value of a free source, and the
        chance that a source is free."""
        boost, unit = math.exp(theta), np.eye(len(self.ages))
        rates = np.full(len(self.ages), self.thinning / self.law.mean)
        for _ in range(30):
            chances = np.minimum(rates * self.edges[1] / self.sources, 1)
            changes = chances[:, None] * np.c_[self._leaving - unit, boost * self._lasting]
            summed = np.cumsum(changes, axis=0) - changes / 2
            values = solve_triangular(
                unit - summed[:, :-1], 1 + summed[:, -1], lower=True, check_finite=False
            )
            at_end, inside = self._inside(rates)
            mean_value = 1 + (boost - 1) * at_end / self.sources
            free = ((1 - inside / self.sources) * values / mean_value).clip(0, 1)
            gains = (boost * self._lasting + self._leaving @ values) / values
            b = np.maximum(1 + self.thinning * free * (gains - 1), 1e-9)
            consistent = self.thinning * np.exp(np.interp(np.log(b), *self._rate_table)) / b
            if np.allclose(consistent, rates, rtol=2e-3):
                break
            # Half a step keeps the iteration from swinging.
            rates = consistent if self.sources == UNLIMITED else np.sqrt(consistent * rates)
        return boost * at_end / mean_value, values, free

    def theta_for(self, count: float, guess: float) -> tuple[float, float] | None:
        """The θ that brings the mean number inside to `count`, and the deviation about it.

        None if no θ does, or if that many are inside without a tilt.
        """
        tried: dict[float, float] = {}

        def excess(theta: float) -> float:
            if theta not in tried:
                tried[theta] = self.solved(theta)[0] - count
            return tried[theta]

        near = far = guess
        factor = 0.7 if excess(guess) > 0 else 1.4
        while excess(far) * excess(guess) > 0:
            near, far = far, far * factor
            if not 1e-3 < far < _LARGEST_THETA:
                return None
        if not math.isfinite(excess(far)):
            return None
        theta = brentq(excess, near, far, rtol=2e-3)
        # In an exponential family, the variance is the slope of the mean.
        return theta, math.sqrt(max(excess(1.05 * theta) - excess(theta), 0) / (0.05 * theta))
