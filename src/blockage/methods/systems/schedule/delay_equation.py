"""N = 2 with a fixed stay and Poisson entries at a rate λ(t) that is constant in pieces.

u = survival × exp ∫λ obeys u′(t) = λ(t) u(t − 1), with u = 1 until t = 0. Each τ of u is an
integral of the last, taken on cells that end wherever u kinks. Given that the channel is open, it
is occupied with chance (u(t) − u(t − 1))/u(t), and that rise is summed from its parts, so that the
hazard keeps its digits at any load.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from blockage.model.floats import Array

# What is recorded at a time. DECLINE is −ln survival, and LAG is u(t − 2)/u(t).
DECLINE, TIME_OPEN, EXITED, OCCUPIED, LAG = range(5)
# The value of −ln survival at which it underflows, and the entries in one τ that ensure that.
_GONE, _FATAL_ENTRIES = 800, 1000
_ENTRIES_PER_CELL = 0.5


@dataclass(frozen=True)
class Resolution:
    degree: int  # of the polynomial in a cell
    fading: float  # what has faded by this many factors of e is dropped
    longest_memory: int

    def memory(self, rate: Array | float) -> Array:
        """After how many τ at up to this rate u has forgotten its past, or survival is gone."""
        with np.errstate(divide="ignore"):
            units = 3 + self.fading / np.log1p(np.divide(3, rate))
        return np.ceil(np.minimum(units, self.longest_memory))

    def kinks(self, entries: float) -> int:
        """For how many τ a jump of the rate shows, with up to so many `entries` in a cell."""
        for age in range(3, self.degree):
            if (age - 1) * math.log(entries / 4) - math.lgamma(age + 1) < -self.fading:
                return age
        return self.degree


FINE, COARSE = Resolution(14, 36, 56), Resolution(11, 28, 44)


@cache
def _collocation(degree: int) -> tuple[Array, Array, Array]:
    """Nodes in [0, 1], and matrices from values there to Chebyshev terms and to integrals."""
    nodes = chebyshev.chebpts2(degree + 1)
    to_terms = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    to_integrals = chebyshev.chebval(nodes, chebyshev.chebint(to_terms, lbnd=-1)) / 2
    to_integrals[:, 0] = 0
    return (nodes + 1) / 2, to_terms, to_integrals


def follow(
    starts: Array, rates: Array, marks: Array, resolution: Resolution, cell_entries: float
) -> Array:
    """The record at each of the rising `marks`. The `starts` of the pieces go on past the last."""
    walk = _Walk(starts, rates, resolution.degree, resolution.kinks(cell_entries))
    settled = starts + resolution.memory(rates)
    records, done, unit = np.zeros((len(marks), 5)), 0, 0.0
    while done < len(marks) and walk.totals[DECLINE] < _GONE:
        piece = np.searchsorted(starts, unit, side="right") - 1
        piece_end = math.floor(starts[piece + 1])
        is_steady = settled[piece] <= unit < piece_end
        end = piece_end if is_steady else unit + 1
        offsets = marks[done : np.searchsorted(marks, end)] - unit
        found = (
            walk.coast(rates[piece], end - unit, offsets) if is_steady else walk.step(unit, offsets)
        )
        records[done : done + len(found)] = found
        done, unit = done + len(found), end
    records[done:] = math.inf, walk.totals[TIME_OPEN], walk.totals[EXITED], 0, 0
    return records


class _Walk:
    """u over the latest τ, scaled to end at 1, and the record at its end."""

    def __init__(self, starts: Array, rates: Array, degree: int, kinks: int) -> None:
        self.starts, self.rates, self.kinks = starts, np.append(rates, 0.0), kinks
        self.nodes, self.to_terms, self.to_integrals = _collocation(degree)
        self.totals = np.zeros(5)
        self.cuts = np.array([0.0, 1.0])
        # [term, function, cell], for u, for its rise still to come, and for u one τ before.
        self.terms = np.zeros((degree + 1, 3, 1))
        self.terms[0, [0, 2]] = 1

    def coast(self, rate: float, length: float, offsets: Array) -> Array:
        """Where nothing changes any more, survival falls exponentially."""
        elapsed, hazard = np.append(offsets, length), rate * self.totals[OCCUPIED]
        time_open = -np.expm1(-hazard * elapsed) / hazard if hazard else elapsed
        time_open *= math.exp(-self.totals[DECLINE])
        records = np.tile(self.totals, (len(elapsed), 1))
        records[:, :OCCUPIED] += np.c_[
            hazard * elapsed, time_open, rate * self.totals[LAG] * time_open
        ]
        self.totals = records[-1]
        return records[:-1]

    def step(self, unit: float, offsets: Array) -> Array:
        """Go through one τ, or until survival is gone. Gives the records at the offsets reached."""
        cuts = self._cells(unit, offsets)
        width = (cuts[1:] - cuts[:-1])[:, None]
        rate, last_rate = self._rates(unit, cuts)[:, None], self._rates(unit - 1, cuts)[:, None]
        last_u, last_rise, earlier_u = self._last_at(cuts[:-1, None] + width * self.nodes)

        def integral(values: Array) -> Array:
            parts = (width * values) @ self.to_integrals
            parts[1:] += np.cumsum(parts[:-1, -1])[:, None]
            return parts

        in_cell = (width * rate * last_u) @ self.to_integrals
        rise = integral(rate * last_u)
        to_come = np.cumsum(in_cell[::-1, -1])[::-1, None] - in_cell
        u = 1 + rise
        occupied, lag = np.maximum(rise + last_rise, 0) / u, earlier_u / u
        decline = self.totals[DECLINE] + integral(rate * occupied)
        survival = np.exp(-decline)
        time_open = self.totals[TIME_OPEN] + integral(survival)
        exited = self.totals[EXITED] + integral(survival * last_rate * lag)
        records = np.array([decline, time_open, exited, occupied, lag])

        functions = np.array([u, to_come, last_u]) / u[-1, -1]
        self.cuts, self.terms = cuts, (functions @ self.to_terms.T).transpose(2, 0, 1)
        self.totals = records[:, -1, -1]
        return records[:, np.searchsorted(cuts, offsets[offsets < cuts[-1]]), 0].T

    def _cells(self, unit: float, offsets: Array) -> Array:
        first, last = np.searchsorted(self.starts, [unit - self.kinks, unit + 1])
        cuts = np.unique(np.concatenate([self.starts[first:last] % 1, offsets, [0, 1]]))
        rates = self._rates(unit, cuts)
        entries = rates * (cuts[1:] - cuts[:-1])
        if entries.max() <= _ENTRIES_PER_CELL:
            return cuts
        fatal = int(np.searchsorted(np.cumsum(entries), 2 * _FATAL_ENTRIES))
        if fatal < len(entries):
            cuts, entries = cuts[: fatal + 2], entries[: fatal + 1]
            entries[-1] = min(entries[-1], _FATAL_ENTRIES)
            cuts[-1] = cuts[-2] + entries[-1] / rates[fatal]
        parts = np.append(0, np.cumsum(np.maximum(np.ceil(entries / _ENTRIES_PER_CELL), 1)))
        return np.unique(np.interp(np.arange(parts[-1] + 1), parts, cuts))

    def _rates(self, unit: float, cuts: Array) -> Array:
        """In each cell of that τ. Before time 0 the index is −1, where the rate is 0."""
        first, last = np.searchsorted(self.starts, [unit, unit + 1])
        begun = np.searchsorted(self.starts[first:last] - unit, cuts[:-1], side="right")
        return self.rates[first + begun - 1]

    def _last_at(self, phases: Array) -> Array:
        """The functions of the last τ, by Clenshaw's recurrence."""
        cell = np.searchsorted(self.cuts[1:-1], phases, side="right")
        start, end = self.cuts[cell], self.cuts[cell + 1]
        doubled = 4 * (phases - start) / (end - start) - 2
        higher, lower = 0.0, self.terms[-1].take(cell, axis=1)
        for term in self.terms[-2:0:-1]:
            higher, lower = lower, term.take(cell, axis=1) + doubled * lower - higher
        return self.terms[0].take(cell, axis=1) + doubled / 2 * lower - higher
