"""The renewal function of the gaps, and a test of whether it is smooth enough to interpolate."""

import math
from functools import lru_cache

import numpy as np

from blockage.methods.sampling.histogram import histogram_of
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import Array
from blockage.numerics.lattice import hat_weights
from blockage.numerics.spectra import Spectra

_CELLS = 2**13
# The relative error that the lattice leaves in a smooth renewal function.
LATTICE_ERROR = 2 / _CELLS
# A built-in law has one peak. If its quartiles are this far apart, relative to the upper one, the
# entries lose their periodicity within a few gaps.
_BROAD = 0.4
# The lattice on which periodicity is looked for.
_CELLS_PER_GAP, _BEAT_CELLS, _FREQUENCIES = 512, 2**15, 2**17


class Renewals:
    """The mean number of entries by times up to `horizon`, if each is the last with `hazard`."""

    def __init__(self, law: GapLaw, horizon: float) -> None:
        self._spectra = spectra = Spectra(horizon / _CELLS, _CELLS + 8)
        masses = hat_weights(law, spectra.step, spectra.cells)
        self._gap, self._shortfall = spectra.of(masses), spectra.shortfall(masses)
        self._unkilled = self._nodes(0)

    def _nodes(self, hazard: float) -> Array:
        counts = self._gap / (self._shortfall + hazard * self._gap) * self._spectra.running_sum
        return np.append(0, self._spectra.nodes(counts)[1:].clip(0))

    def by(self, t: Array | float, hazard: float = 0) -> Array:
        nodes = self._nodes(hazard) if hazard else self._unkilled
        position = np.clip(t / self._spectra.step, 0, _CELLS)
        left = position.astype(np.int64)
        return nodes[left] + (position - left) * (nodes[left + 1] - nodes[left])

    def time_of(self, entries: float) -> float:
        """When that many have come, on average."""
        rising = np.maximum.accumulate(self._unkilled)
        return float(np.interp(entries, rising, np.arange(len(rising)))) * self._spectra.step

    def stopping(self, t: float, hazard: float) -> tuple[float, float]:
        """The share of the entries by t that come before blockage, and the factor by which an error
        that is common to the hazard and the count's weight is then damped."""
        unkilled = float(self.by(t))
        if hazard * unkilled <= 1e-9:
            return 1.0, 1.0
        kept = float(self.by(t, hazard)) / unkilled
        nudged = 1.01 * float(self.by(t, 1.01 * hazard)) / unkilled
        return kept, abs(nudged - kept) / 0.01


def is_rough(law: GapLaw, t: Array, fewest: int) -> Array:
    """For each time, whether the renewal function still oscillates by more than its error.

    Nearly periodic gaps, and gaps near a lattice, make it a staircase. It is used only after
    `fewest` gaps.
    """
    low, high = law.quantile([0.25, 0.75])
    rough = np.zeros(len(t), bool)
    if law.is_builtin and not law.has_atoms and low <= (1 - _BROAD) * high:
        return rough
    for i in np.flatnonzero(t >= max(2, fewest * float(law.quantile(1e-3)))):
        frequencies, strengths, usual_gap = _periodicities(law.in_units_of(law.scale))
        time = t[i] / law.scale
        entries = max(time / usual_gap, fewest)
        beat = np.max(strengths**entries * math.pi / (frequencies * time), initial=0)
        # Measured gaps are allowed half an entry, in the share that comes after `fewest`.
        rough[i] = beat > LATTICE_ERROR + law.has_atoms * (1 - fewest / entries) / entries / 4
    return rough


@lru_cache(maxsize=16)
def _periodicities(law: GapLaw) -> tuple[Array, Array, float]:
    """The frequencies and heights of the peaks of |characteristic function|, and a finite mean."""
    cells = histogram_of(law)
    gaps, masses = cells.middles[cells.middles > 0], cells.masses[cells.middles > 0]
    gaps = np.minimum(gaps, gaps[np.searchsorted(np.cumsum(masses), 0.9999 * masses.sum())])
    frequencies, strengths = [], []
    # A period may be that of the most gaps, or that of the gaps which take up the most time.
    for weights in (np.cumsum(masses), np.cumsum(masses * gaps)):
        step = gaps[np.searchsorted(weights, weights[-1] / 2)] / _CELLS_PER_GAP
        nodes = hat_weights(law, step, _BEAT_CELLS)
        # Gaps past the lattice may all be in step.
        size = np.abs(np.fft.rfft(nodes[:-1], _FREQUENCIES)) + nodes[-1]
        peaks = 1 + np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
        frequencies.append(math.tau * peaks / (_FREQUENCIES * step))
        strengths.append(np.minimum(size[peaks], 1))
    return np.concatenate(frequencies), np.concatenate(strengths), float(masses @ gaps)
