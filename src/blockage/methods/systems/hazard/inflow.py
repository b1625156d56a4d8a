"""The Poisson inflow and the stays, as the tables from which the kernels work out the load.

The load a(s) = ∫ λ(s − u) P(S > u) du is the mean count inside at s, if nothing ever blocked.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from blockage.methods.core.problem import Problem
from blockage.model.distributions.base import special
from blockage.model.floats import LOG_RANGE, Array

_TABLE_BITS, _MANTISSA_BITS = 15, 52
_LAGS = np.geomspace(1, 1e16, 400)

# The lengths of slice that `most_survival` tries.
_SLICES = (0.25, 1.0, 2.0, 4.0, 16.0, 64.0, 1024.0)


class Rates(NamedTuple):
    """The pieces of one period. Those older than `reach` count as if at the mean rate."""

    starts: Array  # and last the period, which is infinite without a schedule
    rates: Array
    mean: float
    peak: float
    reach: float


class CappedMeans(NamedTuple):
    """E[min(S, lag)] at lags whose bit patterns are evenly spaced, 2^shift apart."""

    values: Array
    first_lag: float
    last_lag: float
    shift: int


@dataclass(frozen=True)
class Inflow:
    """Up to `horizon`. Each of its two shortcuts changes a hazard by at most `tolerance` of it."""

    problem: Problem
    horizon: float
    tolerance: float

    @cached_property
    def _pieces(self) -> tuple[Array, Array]:
        """Starts and rates, without the boundaries at which nothing changes."""
        rate, schedule = 1 / self.problem.law.mean, self.problem.system.schedule
        if schedule is None:
            return np.array([0, math.inf]), np.array([rate])
        factors, starts = schedule.pieces.factors, schedule.pieces.starts
        changes = np.flatnonzero(np.diff(factors, prepend=math.nan))
        return np.append(starts[changes], starts[-1]), rate * factors[changes]

    @property
    def period(self) -> float:
        return float(self._pieces[0][-1])

    @cached_property
    def _mean_rate(self) -> float:
        return self.problem.system.mean_factor / self.problem.law.mean

    @cached_property
    def settled(self) -> float:
        """From this time on the load repeats: those who would have entered before 0 have left."""
        unevenness = self._pieces[1].max() / self._mean_rate
        allowed = max(self.tolerance / self.problem.N / unevenness, 1e-15)
        return float(_LAGS[np.argmax(1 - self.problem.stays.capped_mean(_LAGS) <= allowed)])

    @cached_property
    def rates(self) -> Rates:
        starts, rates = self._pieces
        reach = math.inf
        if len(rates) > 1:
            # Taking the mean rate for old pieces errs by less than `swing` × P(S > reach).
            swing = 2 * np.ptp(np.cumsum(np.diff(starts) * (rates / self._mean_rate - 1)))
            is_faint = swing * self.problem.stays.sf(_LAGS) * self.problem.N <= self.tolerance
            reach = float(_LAGS[np.argmax(is_faint | (self.settled <= _LAGS))])
        peak = float(rates[starts[:-1] < self.horizon].max(initial=0))
        return Rates(starts, rates, self._mean_rate, peak, reach)

    def pieces_in(self, span: float) -> float:
        """How many a span of time meets, on average."""
        if self.period == math.inf:
            return 1.0
        return 1 + len(self.rates.rates) * min(span, self.horizon) / self.period

    def boundaries(self, end: float) -> Array:
        """The starts of all pieces before `end`."""
        starts = self.rates.starts[:-1]
        if end > self.period:
            starts = np.add.outer(self.period * np.arange(math.ceil(end / self.period)), starts)
        return np.asarray(starts[starts < end])

    def rate_at(self, times: Array) -> Array:
        piece = np.searchsorted(self.rates.starts, times % self.period, "right") - 1
        return np.asarray(self.rates.rates[piece])

    @cached_property
    def capped_means(self) -> CappedMeans:
        """Below the first lag nobody has left yet, or too little time has passed to matter."""
        stays = self.problem.stays
        briefest = min(1, self.problem.first_time, np.diff(self.rates.starts).min())
        first = math.floor(math.log2(max(float(stays.quantile(1e-10)), 1e-9 * briefest)))
        octaves = math.floor(math.log2(float(stays.upper_quantile(1e-25)))) + 1 - first
        shift = _MANTISSA_BITS - _TABLE_BITS + octaves.bit_length()
        steps = np.arange((octaves << _MANTISSA_BITS >> shift) + 2) << shift
        lags = (np.float64(2.0**first).view(np.int64) + steps).view(float)
        return CappedMeans(stays.capped_mean(lags), float(lags[0]), float(lags[-2]), shift)


def most_survival(inflow: Inflow, t: Array) -> Array:
    """An upper bound on survival, for loads so high that blockage is all but certain.

    Cut each piece of the schedule into slices. The particles that enter within a slice and are
    still inside at its end are an independent Poisson count, and every such count must be below N.
    """
    starts, rates = inflow.rates[:2]
    periods, phase = np.divmod(t, inflow.period)
    piece = np.searchsorted(starts, phase, "right") - 1
    depth = np.zeros(len(t))
    for length in _SLICES:
        overfull = special().gammainc(
            inflow.problem.N, rates * inflow.problem.stays.capped_mean(length)
        )
        with np.errstate(divide="ignore"):
            per_slice = np.minimum(-np.log1p(-overfull), LOG_RANGE)
        so_far = per_slice[piece] * np.floor((phase - starts[piece]) / length)
        if inflow.period < math.inf:
            by_piece = np.append(0, np.cumsum(per_slice * np.floor(np.diff(starts) / length)))
            so_far += by_piece[piece] + np.minimum(periods, 1e200) * by_piece[-1]
        depth = np.maximum(depth, so_far)
    # A probability that rounds to 1 leaves its complement known only to a rounding.
    return np.asarray(np.exp(-np.minimum(depth, 30)))
