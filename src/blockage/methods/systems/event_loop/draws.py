"""Blocks of random gaps, stays and picks of a channel."""

import math

import numpy as np

from blockage.methods.simulation import elementary
from blockage.methods.simulation.intrinsics import prefer_wide_vectors
from blockage.methods.simulation.jit import kernel
from blockage.methods.simulation.samplers import draw_gaps, make_source
from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.gamma import Gamma
from blockage.model.distributions.lognormal import Lognormal
from blockage.model.distributions.stays import DiffusiveStay, FixedStay, GammaStay, LognormalStay
from blockage.model.distributions.uniform import Uniform
from blockage.model.floats import Array

# A spread below this is lost in the rounding of a stay, and its square would be lost altogether.
_LEAST_CV = 1e-20


class Stream:
    """The draws of one law, `scale` times as long. `table` holds measured gaps, scaled already."""

    def __init__(
        self, law: GapLaw, key: bytes, scale: float = 1.0, table: Array | None = None
    ) -> None:
        self._source = make_source(law, key, scale, table)

    def fill(self, out: Array) -> None:
        draw_gaps(self._source, len(out), out)


def uniforms(key: bytes) -> Stream:
    return Stream(Uniform(1), key)


class _DiffusiveStream(Stream):
    def __init__(self, cv: float, key: bytes, scale: float) -> None:
        super().__init__(Lognormal(1, 1), key)
        self._cv, self._scale, self._choices = cv, scale, uniforms(key + b"choices")

    def fill(self, out: Array) -> None:
        choices = np.empty_like(out)
        super().fill(out)
        self._choices.fill(choices)
        _to_first_passages(out, choices, self._cv, self._scale)


@kernel
def _to_first_passages(lognormals: Array, choices: Array, cv: float, scale: float) -> None:
    """Inverse Gaussian draws, by the method of Michael, Schucany and Haas (1976).

    (S − 1)²/(cv² S) is the square of a normal. Its roots s and 1/s have odds of 1 to s.
    """
    prefer_wide_vectors()
    for i in range(len(lognormals)):
        normal = cv * elementary.log(lognormals[i])
        half_square = normal * normal / 2
        longer = 1 + half_square + math.sqrt(half_square * (half_square + 2))
        lognormals[i] = scale * (longer if choices[i] * (1 + longer) < 1 else 1 / longer)


class _ConstantStream(Stream):
    def __init__(self, value: float) -> None:
        self._value = value

    def fill(self, out: Array) -> None:
        out.fill(self._value)


def stay_stream(law: GapLaw, key: bytes, scale: float = 1.0) -> Stream:
    """Stays with mean `scale`."""
    cv = max(law.cv, _LEAST_CV)
    if isinstance(law, FixedStay):
        return _ConstantStream(scale)
    if isinstance(law, DiffusiveStay):
        return _DiffusiveStream(cv, key, scale)
    if isinstance(law, LognormalStay):
        sigma = LognormalStay(cv).sigma
        return Stream(Lognormal(1, sigma), key, scale * math.exp(-(sigma**2) / 2))
    if isinstance(law, GammaStay):
        return Stream(Gamma(1, cv**-2), key, scale * cv**2)
    return Stream(law, key, scale)
