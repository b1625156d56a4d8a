"""Chebyshev interpolation of a Poisson curve between two multiples of τ.

There the curve is exp(−xθ) times a polynomial in θ, which is found from its values at Chebyshev
nodes. Its slope and its integral then follow exactly, and its last coefficients give the error.
"""

import math
from functools import cached_property

from flint import arb, arb_mat, arb_poly, ctx


def split_time(t: float) -> tuple[int, float]:
    """(L, θ) with t = L + θ and 0 ≤ θ < 1."""
    return math.floor(t), t - math.floor(t)


class Pieces:
    """Rows are weights for Chebyshev coefficients, to multiply with the result of `fit`."""

    def __init__(self, count: int, x: float) -> None:
        self.count, self.x = count, arb(x)
        # The closed form of the integral cancels heavily at small x.
        self._bits = ctx.prec + count * (4 + max(0, math.ceil(math.log2(count / x))))
        angles = [arb(2 * j + 1) / (2 * count) for j in range(count)]
        self.nodes = [((1 + angle.cos_pi()) / 2).mid() for angle in angles]
        self._to_coefficients = arb_mat(
            [
                [(k * angle).cos_pi() * (2 if k else 1) / count for angle in angles]
                for k in range(count)
            ]
        )
        with ctx.workprec(self._bits):
            self._basis = [arb_poly([1]), arb_poly([-1, 2])]
            while len(self._basis) < count:
                self._basis.append(2 * self._basis[1] * self._basis[-1] - self._basis[-2])

    def fit(self, values: list[list[arb]], degree: int) -> tuple[arb_mat, list[arb]]:
        """From values[node][column]: the coefficients, and a bound on each column's error."""
        fitted = self._to_coefficients * arb_mat(values)
        last = self.count - 1
        errors = [
            4 * (abs(fitted[last, j]) + abs(fitted[last - 1, j])) if degree > last else arb(0)
            for j in range(fitted.ncols())
        ]
        return fitted, errors

    def value(self, theta: float) -> arb_mat:
        return self._row(self._basis, theta)

    def slope(self, theta: float) -> arb_mat:
        return self._row(self._slopes, theta)

    def integral(self, theta: float) -> arb_mat:
        """From 0 to θ."""
        with ctx.workprec(self._bits):
            return self._row(self._primitives, 0) - self._row(self._primitives, theta)

    def _row(self, polynomials: list[arb_poly], theta: float) -> arb_mat:
        with ctx.workprec(self._bits):
            at = arb(theta)
            return arb_mat([[p(at) for p in polynomials]]) * (-self.x * at).exp()

    @cached_property
    def _slopes(self) -> list[arb_poly]:
        with ctx.workprec(self._bits):
            return [p.derivative() - p * self.x for p in self._basis]

    @cached_property
    def _primitives(self) -> list[arb_poly]:
        """Σ P⁽ᵏ⁾/xᵏ⁺¹: times −exp(−xθ), its slope is exp(−xθ) P."""
        with ctx.workprec(self._bits):
            primitives = []
            for term in self._basis:
                total = arb_poly([])
                for _ in range(term.degree() + 1):
                    term = term * (1 / self.x)
                    total, term = total + term, term.derivative()
                primitives.append(total)
            return primitives
