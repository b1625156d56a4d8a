"""The mean number of exits for Poisson entries and any N, from the determinant series."""

import math
from functools import cache

import numpy as np
from flint import acb, arb, ctx

from blockage.methods.exact.determinants import Tail, roots, squared_differences, volumes
from blockage.model.floats import EPSILON, Array
from blockage.numerics.balls import (
    MAX_BITS,
    bits_of_rarity,
    poisson_at,
    poisson_below,
    settle,
    widened,
)
from blockage.numerics.quadrature import gauss_rule

# The error of cutting the series short is its change on cutting it this many terms earlier.
_CHECK = 6


def three_particle_exits(x: float) -> arb:
    """The paper's closed form for N = 3, with gν where it prints ν.

    Both of its branches are one analytic function. It has a removable singularity at x = 2 ln 2,
    which no float equals exactly, so raising the precision is enough.
    """

    def closed_form() -> arb:
        nu = acb(x) / 2
        g = (1 - 4 * (-2 * nu).exp()).sqrt()
        sinh, cosh, grow = (g * nu).sinh() / g, (g * nu).cosh(), nu.exp()
        return ((2 * grow * sinh + grow**2) / (grow * (sinh + cosh) - 1 - 2 * sinh / grow)).real - 2

    return settle(closed_form, 256)


def long_time_exits(N: int, x: float) -> arb:
    """From ⟨t⟩ ≈ A/γ. In the first few τ, survival is off its long-time law by about A − 1 + γ."""
    tail = Tail(N, x)
    with ctx.workprec(tail.bits):
        mean = widened(tail.amplitude / tail.decay, 2 * (abs(tail.amplitude - 1) + tail.decay))
        return x * mean - N


def exits(N: int, x: float) -> arb:
    """By the quickest of the ways below that gives all digits."""
    if N == 3:
        return three_particle_exits(x)
    # Beyond N = 10, making the table would take too long for a single question.
    if N <= 10 and x <= 2 * N and (found := _tabled_exits(N, x)).rad() < 1e-12 * found:
        return found
    return series_exits(N, x)


@cache
def _volumes_at_nodes(N: int, units: int) -> tuple[Array, Array, Array]:
    """Times from τ to `units` τ, their Gauss weights, and the volumes V[time, entries] there.

    These do not depend on the load, so all the points of a study share them. Twenty nodes in each τ
    integrate survival to rounding for λτ ≤ 2N.
    """
    thetas, weights = gauss_rule(20)
    table = np.zeros((units, len(thetas), (N - 1) * units + 1))
    with ctx.workprec(256 + 3 * N * units):
        for node, theta in enumerate(thetas.tolist()):
            for L, row in enumerate(volumes(N, units, arb(theta))):
                table[L, node, : len(row)] = [float(volume) for volume in row]
    return np.arange(1, units)[:, None] + thetas, weights, table[1:]


def _tabled_exits(N: int, x: float) -> arb:
    """Survival is summed in floats, as no term is negative, and then follows its long-time law."""
    tail = Tail(N, x)
    units = 14 if tail.decay > 1e-3 else 7
    t, weights, table = _volumes_at_nodes(N, units)
    survival = np.exp(-x * t) * (table @ x ** np.arange(table.shape[2]))
    with ctx.workprec(tail.bits):
        miss = max(abs(float(tail.survival(t[-1, k])) - survival[-1, k]) for k in (0, 10, -1))
        early = float(np.sum(survival @ weights))
        time = widened(early + tail.survival(units) / tail.decay, miss + 100 * EPSILON * early)
        return x * time - _unfilled(N, arb(x))


def _unfilled(N: int, x: arb) -> arb:
    """N less the mean entries by τ that come while the channel is open."""
    return sum(((N - n) * poisson_at(n, x) for n in range(N)), arb(0))


def series_exits(N: int, x: float) -> arb:
    """Raise the precision, the number of terms and the quadrature's order until each converges."""
    depth, load = bits_of_rarity(N, x), x / N
    # First guesses, which usually hold. The series is slowest near λτ = N.
    bits = 200 + 5 * N + depth + int(max(x - N, 0))
    terms = 32 + int(N * (1 + 0.3 * (load > 1) + 0.8 * math.exp(-5 * (load - 1) ** 2)))
    nodes = 6 + int(min(3.8 * math.sqrt(x * 2 ** (-depth / 8)), 10 * x**0.25))
    coarser = None
    while bits <= MAX_BITS and terms <= 40 * N + 400 and nodes <= 600:
        with ctx.workprec(bits):
            exits, truncation = _integrate(N, arb(x), terms, nodes)
            allowed = 1e-13 * abs(exits.mid())
            if not exits.rad() < allowed / 100:
                bits += bits // 2
            elif truncation > allowed / 10:
                terms += terms // 3
            elif coarser is not None and abs(exits - coarser) < allowed:
                return widened(exits, truncation + abs(exits - coarser))
            else:
                coarser, nodes = exits, nodes + 2 + nodes // 8
    raise ArithmeticError("the determinant series for the mean did not converge")


def _integrate(N: int, x: arb, terms: int, nodes: int) -> tuple[arb, arb]:
    """λ⟨t⟩ − N by Gauss–Legendre quadrature in θ, and the error of truncation."""
    c = N - 1
    y = x**c * (-x).exp()
    poles = _poles(N, x, y)
    tails = [
        [(weight * ratio ** (count - 1), rate) for weight, ratio, rate in poles]
        for count in (terms, terms - _CHECK)
    ]
    powers = [y**d for d in range(terms - 1)]
    total, truncation = arb(0), arb(0)
    for k in range(nodes):
        root, weight = arb.legendre_p_root(nodes, k, weight=True)
        theta = ((1 + root) / 2).mid()
        if x > 0.7 * N:  # the integrand then changes fastest near 0
            theta, weight = (theta * theta).mid(), 2 * theta * weight
        series = [p * t for p, t in zip(powers, _determinants(N, theta, x * y, terms), strict=True)]
        long, short = (
            x**c * (-x * theta).exp() * sum(series[: count - 1])
            + sum(size * (rate * theta).exp() for size, rate in tail).real
            for count, tail in zip((terms, terms - _CHECK), tails, strict=True)
        )
        # This is survival summed over t = θ, 1 + θ, 2 + θ…; the first term is integrated exactly.
        total += (long - poisson_below(N, x * theta)) * weight / 2
        truncation += abs(long - short) * weight / 2
    return x * total - _unfilled(N, x), x * truncation.mid()


def _determinants(N: int, theta: arb, inverse_zeta: arb, terms: int) -> list[arb]:
    """T(d) for 0 < d < terms, by Dodgson condensation."""
    zeta = (-1) ** N / inverse_zeta
    row = [arb(0)] * (terms + N - 2)
    for k in range((len(row) - 1) // N + 1):
        term, base = zeta**k, theta + k
        for d in range(N * k, len(row)):
            row[d] += term
            term = term * base / (d - N * k + 1)
    below = [arb(1)] * len(row)
    for _ in range(N - 2):
        above = [
            (here * here - left * right) / under
            for left, here, right, under in zip(row, row[1:], row[2:], below[1:], strict=False)
        ]
        below, row = row, [row[0], *above]
    return row[1:]


def _poles(N: int, x: arb, y: arb) -> list[tuple[acb, acb, acb]]:
    """For large d the series is a sum of geometric ones: (weight, ratio, rate in θ) of each."""
    c = N - 1
    ws = roots(N, x, 0)
    common = (-1) ** (c * (c - 1) // 2) * x**c * squared_differences(ws)
    common *= math.prod([w ** (1 - c) / (N + w) for w in ws], start=acb(1))
    product, rate = math.prod(ws, start=acb(1)), sum(ws) - x
    sets = [(common, product, rate)]
    # Below x = N the real root −x can take the place of any other. Near N it becomes double, and
    # these terms are then negligible.
    if x < 0.999 * N:
        real = -x
        to_real = [(w - real) ** 2 for w in ws]
        with_real = common * math.prod(to_real, start=acb(1)) * real ** (1 - c) / (N + real)
        for k, w in enumerate(ws):
            lost = math.prod([w - other for other in ws[:k] + ws[k + 1 :]], start=acb(1)) ** 2
            weight = with_real / (lost * to_real[k]) * w ** (c - 1) * (N + w)
            sets.append((weight, product * real / w, rate + real - w))
    return [(weight / (product - y), y / product, rate) for weight, product, rate in sets]
