"""The mean wait from a reopening to the next entry.

The channel reopens a time w after an entry. With U(w) the mean number of entries strictly within
that time, the wait is t̂(1 + U(w)) − w, by Wald's identity.
"""

import math
from collections.abc import Iterator

import numpy as np

from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import Empirical
from blockage.model.distributions.parametric import Geometric
from blockage.model.floats import EPSILON, TIE, Array
from blockage.model.incomplete_gamma import gamma_below
from blockage.numerics.lattice import hat_weights
from blockage.numerics.spectra import Spectra

Wait = tuple[float, float]  # value and error
Bracket = tuple[float, float]

_CELLS = 2**15
_MAX_CELLS = 2**18
# After this many gaps the wait has mostly settled.
_SETTLING = 64
# Each further lattice reaches this much further than the last.
_WIDENING = 16
_MAX_WIDENINGS = 12
# The relative error of a renewal sum that comes from a Fourier transform.
_ROUNDING = 2e-12
# A term that has faded by this many factors of e is below a rounding.
_FADED = 40


def mean_wait(law: GapLaw, w: float) -> Wait:
    """For a law with a finite mean. An entry just as the channel reopens gets in."""
    if w == 0 or law.is_poisson:
        return law.mean, 0.0
    if w <= law.smallest:
        return max(law.mean - w, 0.0), (2 * EPSILON + law.accuracy) * law.mean
    if isinstance(law, Empirical):
        return _for_measured_gaps(law, w)
    if isinstance(law, Geometric):
        next_slot = law.step * (law.slots_shorter_than(w) + 1)
        return max(next_slot - w, 0.0) + law.mean - law.step, 4 * EPSILON * (w + law.mean)
    if law.gamma_shape and (found := _for_gamma_gaps(law, law.gamma_shape, w)):
        return found
    value, error = _for_a_density(law, w)
    return max(value, 0.0), error


def _for_gamma_gaps(law: GapLaw, shape: float, w: float) -> Wait | None:
    """U(w) is the sum over k of the chance that a gamma variable of shape kα is below w."""
    z = w / law.scale
    # The slowest transient is the first harmonic of the mean gap, if the law is narrow.
    fading = min(1, 2 * math.sin(math.pi / max(shape, 2)) ** 2)
    if z * fading > _FADED + abs(math.log(shape)):
        return law.scale * (1 + shape) / 2, 8 * EPSILON * law.scale * (1 + shape)
    reach = math.sqrt(2 * _FADED * z) + _FADED
    certain, last = math.floor(max(z - reach, 0) / shape), math.ceil((z + reach) / shape)
    if last - certain > 2_000_000:
        return None
    lost = certain + math.fsum(gamma_below(shape * np.arange(certain + 1, last + 1), z))
    until_next = law.mean * (1 + lost)
    # A narrow law turns the rounding of w into a larger one of U.
    return max(until_next - w, 0.0), 100 * EPSILON * until_next * (1 + math.sqrt(shape))


def _entries_by_node(masses: Array) -> Array:
    """The mean number of entries up to each node but the last, counting the one at 0."""
    spectra = Spectra(1.0, len(masses) - 1)
    return spectra.nodes(1 / spectra.shortfall(masses) / spectra.one_minus_z)[:-1]


def _for_measured_gaps(law: Empirical, w: float) -> Wait:
    """On the gaps' own grid the count is exact. Elsewhere rounding both ways brackets it."""
    tie = TIE * min(w, _MAX_CELLS * law.mean)
    # Whatever w, the wait is at most E[gap²]/t̂, by Lorden's inequality (1970).
    low, high = 0.0, float(np.mean(law.gaps**2)) / law.mean
    for step, cells, on_grid in _lattices_for(law, w - tie):
        least, most = _bracket(law, w - tie, step, cells, on_grid)
        if on_grid and w - tie > step * cells and 4 * EPSILON * w < tie:
            # The wait is that from the next node, plus the way there.
            to_node = (tie - w) % step
            least, most = least + to_node, most - step + to_node
        low, high = max(low, least), min(high, most)
        if high - low < 1e-7 * law.mean:
            break
    return max((low + high) / 2 - tie, 0.0), abs(high - low) / 2 + tie


def _lattices_for(law: Empirical, w: float) -> Iterator[tuple[float, int, bool]]:
    """Step, cells, and whether the gaps lie on its nodes."""
    if law.step and min(w, law.largest) < _MAX_CELLS * law.step:
        for reach in sorted({min(w, _SETTLING * law.largest), w}):
            yield law.step, math.ceil(min(reach / law.step, 2 * _MAX_CELLS)), True
    for reach in sorted({min(w, law.largest * gaps) for gaps in (8, _SETTLING)}):
        yield reach / _MAX_CELLS, _MAX_CELLS, False


def _bracket(law: Empirical, w: float, step: float, cells: int, on_grid: bool) -> Bracket:
    """The least and the most that the wait can be, from a lattice that may end before w."""
    steps = np.minimum(law.gaps / step, cells)
    counts = [
        _entries_by_node(np.bincount(rounded(steps).astype(int), minlength=cells + 1) / len(steps))
        for rounded in ((np.rint,) if on_grid else (np.ceil, np.floor))
    ]
    reach = step * cells
    fewest, most = (law.mean * counts[which] for which in (0, -1))
    rounding = _ROUNDING * most[-1]
    if w <= reach:
        return fewest[-1] - w - rounding, most[-1] - w + rounding
    # A later wait is a mean of those one gap earlier, so it stays within their range.
    ends = step * np.arange(1, cells + 1)
    late = ends >= reach - law.largest
    return (fewest - ends)[late].min() - rounding, (most - ends + step)[late].max() + rounding


def _for_a_density(law: GapLaw, w: float) -> Wait:
    """From a lattice that reaches w, or else on which entries have ceased to be periodic."""
    early, median, late = law.quantile([0.25, 0.5, 0.75])
    # A lattice resolves a narrow law if its quartiles lie 16 steps apart.
    longest_step = (late - early) / 16 if late < 2 * early else math.inf
    reach = _SETTLING * min(law.mean, max(median, law.mean / _CELLS))
    found = None
    for _ in range(_MAX_WIDENINGS):
        reach, cells = min(reach, w), _CELLS
        while reach > cells * longest_step and cells < _MAX_CELLS:
            cells *= 2
        if reach > cells * longest_step:
            break
        lattices = [_waits(law, reach, cells // coarseness) for coarseness in (1, 2, 4)]
        wait, error = _finest([waits[-1] for waits in lattices])
        error += _rounding(law, reach + abs(wait))
        if reach == w:
            return wait, error
        found = reach, wait, error + _swing(lattices[0])
        if _swing(lattices[0]) < _WIDENING * error:
            break
        reach *= _WIDENING / 4
    if not found or (found[2] > law.mean / 4 and longest_step < math.inf):
        return _by_rounding(law, w)
    reach, wait, error = found
    rise, rise_error = _rise(law, reach, w)
    return wait + rise, error + rise_error


def _rounding(law: GapLaw, until_next: float) -> float:
    """Of a wait that is the time until the next entry, less w."""
    return (_ROUNDING + law.accuracy) * until_next


def _swing(waits: Array) -> float:
    """Twice the deepest fall in the later half. A long tail only makes the wait rise."""
    late = waits[len(waits) // 2 :]
    return 2 * float((np.maximum.accumulate(late) - late).max())


def _waits(law: GapLaw, reach: float, cells: int) -> Array:
    """The wait for w at each node after 0. Half of what enters at a node comes before it."""
    step = reach / cells
    masses = hat_weights(law, step, cells + 1)
    # The first gap is the least smooth, and is known without the lattice.
    counts = _entries_by_node(masses) - np.cumsum(masses[:-1])
    w = step * np.arange(1, cells + 1)
    return law.mean * ((counts[1:] + counts[:-1]) / 2 + law.cdf(w)) - w


def _finest(values: list[float]) -> Wait:
    """Of values for steps 1, 2 and 4, whose errors fall at least as fast as the step."""
    fine, middle, coarse = values
    return fine, max(2 * abs(fine - middle), abs(middle - coarse))


def _rise(law: GapLaw, start: float, end: float) -> Wait:
    """What a long tail adds to the wait as w goes from `start` to `end`.

    A lattice too coarse for the bulk of the law shifts all late waits alike, so their
    differences hold.
    """
    rise = error = 0.0
    for _ in range(_MAX_WIDENINGS):
        reach = min(end, start * _WIDENING)
        if start == end or _most_rise(law, start, end) < _rounding(law, reach):
            break
        lattices = [_waits(law, reach, _CELLS // coarseness) for coarseness in (1, 2, 4)]
        change, change_error = _finest([_change(waits, start / reach) for waits in lattices])
        rise += change
        error += change_error + 2 * _rounding(law, reach + abs(lattices[0][-1]))
        error += _swing(lattices[0]) if reach < end else 0
        start = reach
    return rise, error + (_most_rise(law, start, end) if start < end else 0.0)


def _change(waits: Array, share: float) -> float:
    """From that share of the lattice to its end."""
    return float(waits[-1] - np.interp(share * len(waits) - 1, np.arange(len(waits)), waits))


def _most_rise(law: GapLaw, start: float, end: float) -> float:
    """An upper sum of ∫ min(s, end) P(gap > s) ds / t̂ from half of `start` on, doubled."""
    s = np.exp2(np.arange(math.log2(start) - 1, 1000))
    with np.errstate(over="ignore"):
        return float(2 * np.sum(s * law.sf(s) * np.minimum(2 * s, end)) / law.mean)


def _by_rounding(law: GapLaw, w: float) -> Wait:
    """For a law too narrow to resolve: gaps rounded up and down bracket the count."""
    low, high = 0.0, law.mean * 2 + _most_rise(law, law.mean, math.inf)
    if w < law.mean * _MAX_CELLS / 16:
        below = law.cdf(w / _MAX_CELLS * np.arange(_MAX_CELLS + 1))
        rounded_down = np.diff(below, append=1)
        rounded_up = np.diff(below[:-1], prepend=0, append=1)
        fewest, most = (law.mean * _entries_by_node(m)[-1] for m in (rounded_up, rounded_down))
        low, high = max(low, fewest - w), min(high, most - w)
    return (low + high) / 2, abs(high - low) / 2 + _rounding(law, min(w, law.mean * _MAX_CELLS))
