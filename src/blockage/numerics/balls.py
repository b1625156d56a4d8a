"""Ball arithmetic with Arb (python-flint). A ball is a midpoint with a proven error radius."""

from collections.abc import Callable

from flint import arb, ctx

MAX_BITS = 2**16


def settle(compute: Callable[[], arb], bits: int, good_bits: int = 60) -> arb:
    """Double the working precision until the result is accurate to `good_bits`."""
    while bits <= MAX_BITS:
        with ctx.workprec(bits):
            ball = compute()
        if ball.rel_accuracy_bits() >= good_bits:
            return ball
        bits *= 2
    raise ArithmeticError(f"the result did not converge at a precision of {MAX_BITS} bits")


def widened(ball: arb, error: arb | float) -> arb:
    return ball + arb(0, arb(error).abs_upper())


def poisson_below(count: int, mean: arb) -> arb:
    """P(Poisson(mean) < count)."""
    return mean.gamma_upper(count, regularized=1)


def poisson_from(count: int, mean: arb) -> arb:
    """P(Poisson(mean) ≥ count)."""
    return mean.gamma_lower(count, regularized=1)


def poisson_at(count: int, mean: arb) -> arb:
    return (-mean).exp() * mean**count / arb.fac_ui(count)
