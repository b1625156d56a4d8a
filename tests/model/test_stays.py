"""The laws of a stay, against their textbook forms in high precision."""

import math

import mpmath as mp
import numpy as np
import pytest
from helpers import SIGMAS, assert_agree
from related_helpers import ask
from scipy import stats

import blockage
from blockage.model.distributions.stays import stay_law
from blockage.model.system import System

SPREADS = [(name, cv) for name in ("gamma", "lognormal", "diffusive") for cv in (0.03, 0.7, 100)]


def textbook_sf(name, cv, t):
    cv, t = mp.mpf(cv), mp.mpf(t)
    if name == "gamma":
        return mp.gammainc(cv**-2, t / cv**2, regularized=True)
    if name == "lognormal":
        variance = mp.log(1 + cv**2)
        return mp.ncdf(-(mp.log(t) + variance / 2) / mp.sqrt(variance))
    width = cv * mp.sqrt(t)
    return mp.ncdf((1 - t) / width) - mp.exp(2 / cv**2) * mp.ncdf(-(t + 1) / width)


@pytest.mark.parametrize(("name", "cv"), SPREADS)
def test_both_tails_and_their_quantiles_keep_their_digits(name, cv):
    law = stay_law(System(transit=name, transit_cv=cv))
    chances = np.array([1e-40, 1e-8, 0.01, 0.4])
    with mp.workdps(80):
        for p, early, late in zip(
            chances, law.quantile(chances), law.upper_quantile(chances), strict=True
        ):
            # A wide gamma law has most of its mass below the smallest float.
            if early > 1e-300:
                truth = float(1 - textbook_sf(name, cv, early))
                assert [law.cdf(early), p] == pytest.approx([truth] * 2, rel=1e-10, abs=0)
            if late > 1e-300:
                truth = float(textbook_sf(name, cv, late))
                assert [law.sf(late), p] == pytest.approx([truth] * 2, rel=1e-10, abs=0)


@pytest.mark.parametrize(("name", "cv"), SPREADS)
def test_slopes_of_the_capped_mean_and_the_cdf(name, cv):
    law = stay_law(System(transit=name, transit_cv=cv))
    t, step = np.array([0.97, 1.02]), 1e-6
    for integral, slope in ((law.capped_mean, law.sf), (law.cdf, law.pdf)):
        difference = (integral(t + step) - integral(t - step)) / (2 * step)
        assert difference == pytest.approx(slope(t), rel=1e-5)
    assert law.capped_mean([0, 1e30, np.inf]) == pytest.approx([0, 1, 1], abs=1e-14)
    assert law.sf([-1, 0, np.inf]).tolist() == [1, 1, 0]
    assert law.cdf([-1, 0, np.inf]).tolist() == [0, 0, 1]


def test_fixed_and_exponential_stays():
    fixed, exponential = stay_law(System()), stay_law(System(transit="exponential"))
    assert fixed.capped_mean([0.25, 3]).tolist() == [0.25, 1]
    assert fixed.sf([0.99, 1]).tolist() == [1, 0]
    assert exponential.sf(3) == pytest.approx(np.exp(-3), rel=1e-14)


@pytest.mark.parametrize("cv", [3e-3, 1e-3, 1e-4])
def test_a_narrow_gamma_stay_keeps_its_lower_tail(cv):
    law = stay_law(System(transit="gamma", transit_cv=cv))
    shape = law.alpha
    for t in 1 - cv * np.array([3, 4.6, 20]):
        z = shape * t
        with mp.workdps(40):
            leading = float(mp.exp(shape * mp.log(z) - z - mp.loggamma(shape + 1)))
        truth = leading * (1 + np.cumprod(z / (shape + np.arange(1, 100_000))).sum())
        assert law.cdf(t) == pytest.approx(truth, rel=1e-9, abs=0)
        assert law.sf(t) == pytest.approx(1 - truth, rel=1e-13)
        assert law.pdf(t) == pytest.approx(leading * shape / t, rel=1e-9, abs=0)


GIVEN_STAYS = {
    "scipy": stats.weibull_min(0.8, scale=7),
    "heavy": stats.lomax(2.5),
    "ours": blockage.Uniform(rate=3),
    "measured": [2.0, 2.5, 3.1, 11.0, 0.4],
}


@pytest.mark.slow
@pytest.mark.parametrize("transit", GIVEN_STAYS.values(), ids=GIVEN_STAYS)
@pytest.mark.parametrize(
    ("entries", "method", "system"),
    [
        (blockage.Gamma(1, 2), "exact", {"N": 2}),
        (1, "exact", {"N": 2, "sources": 3}),
        (1, "exact", {"counter_rate": 0.3}),
        (1.5, "rare_event", {"N": 9}),
    ],
)
def test_any_law_or_measured_times_serve_as_stays(transit, entries, method, system):
    options = {"tau": 1, "transit": transit} | system
    computed = ask(entries, "mean_time", method=method, **options)
    sampled = ask(entries, "mean_time", method="simulation", precision=0.01, **options)
    assert_agree(computed, sampled, "mean_time", SIGMAS, within=0.03)


def test_a_given_law_is_rescaled_to_the_mean_tau():
    named = ask(1, "mean_time", N=2, tau=3, transit="gamma", transit_cv=0.5)
    given = ask(1, "mean_time", N=2, tau=3, transit=stats.gamma(4, scale=100))
    assert given.mean_time.item() == named.mean_time.item()
    # At N = 2 the mean is t̂(1 + 1/P(gap < stay)), and these stays last 1.5 and 4.5.
    measured = ask(1, "mean_time", N=2, tau=3, transit=[10, 30])
    overlap = 1 - (math.exp(-1.5) + math.exp(-4.5)) / 2
    assert measured.mean_time.item() == pytest.approx(1 + 1 / overlap, rel=1e-12)


@pytest.mark.parametrize(
    ("transit", "cause"),
    [(stats.lomax(0.5), "infinite mean"), ([1, -1], "stay"), (3.0, "length of a stay is tau")],
)
def test_bad_stays_name_their_cause(transit, cause):
    with pytest.raises(blockage.InputError, match=cause):
        blockage.Channel(entries=blockage.Exponential(1), transit=transit)
