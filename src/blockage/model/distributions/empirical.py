"""The law that resamples measured gaps."""

import copy
import hashlib
import math
from typing import Any, Self

import numpy as np

from blockage.model.distributions.base import GapLaw
from blockage.model.errors import InputError
from blockage.model.floats import EPSILON, TIE, Array, snap
from blockage.model.quantities import Quantity, parse_amount, parse_sequence, seconds_in

EMPIRICAL = "empirical"


class Empirical(GapLaw):
    """Gaps, or stays, drawn independently from those that were measured.

    Parameters
    ----------
    gaps : sequence of times
        The times between entries, in the order they came: plain numbers, time differences or a
        Pint quantity. Masked values are left out.
    rate : rate, optional
        Rescale the gaps to mean 1/`rate`.
    unit : str, optional
        The unit of plain numbers, such as "s", for a channel whose other times have units.

    Examples
    --------
    >>> import blockage
    >>> blockage.Empirical([1.5, 0.5, 4], unit="min").mean
    120.0
    """

    name = EMPIRICAL
    has_atoms = True
    is_builtin = True
    is_rescaled = False  # to a rate that was given
    _order_counts = False

    def __init__(self, gaps: Any, rate: Any = None, *, unit: str | None = None) -> None:
        values, has_unit = _as_numbers(gaps, unit)
        self._hold(_checked(values) + 0.0)
        self._step = _decimal_step(self._sample)
        self.normalise = False
        self.rate = Quantity(snap(1 / self._sample_mean), has_unit).as_number(-1)
        self.scale = 1.0
        if rate is not None:
            self._set_rate(rate)

    def _hold(self, sequence: Array) -> None:
        self._sequence, self._sample = sequence, np.sort(sequence)
        self._sample.flags.writeable = False
        vars(self).pop("cv", None)  # a copy of another sample may have cached it
        self._sample_mean = float(self._sample.mean())
        self.digest, self.sequence_digest = (
            hashlib.sha256(values.astype("<f8", copy=False).data).hexdigest()[:32]
            for values in (self._sample, self._sequence)
        )

    def __repr__(self) -> str:
        return f"Empirical({len(self._sample)} gaps, mean={self.mean:g})"

    def _set_rate(self, rate: Any) -> None:
        self.rate = parse_amount("rate", rate, -1)
        self.is_rescaled = True
        self.scale = snap(1 / self.rate / self._sample_mean)

    @property
    def identity(self) -> tuple[Any, ...]:
        order = (self.sequence_digest, self.is_rescaled) if self._order_counts else ()
        return (self.name, self.digest, self.scale, *order)

    def as_record(self) -> Self:
        """The same law, with an identity that includes the gaps' order, as the bootstrap needs."""
        law = copy.copy(self)
        law._order_counts = True
        return law

    def resampled(self, places: Array) -> Self:
        """The gaps at these places of the sequence, at the same rate if one was given."""
        law = copy.copy(self)
        law._order_counts = False
        law._hold(self._sequence[places])
        if not law._sample_mean:
            raise ZeroDivisionError("every gap that was drawn is zero")
        if self.is_rescaled:
            law.scale = self.mean / law._sample_mean
        else:
            law.rate = 1 / law.mean
        return law

    @property
    def is_sorted(self) -> bool:
        """Whether the gaps are sorted, and so have lost their order in time."""
        return self.count > 6 and _is_monotonic(self._sequence)

    @property
    def count(self) -> int:
        return len(self._sample)

    @property
    def gaps(self) -> Array:
        """The sample in rising order, rescaled."""
        return self.scale * self._sample

    @property
    def sequence(self) -> Array:
        """The sample in the order given, rescaled."""
        return self.scale * self._sequence

    @property
    def step(self) -> float | None:
        """The spacing of the decimal grid that the gaps were rounded to, if there is one."""
        return None if self._step is None else self._step * self.scale

    @property
    def smallest(self) -> float:
        return float(self.scale * self._sample[0])

    @property
    def largest(self) -> float:
        return float(self.scale * self._sample[-1])

    def _mean(self) -> float:
        return self._sample_mean

    def _cdf(self, z: Array) -> Array:
        return self._count_up_to(z) / len(self._sample)

    def _count_up_to(self, z: Array) -> Array:
        return np.searchsorted(self._sample, z * (1 + TIE / 4), side="right")

    def _mean_below(self, z: Array) -> Array:
        sums = np.append(0, np.cumsum(self._sample))
        return self._sample_mean * (sums[self._count_up_to(z)] / sums[-1])

    def _variance(self) -> float:
        return 0.0 if self._sample[0] == self._sample[-1] else float(self._sample.var())

    def _upper_quantile(self, p: Array) -> Array:
        return self._quantile(1 - p)

    def _log_pdf(self, z: Array) -> Array:
        raise InputError("measured times have no density")

    def _quantile(self, p: Array) -> Array:
        count = len(self._sample)
        return self._sample[np.minimum((p * count).astype(np.int64), count - 1)]


def _as_numbers(gaps: Any, unit: str | None) -> tuple[Array, bool]:
    """The gaps as floats, and whether they have a unit and so are in seconds."""
    if isinstance(gaps, np.ma.MaskedArray) and gaps.ndim == 1:
        gaps = gaps.compressed()
    values, has_unit = parse_sequence("gap", gaps)
    values = values.astype(float, copy=False)
    if unit is None:
        return values, has_unit
    if has_unit:
        raise InputError("the gaps have a unit of their own, so give no unit")
    return values * seconds_in(str(unit)), True


def _is_monotonic(values: Array) -> bool:
    steps = np.diff(values)
    return bool(np.any(steps > 0) != np.any(steps < 0))


def _look_like_timestamps(sample: Array) -> bool:
    """Whether they are in order, and all in the years 2005 to 2039 as Unix time."""
    low, high = sample.min(), sample.max()
    is_recent = any(1.1e9 * tick < low and high < 2.2e9 * tick for tick in (1, 1e3, 1e6, 1e9))
    return is_recent and len(sample) > 2 and _is_monotonic(sample)


def _checked(sample: Array) -> Array:
    bad = np.flatnonzero(~(np.isfinite(sample) & (sample >= 0)))
    if len(bad):
        raise InputError(f"gap {bad[0] + 1} is {sample[bad[0]]}: gaps are finite and not negative")
    if not sample.any():
        raise InputError("every gap is zero")
    if _look_like_timestamps(sample):
        raise InputError(
            "the gaps look like Unix timestamps: subtract one from the next, as numpy.diff does"
        )
    return sample


def _decimal_step(sample: Array) -> float | None:
    """The largest decimal step of which every gap is a multiple. A thousand are tried first."""
    spread = sample[:: max(1, len(sample) // 1000)]
    # Beyond 11 digits any number would pass for a rounded one.
    top = math.floor(math.log10(sample[-1]))
    for exponent in range(top, max(top - 11, -300), -1):
        unit = 10.0**exponent
        if all(_on_grid(values / unit) for values in (spread, sample)):
            return unit * int(np.gcd.reduce(np.rint(sample / unit).astype(np.int64)))
    return None


def _on_grid(multiples: Array) -> bool:
    return bool(np.all(np.abs(multiples - np.rint(multiples)) <= 64 * EPSILON * multiples))
