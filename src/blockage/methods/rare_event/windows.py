"""Drawing blocking windows directly, and following the ordinary gaps next to them."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from blockage.methods.sampling.histogram import REPRESENTABLE, Histogram, histogram_of
from blockage.methods.sampling.rarity import LARGE_N
from blockage.methods.sampling.saddle_point import window_estimates
from blockage.methods.sampling.tilting import below, tilt_down_to
from blockage.model.distributions.base import GapLaw, special
from blockage.model.floats import TIE, TINY, Array
from blockage.model.incomplete_gamma import LARGE_SHAPE
from blockage.numerics.lattice import tilt_to_mean
from blockage.numerics.narrow_peaks import narrow_peak

# A chance with a smaller logarithm is below any float, whatever the windows would add.
UNDERFLOW = -760
_CELLS = 1024
_PILOT_WINDOWS = 256
_GUIDE = 2**14
# Russian roulette: windows of less weight than this are kept at random, and then get this weight.
_LIGHT = 0.25


def ordinary_gaps(law: GapLaw, rng: Generator, shape: tuple[int, ...]) -> Array:
    if law.gamma_shape is not None:
        return law.scale * rng.standard_gamma(law.gamma_shape, shape)
    if law.is_builtin:
        return law.quantile(rng.random(shape))
    return np.interp(rng.random(shape), *_quantiles(law))


@lru_cache(maxsize=4)
def _quantiles(law: GapLaw) -> tuple[Array, Array]:
    """Levels and gaps to interpolate between, since a user's own quantile function may be slow."""
    starts, widths, masses = histogram_of(law)
    levels = np.append(0, np.cumsum(masses)).repeat(2)[1:-1]
    return levels, np.column_stack([starts, starts + widths]).reshape(-1)


def needs_fine_cells(law: GapLaw, N: int, deadline: float) -> bool:
    """Whether the law needs an adaptive histogram, since the fixed cells would be too coarse."""
    if law.has_atoms:
        return False
    if not law.is_builtin or N > LARGE_N or (law.gamma_shape or 0) * N > LARGE_SHAPE:
        return True
    if law.gamma_shape and deadline * (N - 1) >= N:
        return False
    law = law.in_units_of(min(deadline, 1))
    # The middles of cells that are wider than a peak would call for a tilt that the law does not.
    peak = narrow_peak(law)
    if peak and peak.position < 1 and peak.is_blurred_by(_width_of_cell(peak.position)):
        return True
    return window_estimates(law, N).steepness * _width_of_cell(1 / (N - 1)) * math.sqrt(N / 12) > 1


def _width_of_cell(gap: float) -> float:
    return 3 / _CELLS * gap ** (2 / 3)


@lru_cache(maxsize=256)
def share_kept(law: GapLaw, N: int) -> float:
    """The share of windows that count, in a pilot that is the same for every seed."""
    windows = Windows(law, N)
    if windows.log_scale < UNDERFLOW:
        return 1.0
    return len(windows.draw(np.random.default_rng(0), _PILOT_WINDOWS)[1]) / _PILOT_WINDOWS


class Windows:
    """N − 1 gaps that sum to less than τ. E[f; window] = exp(`log_scale`) · mean(weight · f).

    If `steered`, they are drawn to leave room for a first gap before the `deadline`.
    """

    def __init__(
        self, law: GapLaw, N: int, deadline: float = math.inf, steered: bool = False
    ) -> None:
        self.law, self.count = law, N - 1
        self.limit = min(1 - TIE * law.has_atoms, deadline * (1 + TIE))
        self._steered = steered
        fine = needs_fine_cells(law, N, deadline)
        self._shape = None if steered or fine else law.gamma_shape
        self._fine: Histogram | None = None
        if self._shape is not None:
            self._chance = float(special().gammainc(self.count * self._shape, 1 / law.scale))
            self.log_scale = math.log(self._chance) if self._chance > 1e-300 else -math.inf
            return
        mean = min(1 / self.count, deadline / N)
        if not law.has_atoms and law.cdf(mean) == 0:
            # Every window needs a gap this short, and the chance of one is below any float.
            self.log_scale = -math.inf
            return
        if fine:
            cells = below(histogram_of(law, low=REPRESENTABLE), self.limit)
            self._mass = cells.masses
        elif law.has_atoms:
            cells = histogram_of(law, high=REPRESENTABLE)
            short = cells.middles < self.limit
            self._middle, self._mass = cells.middles[short], cells.masses[short]
        else:
            edges = min(self.limit, law.largest) * np.linspace(0, 1, _CELLS + 1) ** 3
            self._below = law.cdf(edges)
            self._middle, self._mass = (edges[1:] + edges[:-1]) / 2, np.diff(self._below).clip(0)
            self._mass[self._mass < TINY] = 0  # too few digits to place a gap by
        if not self._mass.any():
            self.log_scale = -math.inf
            return
        if fine:
            self._fine, slope, log_norm = tilt_down_to(cells, mean)
            self._tilt, tilted = -slope, self._fine.masses
        else:
            self._tilt, log_norm, tilted = tilt_to_mean(self._middle / mean, self._mass, 1.0)
            self._tilt /= mean
        self._usual_sum = mean * self.count
        self.log_scale = self.count * log_norm + self._tilt * self._usual_sum
        self._cumulative = np.append(np.cumsum(tilted)[:-1], np.inf)
        self._guide = np.searchsorted(self._cumulative, np.arange(_GUIDE) / _GUIDE, side="right")

    def draw(self, rng: Generator, runs: int) -> tuple[Array, Array]:
        """Running sums of the gaps [gap, window] and weights, for the windows that count."""
        if self._shape is not None:
            return self._gamma_windows(rng, runs, self._shape), np.ones(runs)
        cell = self._cells(rng.random((self.count, runs)))
        if self._fine is not None:
            starts, widths, _ = self._fine
            gaps = middle = starts[cell] + widths[cell] * rng.random(cell.shape)
        elif self.law.has_atoms:
            gaps = middle = self._middle[cell]
        else:
            middle = self._middle[cell]
            gaps = self.law.quantile(self._below[cell] + self._mass[cell] * rng.random(cell.shape))
        weight = np.exp(np.minimum(self._tilt * (middle.sum(axis=0) - self._usual_sum), 300))
        weight[gaps.sum(axis=0) >= self.limit] = 0
        if not self._steered:
            light = weight < _LIGHT
            weight[light] = _LIGHT * (_LIGHT * rng.random(light.sum()) < weight[light])
        return np.cumsum(gaps[:, weight > 0], axis=0), weight[weight > 0]

    def _cells(self, levels: Array) -> Array:
        """The cell of each uniform level. A guide table finds most, far faster than a search."""
        cell = self._guide[(levels * _GUIDE).astype(np.int64)]
        missed = levels >= self._cumulative[cell]
        cell[missed] = np.searchsorted(self._cumulative, levels[missed], side="right")
        return cell

    def _gamma_windows(self, rng: Generator, runs: int, shape: float) -> Array:
        """A truncated gamma sum, shared out in Dirichlet proportions."""
        total = special().gammaincinv(self.count * shape, self._chance * (1 - rng.random(runs)))
        # In logarithms, since a draw of tiny shape is often below any float.
        logs = np.log(rng.standard_gamma(shape + 1, (self.count, runs)))
        logs -= rng.standard_exponential(logs.shape) / shape
        sums = np.cumsum(np.exp(logs - logs.max(axis=0)), axis=0)
        return sums * (total * self.law.scale / sums[-1])


def follow(
    law: GapLaw, rng: Generator, sums: Array, steps: float, horizon: float = math.inf
) -> Iterator[tuple[int, Array, Array, Array]]:
    """Add ordinary gaps to windows until another window blocks, in blocks of steps.

    Yields (steps before this block, windows still going, [step, window] whether it has survived
    that step, [step, window] its whole length then).
    """
    count, limit = len(sums), 1 - TIE * law.has_atoms
    going, length = np.arange(sums.shape[1]), sums[-1]
    recent = sums - sums[-1]
    done = 0
    while done < steps and len(going):
        block = int(min(max(count // 2, 4, min(done // 4, 4 * count)), steps - done))
        gaps = ordinary_gaps(law, rng, (block, len(going)))
        # A gap of 2τ decides a window as any longer one does, and keeps the sums sharp.
        clock = np.vstack([recent, np.cumsum(np.minimum(gaps, 2), axis=0)])
        alive = np.logical_and.accumulate(clock[count:] - clock[:-count] >= limit, axis=0)
        lengths = length + np.cumsum(gaps, axis=0)
        yield done, going, alive, lengths
        kept = alive[-1] & (lengths[-1] <= horizon)
        going, length = going[kept], lengths[-1, kept]
        recent = (clock[-count:] - clock[-1])[:, kept]
        done += block
