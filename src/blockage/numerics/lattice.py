"""Putting a gap law on a lattice, telling when that would blur it, and convolving it.

Each bit of probability is shared between the two nearest nodes, in the proportion that keeps its
mean. These are the weights of piecewise-linear "hat" functions, also known as linear binning.

That blurs every gap by about one step. Lattices whose steps are all wider than a peak of the law
agree with each other but not with the law, so their differences would understate the error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import Empirical
from blockage.model.distributions.parametric import Geometric
from blockage.model.floats import LOG_RANGE, Array
from blockage.numerics.quadrature import gauss_rule

TOO_REGULAR = "the gaps are too nearly periodic for this method"


@dataclass(frozen=True)
class Peak:
    position: float
    width: float  # the standard deviation of a normal law of the same height

    def is_blurred_by(self, step: float) -> bool:
        return 2 * step > self.width

    def ripples_at(self, t: Array) -> Array:
        """Whether entries may still bunch round the multiples of its position.

        That has ended once it has decayed by exp(−60). The margin is wide because the gaps of
        surviving runs are more regular than the law's.
        """
        return 2 * (math.pi * self.width / self.position) ** 2 * (t / self.position) < 60


@lru_cache(maxsize=256)
def narrow_peak(law: GapLaw) -> Peak | None:
    """The narrowest peak of a law with a density, if it has a narrow one."""
    if law.has_atoms or (law.is_builtin and not law.has_shape):
        return None
    # A peak holds a tenth of the gaps, and its width is under a fifth of its position.
    quantiles = law.quantile(np.linspace(0, 1, 41).clip(1e-9, 1 - 1e-9))
    starts, ends = quantiles[:-4], quantiles[4:]
    with np.errstate(invalid="ignore"):  # the quantiles of a heavy tail may overflow
        widths = (ends - starts) / (0.1 * math.sqrt(math.tau))
    narrow = np.flatnonzero(widths < starts / 5)
    if not len(narrow):
        return None
    best = narrow[np.argmin(widths[narrow])]
    return Peak(float(starts[best] + ends[best]) / 2, float(widths[best]))


def has_no_fine_detail(law: GapLaw) -> bool:
    """Whether even coarse lattices resolve it, so that their differences show their error."""
    return law.is_builtin and not law.has_atoms and not narrow_peak(law)


def main_peak(law: GapLaw) -> Peak:
    """The narrow peak, or else the bulk of the law."""
    low, median, high = law.quantile([0.16, 0.5, 0.84]).tolist()
    return narrow_peak(law) or Peak(median, (high - low) / 2)


_NEAR_ZERO = np.geomspace(1e-13, 64, 200)
MAX_ATOMS = 2**20
_SUM_CELLS = 2**15
_MOST_GAPS = _SUM_CELLS // 8


def spread_masses(positions: Array, masses: Array, cells: int) -> Array:
    """Masses at `positions`, in steps, on the nodes 0…cells; the last takes all beyond it."""
    positions = np.minimum(positions, cells)
    left = positions.astype(np.int64)
    right_share = masses * (positions - left)
    nodes = np.bincount(left, masses - right_share, cells + 2).astype(float)
    return (nodes + np.bincount(left + 1, right_share, cells + 2))[: cells + 1]


def atoms(law: GapLaw, end: float) -> tuple[Array, Array, float]:
    """The values of a discrete law, their weights, and the sum of these.

    Gaps beyond `end` may be lumped into one value beyond it.
    """
    if isinstance(law, Empirical):
        return law.gaps, np.ones(law.count), law.count
    assert isinstance(law, Geometric)
    # Longer gaps have a chance below the range of a float.
    end = min(end, law.step + LOG_RANGE / law.tail_rate)
    gaps = law.step * np.arange(1, math.floor(end / law.step) + 3)
    reaching = law.sf(gaps - law.step / 2)
    return gaps, np.append(law.alpha * reaching[:-1], reaching[-1]), 1


def slots_refusal(law: GapLaw) -> str | None:
    too_fine = isinstance(law, Geometric) and law.step * MAX_ATOMS < 1
    return f"it is limited to {MAX_ATOMS:,} slots in τ" if too_fine else None


def hat_weights(
    law: GapLaw, step: float, cells: int, low: float = 0, high: float = math.inf, shift: float = 0
) -> Array:
    """The law of shift + gap, for low ≤ gap < high, on the nodes 0…cells as in `spread_masses`."""
    if law.has_atoms:
        gaps, counts, total = atoms(law, min(high, cells * step - shift))
        kept = (gaps >= low) & (gaps < high)
        return spread_masses((gaps[kept] + shift) / step, counts[kept] / total, cells)
    top = max(min(high, cells * step - shift, law.largest), low)
    # Pieces are cut wherever the law might change faster than the lattice resolves.
    quantiles, turn = _landmarks(law)
    inner = [step * np.arange(cells + 1) - shift, low + step * _NEAR_ZERO, quantiles]
    cuts = np.unique(np.clip(np.concatenate([*inner, [low, top]]), low, top))
    start, width = cuts[:-1], np.diff(cuts)
    points, rule = gauss_rule(6)
    inside = start[:, None] + width[:, None] * points
    early = np.count_nonzero(start < turn)
    ends = law.cdf(cuts[: early + 1]), -law.sf(cuts[early:])
    mass = np.maximum(np.concatenate([np.diff(part) for part in ends]), 0)
    # Where in its piece a mass lies in the mean. The density is the quicker, but may have kinks.
    if law.is_builtin:
        logs = law.log_pdf(inside).clip(-1e300, 1e300)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True)) * rule
        share = weights @ points / weights.sum(axis=1)
    else:
        level = np.concatenate([law.cdf(inside[:early]), -law.sf(inside[early:])])
        moment = (np.concatenate([part[1:] for part in ends])[:, None] - level) @ rule
        share = np.clip(moment / np.where(mass > 0, mass, 1), 0, 1)
    centre = start + width * share
    nodes = spread_masses((centre + shift) / step, mass, cells)
    if top < high:
        nodes[-1] += law.sf(top) - law.sf(high)
    return nodes


@lru_cache(maxsize=16)
def _landmarks(law: GapLaw) -> tuple[Array, float]:
    """Its quantiles, and the gap from which on masses are differences of sf instead of the cdf.

    That avoids cancellation. It is the median, but later for a gamma law of tiny shape, whose sf
    SciPy computes forty times as slowly.
    """
    turn = law.quantile(0.99 if (law.gamma_shape or 1) < 0.1 else 0.5)
    tail = np.geomspace(1e-14, 1e-2, 25)
    return law.quantile(np.concatenate([tail, np.linspace(0.02, 0.98, 49), 1 - tail])), float(turn)


def sum_refusal(law: GapLaw, count: int) -> str | None:
    """Why `log_sum_below` cannot resolve the gaps."""
    if _own_grid(law):
        return None
    if reason := slots_refusal(law):
        return reason
    if count > _MOST_GAPS:
        return f"for this law it is limited to N ≤ {_MOST_GAPS + 1:,}"
    peak = narrow_peak(law)
    is_in_doubt = law.cdf(2 / count) > 0 and law.sf(0.5 / count) > 0
    return TOO_REGULAR if peak and peak.width < 1 / _SUM_CELLS and is_in_doubt else None


def _own_grid(law: GapLaw) -> float | None:
    return law.step if law.step and 1 / law.step <= MAX_ATOMS else None


def log_sum_below(law: GapLaw, count: int) -> tuple[float, float]:
    """ln P(`count` gaps sum to less than 1), and its error, however small that probability."""

    def on_lattice(step: float, size: int, is_exact: bool) -> float:
        # Half of what falls on the node at 1 came from below it.
        weights = np.ones(size) if is_exact else np.append(np.ones(size), 0.5)
        return _log_sum(hat_weights(law, step, size + 1)[: len(weights)], count, weights)

    return _on_finer_lattices(law, on_lattice)


def log_time_covered(law: GapLaw, count: int) -> tuple[float, float]:
    """ln of the mean time within one gap for which the last `count` entries are younger than 1."""

    def on_lattice(step: float, size: int, is_exact: bool) -> float:
        masses, nodes = hat_weights(law, step, size + 1), step * np.arange(size + 2)
        capped_mean = np.append(0, step * np.cumsum(np.cumsum(masses[::-1])[::-1][1:]))
        weights = np.interp(1 - nodes[:-1], nodes, capped_mean)
        return _log_sum(masses[:-1], count - 1, weights) if count > 1 else math.log(weights[0])

    return _on_finer_lattices(law, on_lattice)


def _on_finer_lattices(
    law: GapLaw, on_lattice: Callable[[float, int, bool], float]
) -> tuple[float, float]:
    """The limit of `on_lattice(step, size, whether the gaps lie on its nodes)`, and its error."""
    if step := _own_grid(law):
        return on_lattice(step, math.ceil((1 - 1e-12) / step), True), 1e-9
    fine, coarse = (on_lattice(1 / size, size, False) for size in (_SUM_CELLS, _SUM_CELLS // 2))
    error = 2 * abs(fine - coarse)
    if not law.is_builtin:  # with kinks between the nodes, two lattices may agree by chance
        size = _SUM_CELLS // 5
        error += abs(fine - on_lattice(1 / size, size, False))
    return fine, error + 1e-10


def _log_sum(masses: Array, count: int, weights: Array) -> float:
    """ln of the weighted mass that the `count`-fold convolution has on the same nodes."""
    if not masses.any():
        return -math.inf
    # Exponential tilting moves the bulk of the sum to the last node, above the FFT's rounding
    # noise.
    position = np.arange(len(masses)) / max(len(masses) - 1, 1)
    tilt, log_norm, tilted = tilt_to_mean(position, masses, 1 / count)
    total, power = np.ones(1), tilted
    for bit in reversed(f"{count:b}"):
        if bit == "1":
            total = _convolve(total, power)
        power = _convolve(power, power)
    total = total * weights
    untilted = float(total @ np.exp(tilt * (position - 1)))
    return count * log_norm + tilt + math.log(untilted) if untilted > 0 else -math.inf


def _convolve(first: Array, second: Array) -> Array:
    """Cut to the length of the second. scipy.signal does the same, but takes long to import."""
    from scipy import fft

    if len(first) == 1:
        return first * second
    size = fft.next_fast_len(len(first) + len(second) - 1, real=True)
    return fft.irfft(fft.rfft(first, size) * fft.rfft(second, size), size)[: len(second)]


def tilt_to_mean(positions: Array, masses: Array, mean: float) -> tuple[float, float, Array]:
    """(s, ln Z, masses·exp(−s·positions)/Z) for the least s ≥ 0 that brings the mean to `mean`."""
    with np.errstate(divide="ignore"):
        logs = np.log(masses)

    def tilted(tilt: float) -> tuple[float, float, Array]:
        exponent = logs - tilt * positions
        weights = np.exp(exponent - exponent.max())
        return tilt, float(exponent.max() + np.log(weights.sum())), weights / weights.sum()

    if tilted(0)[2] @ positions <= mean:
        return tilted(0)
    low, high = 1e-3, 1e8
    for _ in range(20):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if tilted(middle)[2] @ positions > mean else (low, middle)
    return tilted(high)
