"""Elementary functions without branches or calls, so that loops over them vectorise.

Each is good to a few units in the last place.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from blockage.methods.simulation.jit import (
    bits_of,
    float_of,
    helper,
    inlined,
    prefer_wide_vectors,
    u64,
)
from blockage.model.floats import Array

_LN2 = math.log(2)
# ln 2 in two parts; the first has so few bits that its multiples are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(u64)
ONE = np.float64(1).view(u64)


def _economised(series: list[float], reach: float, terms: int) -> tuple[float, ...]:
    """Chebyshev economisation: a polynomial of fewer terms, close to a series on [0, reach]."""
    short = Polynomial(series).convert(domain=[0, reach], kind=Chebyshev).truncate(terms)
    return tuple(float(c) for c in short.convert(kind=Polynomial).coef)


_ATANH = _economised([2 / (2 * k + 3) for k in range(14)], 0.0295, 7)
_EXP = tuple(1 / math.factorial(k + 2) for k in range(12))
_SINE = _economised([(-1) ** (k + 1) / math.factorial(2 * k + 3) for k in range(12)], 0.617, 7)


@inlined
def _polynomial(c: tuple[float, ...], at: int, x: float) -> float:
    """The polynomial with the six coefficients from c[at] on, by Estrin's scheme."""
    square = x * x
    low = c[at] + c[at + 1] * x
    return low + square * (c[at + 2] + c[at + 3] * x + square * (c[at + 4] + c[at + 5] * x))


@inlined
def _split_log(x: float) -> tuple[float, float]:
    """(k, s) with x = 2^k (1 + s)/(1 − s)."""
    shifted = bits_of(x) + (ONE - _ROOT_HALF)
    exponent = float_of(shifted >> u64(52) | u64(0x4330000000000000)) - (2.0**52 + 1023)
    mantissa = float_of((shifted & u64(2**52 - 1)) + _ROOT_HALF)
    return exponent, (mantissa - 1) / (mantissa + 1)


@inlined
def _join_log(exponent: float, s: float) -> float:
    z = s * s
    return exponent * _LN2 + s * (2 + z * (_ATANH[0] + z * _polynomial(_ATANH, 1, z)))


@inlined
def log(x: float) -> float:
    """For positive, normal x."""
    exponent, s = _split_log(x)
    return _join_log(exponent, s)


@helper
def take_logs(values: Array, scale: float, exponents: Array) -> None:
    """Put scale · log in place of each value, in two loops short enough for 16 registers."""
    prefer_wide_vectors()
    for i in range(len(values)):
        exponents[i], values[i] = _split_log(values[i])
    for i in range(len(values)):
        values[i] = scale * _join_log(exponents[i], values[i])


@inlined
def _split_exp(x: float) -> tuple[float, float]:
    """(2^k, r) with exp(x) = 2^k (1 + r). Beyond ±700, x counts as ±700."""
    x = x if x < 700 else 700.0
    x = x if x > -700 else -700.0
    rounded = x * (1 / _LN2) + _ROUNDER
    k = rounded - _ROUNDER
    y = x - k * _LN2_HIGH - k * _LN2_LOW
    cube = y * y * y
    rest = y + y * y * (_polynomial(_EXP, 0, y) + cube * cube * _polynomial(_EXP, 6, y))
    return float_of((bits_of(rounded) << u64(52)) + ONE), rest


@inlined
def exp(x: float) -> float:
    power, rest = _split_exp(x)
    return power + power * rest


@inlined
def expm1(x: float) -> float:
    power, rest = _split_exp(x)
    return (power - 1) + power * rest


@inlined
def sine(x: float) -> float:
    """For |x| ≤ π/4."""
    z = x * x
    return x + x * z * (_SINE[0] + z * _polynomial(_SINE, 1, z))
