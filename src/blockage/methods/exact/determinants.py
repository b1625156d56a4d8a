"""The volume of the open histories of Poisson entries, as determinants.

With t = L + θ, the chance of being open after n entries is exp(−xt) xⁿ V(L, n). V is ± the
coefficient of ζᴷ, K = (N − 1)(L + 1) − n, in a Toeplitz determinant T(L + K + 1) of polynomials
in ζ. Small L means high powers of ζ, so each polynomial is kept as a short series from its top.
"""

from flint import arb, arb_series, ctx


def volumes(
    N: int, units: int, theta: arb, mix: arb | None = None, depth: int | None = None
) -> list[list[arb]]:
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
