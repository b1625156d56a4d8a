"""Where a time falls in a schedule."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blockage.model.floats import EPSILON, Array
from blockage.model.schedule import Schedule

# Times and durations were scaled and summed, so they are off by up to this share.
TIME_ROUNDING = 8 * EPSILON
# A density is given if its time is known to this share of the shortest piece.
_SHARP = 1e-4


@dataclass(frozen=True)
class Pieces:
    durations: Array
    factors: Array

    @classmethod
    def of(cls, schedule: Schedule) -> "Pieces":
        return cls(np.array(schedule.durations, float), np.array(schedule.factors, float))

    @cached_property
    def starts(self) -> Array:
        """Of each piece, and last the period. The roundings of the sum are added back."""
        sums = np.cumsum(self.durations)
        before = np.append(0, sums[:-1])
        added = sums - before
        return np.append(0, sums + np.cumsum(before - (sums - added) + (self.durations - added)))

    @property
    def period(self) -> float:
        return float(self.starts[-1])

    def locate(self, t: Array, known_to: Array) -> tuple[Array, Array, Array]:
        """Whole periods, the piece, and the time into it. A piece owns its first moment."""
        periods, phase = np.divmod(t, self.period)
        slack = np.minimum(known_to, self.durations.min() / 2)
        piece = np.searchsorted(self.starts, phase + slack, side="right") - 1
        into = np.maximum(phase - self.starts[piece], 0)
        wrapped = piece == len(self.durations)
        return periods + wrapped, np.where(wrapped, 0, piece), into

    def density_refusal(self, observable: str, horizon: float) -> str | None:
        blurred = TIME_ROUNDING * horizon > _SHARP * min(self.durations.min(), 1)
        if blurred and observable in ("blocking_density", "flux"):
            return "at so late a time a float cannot tell where in the schedule it lies"
        return None
