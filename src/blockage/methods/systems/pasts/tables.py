"""The law of the gaps, or of the stays, as a table, and the compiled code that draws from it.

A table has two levels. Its thousands of narrow pieces, each with an even density, follow the law
so closely that the difference does not show in any value. Its cells are groups of pieces. A tilt
of the gaps changes only the chances of the cells, so their width bears on the noise alone.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from blockage.methods.simulation.jit import force_inline, helper, u64
from blockage.model.distributions.base import GapLaw, special
from blockage.model.floats import TIE, Array

# A table follows each tail until its chance is exp(−this), and further where a tilt reaches in.
_DEPTH = 30
_PIECES_PER_CELL = 48
GUIDES = 512
# In a mixture. A fixed number lets the compiler unroll the loops over them.
TILTS = 4


class Choices(NamedTuple):
    """The chances of a law's cells under several tilts, at each age, as the kernels take them."""

    levels: Array  # [tilt, age, cell]: the chance of this cell or an earlier one
    guides: Array  # [tilt, age, i]: the first cell whose level is above i / GUIDES
    log_ratios: Array  # [age, cell, tilt]: ln of the tilted chance over the true one
    firsts: Array  # the first piece of each cell, and last the number of pieces
    pieces: Array  # [piece]: its cell's share before it and up to its end, its start and its slope


class Quantiles(NamedTuple):
    """A law by the chance of a longer value, as the kernels take it. The longest piece is first."""

    tails: Array  # the chance beyond the start of each piece
    guides: Array  # [i]: the first piece whose tail is above i / (len(guides) − 1)
    pieces: Array  # [piece]: its start, and the slope of the value against the chance


@dataclass(frozen=True)
class Table:
    """Pieces from `low` to `high`, which are equal at an atom."""

    low: Array
    high: Array
    masses: Array
    firsts: Array  # the first piece of each cell, and last the number of pieces

    @cached_property
    def cells(self) -> tuple[Array, Array, Array]:
        """The start, the end and the chance of each."""
        first, last = self.firsts[:-1], self.firsts[1:] - 1
        return self.low[first], self.high[last], np.add.reduceat(self.masses, first)

    @cached_property
    def knots(self) -> Array:
        return np.append(0, np.column_stack([self.low, self.high]))

    @cached_property
    def _beyond(self) -> Array:
        """The chance of a longer value, at each knot."""
        return np.repeat(np.append(np.cumsum(self.masses[::-1])[::-1], 0), 2)[:-1]

    @cached_property
    def within(self) -> Array:
        """The chance of a value up to each knot. Tiny chances keep their digits."""
        return np.repeat(np.append(0, np.cumsum(self.masses)), 2)[:-1]

    def sf(self, age: Array | float) -> Array:
        return np.asarray(np.interp(age, self.knots, self._beyond)).clip(max=1)

    def upper_quantile(self, chance: Array) -> Array:
        return np.asarray(np.interp(chance, self._beyond[:0:-1], self.knots[:0:-1]))

    @cached_property
    def quantiles(self) -> Quantiles:
        tails = np.cumsum(self.masses[::-1]) / self.masses.sum()
        tails[-1] = 1
        guides = np.searchsorted(tails, np.linspace(0, 1, 8 * GUIDES + 1), "right")
        pieces = np.column_stack([self.low, (self.high - self.low) / self.masses])
        return Quantiles(tails, guides, pieces[::-1].copy())

    def tail_integrals(self, power: int) -> Array:
        """∫ P(X > u)^power du from each knot on. Summing from the far end keeps tiny values."""
        areas = np.diff(self.knots) * (self._beyond[1:] ** power + self._beyond[:-1] ** power) / 2
        return np.append(np.cumsum(areas[::-1])[::-1], 0)

    def shortened(self, kappas: Array) -> tuple[Array, Array, Array]:
        """For the law tilted by exp(−κ x): the cells' chances, the mean, and ln E exp(−κ x)."""
        sizes = np.add.reduceat(self.masses * (self.low + self.high) / 2, self.firsts[:-1])
        sizes /= self.cells[2]
        tilted = self.cells[2] * np.exp(-np.outer(kappas, sizes - sizes[0]))
        totals = tilted.sum(axis=1)
        return tilted / totals[:, None], tilted @ sizes / totals, np.log(totals) - kappas * sizes[0]

    def with_end(self, mass: float) -> "Table":
        """With one more cell, of infinite length, which stands for "no further entry"."""
        low, high = np.append(self.low, math.inf), np.append(self.high, math.inf)
        return Table(low, high, np.append(self.masses, mass), np.append(self.firsts, len(low)))

    @cached_property
    def _pieces(self) -> Array:
        shares = np.split(self.masses, self.firsts[1:-1])
        ends = np.concatenate([np.cumsum(part) / (part.sum() or 1) for part in shares])
        starts = np.append(0, ends[:-1])
        starts[self.firsts[:-1]], ends[self.firsts[1:] - 1] = 0, 1
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.where(self.high > self.low, (self.high - self.low) / (ends - starts), 0)
        return np.column_stack([starts, ends, self.low, slopes])

    def choices(self, chances: Array) -> Choices:
        """For cells that are to be drawn with these chances, given as [tilt, age, cell].

        A single tilt stands for all of a mixture.
        """
        levels = np.cumsum(chances, axis=-1)
        levels /= levels[..., -1:]
        rows = levels.reshape(-1, levels.shape[-1])
        slots = np.ceil(rows * GUIDES).astype(int) + (GUIDES + 1) * np.arange(len(rows))[:, None]
        guides = np.bincount(slots.ravel()).reshape(*levels.shape[:2], -1).cumsum(axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_ratios = np.moveaxis(np.log(chances) - np.log(self.cells[2]), 0, -1)
        # Narrow types keep the tables within the processor's cache.
        log_ratios = np.broadcast_to(log_ratios, (*chances.shape[1:], TILTS)).astype(
            np.float32, "C"
        )
        return Choices(levels, guides.astype(np.int16), log_ratios, self.firsts, self._pieces)


def table_of_gaps(law: GapLaw, theta: float, N: int) -> Table:
    """A tilt of θ draws gaps so short that their chance is about exp(−θ).

    A gap is not tilted within its cell. For cells of width w in log-odds, that adds a variance of
    about N (w (1 − exp(−θ)))²/6 to the logarithm of a weight. So the cells in use are made narrow.
    """
    narrow = 2.0 ** round(math.log2(1 / math.sqrt(N) / -math.expm1(-max(theta, 0.01))))
    return _table(law, round(theta), 0, 1.0, min(max(narrow, 1 / 16 if theta < 8 else 1 / 8), 1))


def table_of_stays(law: GapLaw, theta: float) -> Table:
    """Stays are shortened by a rounding, so that an exit comes before an entry at the same time."""
    return _table(law, 0, _DEPTH * round(theta / _DEPTH), 1 - TIE, 1.0)


def _tail_chances(theta: float, narrow: float) -> Array:
    """At the ends of the pieces, from 1/2 down. The pieces of a cell have equal chances."""
    # In log-odds, the cells widen from 0.2 at the median to 1 in the tail.
    log_odds = [0.0]
    while log_odds[-1] < theta + _DEPTH:
        widest = narrow if log_odds[-1] < theta + 5 else 1
        log_odds.append(log_odds[-1] + min(0.2 * math.sqrt(1 + log_odds[-1]), widest))
    ends = special().expit(-np.array(log_odds))
    places = np.arange((len(ends) - 1) * _PIECES_PER_CELL + 1) / _PIECES_PER_CELL
    return np.interp(places, np.arange(len(ends)), ends)


@lru_cache(maxsize=16)
def _table(law: GapLaw, shorter: float, longer: float, factor: float, narrow: float) -> Table:
    """`shorter` and `longer` say how far a tilt reaches into each tail, as its θ."""
    short, long = _tail_chances(shorter, narrow)[:0:-1], _tail_chances(longer, narrow)
    quantiles = np.append(law.quantile(short), law.upper_quantile(long))
    quantiles = np.maximum.accumulate(np.minimum(quantiles, 1e200))
    # Quantiles step over a range that holds almost nothing, so round values are put in there.
    values = np.geomspace(0.01, 100, 400)
    places = np.searchsorted(quantiles, values)
    values = values[1:][(np.diff(places) == 0) & (places[1:] % len(quantiles) > 0)]
    cell_ends = np.union1d(quantiles[::_PIECES_PER_CELL], values[::4])
    high = np.union1d(quantiles, values)
    if law.has_atoms:
        high = np.union1d(high, high * (1 - 100 * TIE))
    # What lies beyond the table's depth gets the width of one more cell.
    start = max(law.smallest, 2 * quantiles[0] - quantiles[_PIECES_PER_CELL])
    low = np.append(min(start, high[0]), high[:-1])
    if law.has_atoms:
        low = np.where(low > high * (1 - 200 * TIE), high, low)
    below, above = law.cdf(high), law.sf(high)
    masses = np.where(below < 0.5, np.diff(below, prepend=0), -np.diff(above, prepend=1))
    low, high, masses = (part[masses > 0] for part in (low, high, masses))
    firsts = np.flatnonzero(np.diff(np.searchsorted(cell_ends, high), prepend=-1, append=-1))
    return Table(low * factor, high * factor, masses, firsts)


@force_inline
def uniform(state: Array) -> float:
    """The next number in [0, 1) from the generator SplitMix64."""
    bits = state[0] = state[0] + u64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> u64(30)) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> u64(27)) * u64(0x94D049BB133111EB)
    return float(np.int64((bits ^ bits >> u64(31)) >> u64(11)) * 2.0**-53)


@force_inline
def exponential(state: Array) -> float:
    return -math.log(1 - uniform(state))


@force_inline
def upper_quantile(law: Quantiles, tail: float) -> float:
    """The value that is exceeded with this chance, which must be below 1."""
    slot = u64(np.int64(tail * (len(law.guides) - 1)))
    piece = u64(law.guides[slot])
    if law.guides[slot + u64(1)] > law.guides[slot] + 8:  # the far tails hold many pieces
        piece = u64(np.searchsorted(law.tails, tail))
    piece += u64(law.tails[piece] < tail)
    while law.tails[piece] < tail:
        piece += u64(1)
    return float(law.pieces[piece, 0] + law.pieces[piece, 1] * (law.tails[piece] - tail))


@force_inline
def draw_cell(state: Array, law: Choices, tilt: int, node: int) -> np.uint64:
    pick, row, age = uniform(state), u64(tilt), u64(node)
    cell = u64(law.guides[row, age, u64(np.int64(pick * GUIDES))])
    cell += u64(law.levels[row, age, cell] <= pick)
    while law.levels[row, age, cell] <= pick:
        cell += u64(1)
    return cell


@force_inline
def draw_tilted(state: Array, law: Choices, tilt: int, node: int, log_ratios: Array) -> float:
    """A value under one tilt. Its likelihood ratio under each tilt is added to the sums."""
    cell, along = draw_cell(state, law, tilt, node), uniform(state)
    for other in range(TILTS):
        log_ratios[other] += law.log_ratios[u64(node), cell, other]
    first = law.firsts[cell]
    piece = u64(first + np.int64(along * (law.firsts[cell + u64(1)] - first)))
    while law.pieces[piece, 0] > along:
        piece -= u64(1)
    while law.pieces[piece, 1] <= along:
        piece += u64(1)
    return float(law.pieces[piece, 2] + law.pieces[piece, 3] * (along - law.pieces[piece, 0]))


@helper
def interpolate(x: float, xs: Array, ys: Array) -> float:
    """As `np.interp`, which a kernel cannot call. `x` must not be below the first of `xs`."""
    i = np.searchsorted(xs, x, "right")
    if i == len(xs):
        return float(ys[-1])
    return float(ys[i - 1] + (x - xs[i - 1]) / (xs[i] - xs[i - 1]) * (ys[i] - ys[i - 1]))
