"""The volume of the open histories of Poisson entries, as determinants, and curves made of them.

With t = L + θ, the chance of being open after n entries is exp(−xt) xⁿ V(L, n). V is ± the
coefficient of ζᴷ, K = (N − 1)(L + 1) − n, in a Toeplitz determinant T(L + K + 1) of polynomials
in ζ. Small L means high powers of ζ, so each polynomial is kept as a short series from its top.
docs/background/determinants.md derives this.
"""

import math
from collections.abc import Callable
from functools import cached_property
from operator import add

from flint import acb, arb, arb_mat, arb_poly, arb_series, ctx

from blockage.numerics.balls import bits_of_rarity, widened

Table = list[list[arb]]


def volumes(
    N: int, units: int, theta: arb, mix: arb | None = None, depth: int | None = None
) -> Table:
    """V[L][n] for L < units, at the working precision; 0 where n < N(L + 1) − `depth`.

    With `mix` = 1/x, the determinant is that of g(d) + g(d − 1)/x. By Pieri's rule the weighted sum
    of V is then the sum over s < N of the chance of being open with at most s inside.
    """
    depth = min(depth or N * units, N * units)
    previous, ctx.cap = ctx.cap, units + 1
    try:
        row = _condense(N, _first_row(N, units, theta, mix, depth + N - 1))
    except (ValueError, ZeroDivisionError):  # a divisor's ball grew to include 0
        return [[arb("nan")] * ((N - 1) * (L + 1) + 1) for L in range(units)]
    finally:
        ctx.cap = previous
    table = [[arb(0)] * ((N - 1) * (L + 1) + 1) for L in range(units)]
    for d in range(1, depth + 1):
        top = _degree(N, N - 1, d)
        for K, coefficient in zip(range(top, -1, -1), row[d].coeffs(), strict=False):
            L = d - 1 - K
            if units > L:
                table[L][N * (L + 1) - d] = -coefficient if K * N % 2 else coefficient
    return table


def _degree(N: int, size: int, d: int) -> int:
    """Of the size × size determinant around g(d), in ζ."""
    return size * (d // N) + max(0, size + d % N - N)


def _first_row(N: int, units: int, theta: arb, mix: arb | None, count: int) -> list[arb_series]:
    terms: list[list[arb]] = [[] for _ in range(count)]
    for k in range((count - 1) // N, -1, -1):
        term, before, base = arb(1), arb(0), theta + k
        for d in range(N * k, count):
            terms[d].append(term if mix is None else term + before * mix)
            term, before = term * base / (d - N * k + 1), term
    # Later determinants need fewer terms: most of theirs belong to later times.
    lengths = [min(units, max(1, units - (d - N + 1) // N)) for d in range(count)]
    return [arb_series(t[:n], prec=n) for t, n in zip(terms, lengths, strict=True)]


def _condense(N: int, row: list[arb_series]) -> list[arb_series]:
    """Dodgson condensation to size N − 1: T(k+1,d) T(k−1,d) = T(k,d)² − T(k,d+1) T(k,d−1)."""
    lower = arb_series([0, 1])
    below = [row[0]] * len(row)
    for size in range(1, N - 1):
        above = [row[0]]
        for d in range(1, len(row) - 1):
            square, cross = row[d] * row[d], row[d - 1] * row[d + 1]
            if d % N == 0:
                cross *= lower
            elif d % N == N - size:
                square *= lower
            above.append((square - cross) / below[d])
        below, row = row, above
    return row


def split_time(t: float) -> tuple[int, float]:
    """(L, θ) with t = L + θ and 0 ≤ θ < 1."""
    return math.floor(t), t - math.floor(t)


class Pieces:
    """Chebyshev interpolation of several curves, between each two multiples of τ up to `units`.

    There a curve is exp(−xθ) times a polynomial in θ, of a degree up to (N − 1)(L + 1).
    `polynomials(θ)` gives their values as [L][curve]. It is called at up to `nodes` places.
    """

    def __init__(
        self, N: int, x: float, units: int, nodes: int, polynomials: Callable[[arb], Table]
    ) -> None:
        count = min(nodes, (N - 1) * units + 1)
        self._x = arb(x)
        # The most that a slope can exceed its curve, by Markov's inequality.
        self.steepness = x + 2 * count**2
        # The closed form of the integral cancels heavily at small x.
        self._bits = ctx.prec + count * (4 + max(0, math.ceil(math.log2(count / x))))
        angles = [arb(2 * j + 1) / (2 * count) for j in range(count)]
        values = [polynomials(((1 + angle.cos_pi()) / 2).mid()) for angle in angles]
        to_coefficients = arb_mat(
            [[(k * a).cos_pi() * (2 if k else 1) / count for a in angles] for k in range(count)]
        )
        self._fits = [to_coefficients * arb_mat([one[L] for one in values]) for L in range(units)]
        # As [L][curve]. The last two coefficients stand for those that are left out.
        self.errors = [
            [
                4 * (abs(fit[count - 1, j]) + abs(fit[count - 2, j])) * (count <= (N - 1) * (L + 1))
                for j in range(fit.ncols())
            ]
            for L, fit in enumerate(self._fits)
        ]
        with ctx.workprec(self._bits):
            self._basis = [arb_poly([1]), arb_poly([-1, 2])]
            while len(self._basis) < count:
                self._basis.append(2 * self._basis[1] * self._basis[-1] - self._basis[-2])

    def value(self, L: int, theta: float) -> list[arb]:
        return self._curves(L, self._row(self._basis, theta), (-self._x * theta).exp())

    def slope(self, L: int, theta: float) -> list[arb]:
        gain = (-self._x * theta).exp() * self.steepness
        return self._curves(L, self._row(self._slopes, theta), gain)

    def integral(self, L: int, theta: float) -> list[arb]:
        """From t = 0 to L + θ."""
        return list(map(add, self._areas_before[L], self._area(L, theta)))

    @cached_property
    def _areas_before(self) -> Table:
        areas = [[arb(0)] * self._fits[0].ncols()]
        for L in range(len(self._fits) - 1):
            areas.append(list(map(add, areas[-1], self._area(L, 1.0))))
        return areas

    def _area(self, L: int, theta: float) -> list[arb]:
        with ctx.workprec(self._bits):
            row = self._row(self._primitives, 0) - self._row(self._primitives, theta)
        return self._curves(L, row, arb(1))

    def _curves(self, L: int, row: arb_mat, gain: arb) -> list[arb]:
        pairs = zip((row * self._fits[L]).entries(), self.errors[L], strict=True)
        return [widened(value, gain * error) for value, error in pairs]

    def _row(self, polynomials: list[arb_poly], theta: float) -> arb_mat:
        with ctx.workprec(self._bits):
            at = arb(theta)
            return arb_mat([[p(at) for p in polynomials]]) * (-self._x * at).exp()

    @cached_property
    def _slopes(self) -> list[arb_poly]:
        with ctx.workprec(self._bits):
            return [p.derivative() - p * self._x for p in self._basis]

    @cached_property
    def _primitives(self) -> list[arb_poly]:
        """Σ P⁽ᵏ⁾/xᵏ⁺¹: times −exp(−xθ), its slope is exp(−xθ) P."""
        with ctx.workprec(self._bits):
            primitives = []
            for term in self._basis:
                total = arb_poly([])
                for _ in range(term.degree() + 1):
                    term = term * (1 / self._x)
                    total, term = total + term, term.derivative()
                primitives.append(total)
            return primitives


# The long-time law, survival → A exp(−γt), from the roots of Lambert's W.


def roots(N: int, x: arb, decay: arb | int) -> list[acb]:
    """w_k = N W(−(x/N) exp((γ − x)/N + 2πik/N)) for k = 1…N − 1."""
    size = -x / N * ((decay - x) / N).exp()
    half = [N * (size * acb(arb(2 * k) / N).exp_pi_i()).lambertw() for k in range(1, N // 2 + 1)]
    return half + [w.conjugate() for w in reversed(half[: (N - 1) // 2])]


def squared_differences(values: list[acb]) -> acb:
    product = acb(1)
    for i, value in enumerate(values):
        product *= math.prod([value - other for other in values[:i]], start=acb(1))
    return product**2


def decay_rate(N: int, x: float) -> arb:
    """γ, the root of γ = x − Σ w_k, by Newton's method from 0."""
    with ctx.workprec(256 + bits_of_rarity(N, x)):
        decay = arb(0)
        for _ in range(200):
            ws = roots(N, arb(x), decay)
            step = ((decay - x + sum(ws)) / (1 + sum(w / (N + w) for w in ws))).real
            decay = (decay - step).mid()
            if abs(step) < decay * 2.0**-120:
                return widened(decay, step)
    raise ArithmeticError("Newton's method for the decay rate did not converge")


def amplitude(N: int, x: float, decay: arb) -> arb:
    """A, at the working precision. Its distance from 1 is of the order of γ."""
    c = N - 1
    ws = roots(N, arb(x), decay)
    weights = math.prod([w**c * (N + w) for w in ws], start=acb(1))
    slope = 1 - sum(1 / (N + w) for w in ws)
    sign = (-1) ** (c * (c - 1) // 2)
    return (sign * arb(x) ** c * squared_differences(ws) / weights / slope).real


class Tail:
    """survival(t) = A exp(−γt)."""

    def __init__(self, N: int, x: float) -> None:
        self.bits = 256 + bits_of_rarity(N, x)
        self.decay = decay_rate(N, x)
        # A complex ball widens a little with every factor of a product.
        with ctx.workprec(self.bits + 2 * N):
            self.amplitude = amplitude(N, x, self.decay.mid())

    def survival(self, t: float) -> arb:
        return self.amplitude * (-self.decay * t).exp()
