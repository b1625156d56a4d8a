"""Random gaps in blocks, from 64 parallel xoshiro256++ generators (Blackman and Vigna 2021)."""

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from blockage.methods.sampling.histogram import Histogram, histogram_of
from blockage.methods.simulation import elementary
from blockage.methods.simulation.jit import (
    WIDE_VECTORS,
    WORD,
    bits_of,
    float_of,
    helper,
    inlined,
    kernel,
    prefer_wide_vectors,
    u64,
    version_of,
)
from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import Empirical
from blockage.model.distributions.parametric import Geometric
from blockage.model.floats import TIE, Array

LANES = 64
BLOCK = 1024
EXPONENTIAL, GAMMA, WEIBULL, LOGNORMAL, PARETO, UNIFORM, EMPIRICAL, SLOTS, HISTOGRAM = range(9)
KINDS = ("exponential", "gamma", "weibull", "lognormal", "pareto", "uniform", "empirical")
# The size of the guide table (Chen and Asau 1974), which gives the first cell of each of so many
# equal shares of a histogram's probability.
_GUIDE = 2**14


class Source(NamedTuple):
    """A law and the state of its random stream."""

    kind: int
    alpha: float
    scale: float
    table: Array  # measured gaps; or for each cell of a histogram its level, start and slope
    state: Array
    gaps: Array
    spare: Array
    exponents: Array
    guide: Array


class _PoissonSource(Source):
    """A type of its own, so that the commonest law does not wait for all the others to compile."""


def aligned(size: int, dtype: Any) -> Array:
    """Zeros that start on a cache line: a vector that straddles two costs double."""
    room = np.zeros(size + 8, dtype)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + size]


def make_source(
    law: GapLaw, key: bytes, per_tau: float = 1.0, table: Array | None = None
) -> Source:
    """A stream of gaps in units of τ/per_tau. `table` holds measured gaps in those units."""
    if isinstance(law, Geometric):
        # A slot that is meant to be a whole number of units is made exactly that, so ties hold.
        slot, mean_empty = law.step * per_tau, 1 / (law.tail_rate * law.step)
        slot = float(round(slot)) if abs(slot - round(slot)) < TIE * slot else slot
        return Source(SLOTS, mean_empty, slot, np.zeros(1), *_fresh_state(key), np.zeros(1, int))
    if not law.is_builtin or law.name not in KINDS:
        return histogram_source(histogram_of(law).scaled(per_tau), key)
    if table is None:
        table = law.gaps * per_tau if isinstance(law, Empirical) else np.zeros(1)
    kind = EXPONENTIAL if law.is_poisson else KINDS.index(law.name)
    guide = np.zeros(1, np.int64)
    source = _PoissonSource if law.is_poisson else Source
    return source(kind, law.alpha, law.scale * per_tau, table, *_fresh_state(key), guide)


def histogram_source(histogram: Histogram, key: bytes) -> Source:
    """A stream of gaps from a histogram whose masses sum to 1."""
    levels = np.append(0, np.cumsum(histogram.masses))
    levels /= levels[-1]
    drawable = np.flatnonzero(np.diff(levels))
    levels = np.append(levels[drawable], 1)
    with np.errstate(over="ignore"):
        slopes = np.nan_to_num(histogram.widths[drawable] / np.diff(levels))
    table = np.append(np.column_stack([levels[:-1], histogram.starts[drawable], slopes]), np.inf)
    guide = np.searchsorted(levels, np.arange(_GUIDE) / _GUIDE, side="right") - 1
    return Source(HISTOGRAM, 1.0, 1.0, table, *_fresh_state(key), 3 * guide)


def restarted(source: Source, key: bytes) -> Source:
    """The same law with another stream."""
    state, gaps, spare, exponents = _fresh_state(key)
    return source._replace(state=state, gaps=gaps, spare=spare, exponents=exponents)


def _fresh_state(key: bytes) -> tuple[Array, Array, Array, Array]:
    state = aligned(4 * LANES, u64)
    state[:] = np.frombuffer(hashlib.shake_256(key).digest(state.nbytes), "<u8")
    return state, aligned(BLOCK, float), aligned(BLOCK, float), aligned(BLOCK, float)


@inlined
def _step(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any, Any]:
    """One output of xoshiro256++, and its next state."""
    total, ac, bd = a + d, a ^ c, b ^ d
    output = (total << u64(23) | total >> u64(41)) + a
    return output, a ^ bd, b ^ ac, ac ^ b << u64(17), bd << u64(45) | bd >> u64(19)


@inlined
def _next_two(state: Array, lane: int) -> tuple[Any, Any]:
    """Two outputs for each load and store of the state."""
    a, b, c, d = state[lane], state[LANES + lane], state[2 * LANES + lane], state[3 * LANES + lane]
    first, a, b, c, d = _step(a, b, c, d)
    second, a, b, c, d = _step(a, b, c, d)
    state[lane], state[LANES + lane], state[2 * LANES + lane], state[3 * LANES + lane] = a, b, c, d
    return first, second


@inlined
def _open_unit(bits: Any) -> float:
    """The middle of one of 2^52 equal cells of (0, 1)."""
    return float_of(bits >> u64(12) | elementary.ONE) - (1 - 2.0**-53)


@helper
def _uniforms(state: Array, out: Array, scale: float) -> None:
    prefer_wide_vectors()
    for row in range(0, BLOCK, 2 * LANES):
        for lane in range(LANES):
            first, second = _next_two(state, lane)
            out[u64(row + lane)] = scale * _open_unit(first)
            out[u64(row + LANES + lane)] = scale * _open_unit(second)


@helper
def _exponentials(source: Source, out: Array, scale: float) -> None:
    prefer_wide_vectors()
    state = source.state
    if not WIDE_VECTORS:
        _uniforms(state, out, 1.0)
        elementary.take_logs(out, -scale, source.exponents)
        return
    for row in range(0, BLOCK, 2 * LANES):
        for lane in range(LANES):
            first, second = _next_two(state, lane)
            out[u64(row + lane)] = -scale * elementary.log(_open_unit(first))
            out[u64(row + LANES + lane)] = -scale * elementary.log(_open_unit(second))


@helper
def _normals(state: Array, out: Array) -> None:
    """Box–Muller. The angle covers half the circle, and a spare bit picks the half."""
    prefer_wide_vectors()
    for row in range(0, BLOCK, 2 * LANES):
        for lane in range(LANES):
            first, second = _next_two(state, lane)
            radius = math.sqrt(-2 * elementary.log(_open_unit(first)))
            radius = radius if first & u64(2048) else -radius
            half_sine = elementary.sine((_open_unit(second) - 0.5) * (math.pi / 2))
            square = half_sine * half_sine
            out[u64(row + lane)] = radius * (1 - 2 * square)
            out[u64(row + LANES + lane)] = radius * 2 * half_sine * math.sqrt(1 - square)


@helper
def _gammas(source: Source) -> int:
    """Marsaglia and Tsang's method (2000). For α < 1, a draw of shape α + 1 times U^(1/α)."""
    prefer_wide_vectors()
    alpha, scale, out, spare = source.alpha, source.scale, source.gaps, source.spare
    d = (alpha if alpha >= 1 else alpha + 1) - 1 / 3
    slope = 1 / math.sqrt(9 * d)
    _normals(source.state, out)
    _uniforms(source.state, spare, 1.0)
    # With w = slope · z, a draw is rejected with chance 1 − exp(−3d ∫₀ʷ t³/(1 + t) dt). A bound on
    # that accepts all but a few draws without a logarithm.
    for i in range(BLOCK):
        w = slope * out[i]
        accepted = spare[i] * (1 + w if w < 0 else 1.0) > 0.75 * d * (w * w) * (w * w)
        spare[i] = 0.0 if accepted else spare[i]
    kept = BLOCK
    for i in range(BLOCK - 1, -1, -1):
        if bits_of(spare[u64(i)]):
            w = slope * out[i]
            integral = w * (1 - w * (1 / 2 - w / 3)) - elementary.log(1 + w)
            if w <= -1 or elementary.log(1 - spare[i]) >= -3 * d * integral:
                kept -= 1
                out[i] = out[kept]
    for i in range(BLOCK):
        root = 1 + slope * out[i]
        out[i] = scale * d * root * root * root
    if alpha < 1:
        _exponentials(source, spare, -1 / alpha)
        for i in range(BLOCK):
            out[i] *= elementary.exp(spare[i])
    return kept // WORD * WORD


@helper
def window_products(source: Source, length: int) -> None:
    """Draw a block of uniforms, and put the product of each last `length` in source.gaps."""
    prefer_wide_vectors()
    products, uniforms, earlier = source.gaps, source.spare, source.exponents
    for lag in range(1, length):
        earlier[lag] = uniforms[BLOCK - lag]
    _uniforms(source.state, uniforms, 1.0)
    # Every pass costs a store, so the first takes up to four factors.
    for i in range(4, BLOCK):
        product = uniforms[u64(i)]
        if length > 1:
            product *= uniforms[u64(i - 1)]
        if length > 2:
            product *= uniforms[u64(i - 2)]
        if length > 3:
            product *= uniforms[u64(i - 3)]
        products[u64(i)] = product
    for lag in range(4, length):
        for i in range(BLOCK - lag):
            products[u64(i + lag)] *= uniforms[i]
    for i in range(max(length, 4)):  # these windows may reach into the block before
        products[i] = 1.0
        for lag in range(length):
            products[i] *= uniforms[i - lag] if lag <= i else earlier[lag - i]


@helper
def _from_histogram(source: Source) -> None:
    table, gaps = source.table, source.gaps
    _uniforms(source.state, gaps, 1.0)
    for i in range(BLOCK):
        level = gaps[i]
        at = u64(source.guide[u64(level * _GUIDE)])
        at += u64(3) if table[at + u64(3)] <= level else u64(0)
        while table[at + u64(3)] <= level:
            at += u64(3)
        gaps[i] = table[at + u64(1)] + table[at + u64(2)] * (level - table[at])


def fill(source: Source) -> int:
    """Put fresh gaps in source.gaps and return their number, a multiple of 64."""
    raise NotImplementedError("only compiled code can call this")


@version_of(fill)
def _fill_for(source: Any) -> Any:
    return _fill_poisson if source.instance_class is _PoissonSource else _fill_any


def _fill_poisson(source: Any) -> int:
    prefer_wide_vectors()
    _exponentials(source, source.gaps, source.scale)
    return BLOCK


def _fill_any(source: Any) -> int:
    prefer_wide_vectors()
    kind, alpha, scale, table, state, gaps = source[:6]
    if kind == GAMMA:
        return _gammas(source)
    if kind == WEIBULL:
        _exponentials(source, gaps, 1.0)
        for i in range(BLOCK):
            gaps[i] = scale * elementary.exp(elementary.log(gaps[i]) * (1 / alpha))
    elif kind == LOGNORMAL:
        _normals(state, gaps)
        for i in range(BLOCK):
            gaps[i] = scale * elementary.exp(alpha * gaps[i])
    elif kind == PARETO:
        _exponentials(source, gaps, 1 / alpha)
        for i in range(BLOCK):
            gaps[i] = scale * elementary.expm1(gaps[i])
    elif kind == UNIFORM:
        _uniforms(state, gaps, scale)
    elif kind == SLOTS:
        _exponentials(source, gaps, alpha)
        for i in range(BLOCK):
            gaps[i] = scale * (np.floor(gaps[i]) + 1)
    elif kind == HISTOGRAM:
        _from_histogram(source)
    else:
        _uniforms(state, gaps, float(len(table)))
        for i in range(BLOCK):
            gaps[i] = table[min(int(gaps[i]), len(table) - 1)]
    return BLOCK


@kernel
def draw_gaps(source: Source, count: int, out: Array) -> None:
    """Draw `count` gaps and keep the first len(out). They are those that `fill` would give."""
    prefer_wide_vectors()
    done = 0
    while done < count:
        fresh = fill(source)
        for i in range(min(fresh, len(out) - done)):
            out[u64(done + i)] = source.gaps[u64(i)]
        done += fresh
