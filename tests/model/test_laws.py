import math

import numpy as np
import pytest
from scipy import stats

import blockage
from blockage import (
    Channel,
    Empirical,
    Exponential,
    Gamma,
    InputError,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)
from blockage.model.distributions import parametric
from blockage.model.parameters import PARAMETERS, SHAPED_LAWS

PAIRS = [
    (Exponential(2), stats.expon(scale=0.5)),
    (Gamma(2, 2.5), stats.gamma(2.5, scale=0.5)),
    (Weibull(2, 0.7), stats.weibull_min(0.7, scale=0.5)),
    (Lognormal(2, 0.8), stats.lognorm(0.8, scale=0.5)),
    (Pareto(2, 3), stats.lomax(3, scale=0.5)),
    (Uniform(2), stats.uniform(scale=0.5)),
]


@pytest.mark.parametrize(("law", "outside"), PAIRS)
def test_laws_match_scipy(law, outside):
    t, p = np.array([1e-9, 0.01, 0.3, 2, 15]), np.array([1e-12, 0.3, 0.999])
    for name in ("cdf", "sf", "pdf"):
        np.testing.assert_allclose(getattr(law, name)(t), getattr(outside, name)(t), rtol=1e-12)
    np.testing.assert_allclose(law.quantile(p), outside.ppf(p), rtol=1e-10)
    assert law.mean == pytest.approx(outside.mean(), rel=1e-14)
    if law.onset:
        power, log_weight = law.onset
        assert outside.cdf(1e-13) / (2e-13) ** power == pytest.approx(
            math.exp(log_weight), rel=1e-6
        )


@pytest.mark.parametrize("kind", [Gamma, Weibull, Lognormal, Pareto])
def test_normalise_gives_mean_gap_one_over_rate(kind):
    assert kind(4, 1.7, normalise=True).mean == pytest.approx(0.25, rel=1e-15)
    assert Uniform(4, normalise=True).largest == 0.5


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Channel(N=1, entries=Exponential(1)), "N must"),
        (lambda: Channel(N=2.5, entries=Exponential(1)), "N must"),
        (lambda: Channel(N=True, entries=Exponential(1)), "N must"),
        (lambda: Channel(N=3, tau=0, entries=Exponential(1)), "tau must"),
        (lambda: Channel(N=3, entries="poisson"), "gap law"),
        (lambda: Exponential(-1), "rate must"),
        (lambda: Exponential(math.nan), "rate must"),
        (lambda: Gamma(1, 0), "alpha must"),
        (lambda: Pareto(1, 1, normalise=True), "infinite mean"),
        (lambda: Lognormal(1, 50), "range of a float"),
        (lambda: Empirical([]), "at least one"),
        (lambda: Empirical([1, -2]), "gap 2"),
        (lambda: Empirical([0, 0]), "zero"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_rounding_noise_does_not_make_a_new_point():
    assert Channel(N=3.0, tau=0.1 + 0.2, entries=Gamma(1, 2)) == Channel(
        N=3, tau=0.3, entries=Gamma(1.0, 2.0)
    )
    assert Exponential(2 * math.log(2)).rate == 2 * math.log(2)


def test_measured_gaps_know_their_grid_and_are_rescaled_only_on_request():
    assert Empirical([0.5, 1.5, 0, 4]).step == 0.5
    assert Empirical([1 / 3, math.pi]).step is None
    assert Empirical([1, 3]).mean == 2
    assert Empirical([1, 3], rate=10).mean == pytest.approx(0.1)


def test_every_public_name_exists():
    assert all(getattr(blockage, name) for name in blockage.__all__)


def test_the_parameters_know_every_law_with_a_name_and_which_have_a_shape():
    assert {*PARAMETERS["distribution"].choices} == {*parametric.LAWS, "empirical"}
    assert {*SHAPED_LAWS} == {name for name, law in parametric.LAWS.items() if law.has_shape}
