"""Random gap laws, with shapes out to where they are nearly periodic or nearly all tail."""

import math

import numpy as np
from numpy.random import Generator
from scipy import stats

import blockage
from blockage.model.distributions.from_scipy import as_law
from blockage.model.distributions.parametric import make_law
from blockage.model.floats import Array

# For each law its usual shapes, and its extreme ones.
_SHAPES = {
    "gamma": ((0.3, 30), (0.01, 1e6)),
    "weibull": ((0.4, 8), (0.05, 1000)),
    "lognormal": ((0.15, 2), (0.001, 6)),
    "pareto": ((0.7, 6), (0.05, 1000)),
}
_SHARES = {
    "exponential": 0.2,
    "gamma": 0.18,
    "weibull": 0.1,
    "lognormal": 0.1,
    "pareto": 0.07,
    "uniform": 0.05,
    "measured": 0.15,
    "own": 0.15,
}


def spread_over_decades(rng: Generator, low: float, high: float) -> float:
    """Uniform in its logarithm, with three digits."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def pick(rng: Generator, shares: dict[str, float]) -> str:
    return str(rng.choice(list(shares), p=list(shares.values())))


def random_law(rng: Generator) -> tuple[blockage.GapLaw, str]:
    """A law, and how to make it again."""
    name = pick(rng, _SHARES)
    if name == "measured":
        return _measured(rng)
    if name == "own":
        return _own(rng)
    alpha = None
    if name in _SHAPES:
        alpha = spread_over_decades(rng, *_SHAPES[name][rng.integers(2)])
        if name == "gamma" and rng.random() < 0.3:
            alpha = math.ceil(alpha)
    law = make_law(name, 1, alpha, False)
    return law, repr(law)


def _measured(rng: Generator) -> tuple[blockage.GapLaw, str]:
    kind = pick(rng, {"few values": 0.3, "timer": 0.3, "rounded": 0.2, "unrounded": 0.2})
    if kind == "few values":
        gaps: Array = np.append(rng.integers(0, 12, rng.integers(1, 5)), rng.integers(1, 30))
    elif kind == "timer":
        period, early, late = rng.choice([5, 10, 60]), rng.integers(1, 6), rng.integers(6)
        gaps = np.repeat(
            [period - rng.integers(1, 4), period, 2 * period], [int(early), 100, int(late)]
        )
    else:
        gaps = rng.gamma(spread_over_decades(rng, 0.5, 300), size=200)
        gaps *= 20 / gaps.mean()
        gaps = gaps.round() if kind == "rounded" else gaps
    values, counts = np.unique(gaps, return_counts=True)
    listed = f", {values.tolist()} × {counts.tolist()}" if len(values) < 6 else ""
    return blockage.Empirical(gaps), f"measured gaps ({kind}{listed})"


class TwoPaces(blockage.GapLaw):
    """A law known only by its cdf: a timer with jitter, of which a share of the gaps is longer."""

    def __init__(self, jitter: float, longer: float, share: float) -> None:
        self._parts = stats.lognorm(jitter), stats.lognorm(jitter, scale=longer)
        self._share = share
        super().__init__(1)

    def _cdf(self, z: np.ndarray) -> np.ndarray:
        usual, long = (part.cdf(z) for part in self._parts)
        return usual + self._share * (long - usual)


def _own(rng: Generator) -> tuple[blockage.GapLaw, str]:
    def between(low: float, high: float) -> float:
        return spread_over_decades(rng, low, high)

    if rng.random() < 0.15:
        paces = between(0.005, 0.3), float(rng.choice([2, 3.3])), between(0.01, 0.5)
        return TwoPaces(*paces), f"TwoPaces{paces}"
    arguments = {
        "uniform": (between(0.02, 100), 1),
        "triang": (between(0.05, 1), float(rng.choice([0, between(0.1, 30)]))),
        "invgauss": (between(0.002, 5),),
        "expon": (between(0.02, 30),),
        "beta": (between(0.4, 5), between(0.4, 5)),
        "gamma": (between(0.4, 5), between(0.05, 5)),
        "pareto": (between(1.5, 8),),
        "halfnorm": (),
    }
    name = str(rng.choice(list(arguments)))
    return as_law(getattr(stats, name)(*arguments[name])), f"stats.{name}{arguments[name]}"
