"""Users' own laws in the sampled methods."""

import numpy as np
import pytest
from helpers import SIGMAS, assert_agree, solve
from scipy import stats

from blockage import Gamma, GapLaw, Lognormal, Pareto, Uniform, Weibull
from blockage.methods.sampling.histogram import REPRESENTABLE, histogram_of
from blockage.methods.simulation import samplers
from blockage.model.distributions.from_scipy import as_law


class TwoBands(GapLaw):
    """Uniform on [0.1, 0.2] one time in a hundred, and otherwise on [0.7, 1.3]."""

    def _cdf(self, z):
        return np.interp(z, [0.1, 0.2, 0.7, 1.3], [0, 0.01, 0.01, 1])


class Rayleigh(GapLaw):
    def _cdf(self, z):
        return -np.expm1(-z * z)


@pytest.mark.parametrize(
    "law",
    [Gamma(3, 0.05), Gamma(1, 1e4), Lognormal(1, 4), Pareto(1, 0.3), Weibull(2, 20), Uniform(3)],
    ids=repr,
)
def test_a_histogram_keeps_both_tails_to_their_relative_accuracy(law):
    starts, widths, masses = histogram_of(law, REPRESENTABLE, REPRESENTABLE)
    middles = starts + widths / 2
    for ours, truth in (
        (np.cumsum(masses) - masses / 2, law.cdf(middles)),
        (np.cumsum(masses[::-1])[::-1] - masses / 2, law.sf(middles)),
    ):
        inside = (truth > 1e-290) & (widths > 1e-9 * starts) & (abs(np.log10(middles)) < 290)
        allowed = 1e-6 * np.maximum(1, -np.log(truth[inside]))
        assert inside.sum() > 100 and np.all(abs(ours[inside] / truth[inside] - 1) < allowed)


def test_a_hole_in_the_support_stays_empty():
    starts, widths, masses = histogram_of(TwoBands(1))
    in_hole = (starts + widths > 0.2 + 1e-7) & (starts < 0.7 - 1e-7)
    assert masses[in_hole].sum() < 1e-12
    assert masses[starts < 0.5].sum() == pytest.approx(0.01, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("law", [TwoBands(2), Rayleigh(3), stats.invgauss(0.5), stats.levy(1)])
def test_draws_follow_an_own_law(law):
    law, gaps = as_law(law), np.empty(2 * 10**6)
    samplers.draw_gaps(samplers.make_source(law, b"own"), len(gaps), gaps)
    tail = np.array([1e-5, 1e-4, 1e-3, 5e-3])
    levels = np.concatenate([[0], tail, np.linspace(0.05, 0.95, 19), 1 - tail[::-1], [1]])
    found = np.bincount(np.searchsorted(law.quantile(levels[1:-1]), gaps))
    assert stats.chisquare(found, len(gaps) * np.diff(levels)).pvalue > 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("method", "rate"), [("simulation", 2), ("rare_event", 0.3)])
def test_an_own_law_gives_what_its_built_in_twin_gives(method, rate):
    names, t = ["mean_time", "blocked"], [0.8, 3]
    found = solve(4, Rayleigh(rate), names, t, method, precision=0.005)
    for name in names:
        assert_agree(found, solve(4, Weibull(rate, 2), name, t, "numerical"), name, SIGMAS)
