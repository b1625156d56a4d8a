"""The paper's formulas for τ = 1, corrected, in mpmath: they share no code with the solvers."""

import mpmath as mp


def mean_two(x):
    return (2 - mp.exp(-x)) / (x * -mp.expm1(-x))


def mean_three(x, misprinted=False):
    nu, g = mp.mpf(x) / 2, mp.sqrt(abs(1 - 4 * mp.exp(-x)))
    angle = nu if misprinted else g * nu
    s, c = (mp.sinh(angle), mp.cosh(angle)) if x > 2 * mp.log(2) else (mp.sin(angle), mp.cos(angle))
    below = -g - 2 * s * mp.exp(-nu) + mp.exp(nu) * (s + g * c)
    return ((2 * mp.exp(nu) * s + g * mp.exp(x)) / below + 1) / x


def transforms_three(x, u):
    """The Laplace transforms of survival and flux for N = 3."""
    root = mp.sqrt((x + u) ** 2 - 4 * x * x * mp.exp(-x - u))
    s = [(x + u + root) / 2, (x + u - root) / 2]
    long_gap = x * mp.exp(-x - u) / (x + u)
    conditions = mp.matrix([[1 - long_gap * mp.exp(r) for r in s], [r * mp.exp(r) - x for r in s]])
    weights = mp.lu_solve(conditions, [1, 0])
    survival = sum(w * (1 - x / r * mp.expm1(-r)) for w, r in zip(weights, s[::-1], strict=True))
    flux = sum(w * (mp.exp(r) * (1 + x / r) - x / r) for w, r in zip(weights, s, strict=True))
    return mp.re(x / (x + u) ** 2 * (1 + u / x + survival)), mp.re(long_gap * flux)


def flux_two(x, t):
    terms = (mp.mpf(x * (t - n - 1)) ** n / mp.factorial(n) for n in range(int(t)))
    return x * mp.exp(-x * mp.mpf(t)) * mp.fsum(terms)


def exits_transform_gamma_two(x, m, u):
    """Of h(m,t), for N = 2 and gamma gaps of shape 2."""
    long_gap = mp.exp(-u - x) * (1 + u + x)
    return (x / (u + x)) ** (2 * m + 4) * long_gap**m * (1 - long_gap) / u
