import numpy as np
import pytest
from helpers import solve

import blockage
from blockage import Empirical, Exponential, Gamma, InputError

MEASURED = Empirical(np.random.default_rng(1).gamma(1.5, 0.6, 2000).round(2))


def blocked(N, law, tau=1.0):
    return solve(N, law, "blocked", [500], tau=tau, seed=99).blocked.item()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::blockage.BlockageWarning")
@pytest.mark.parametrize("law", [Exponential(3), Gamma(5, 2), MEASURED, Exponential(400)], ids=repr)
@pytest.mark.parametrize("risk", [0.05, 1e-9])
def test_the_smallest_N(law, risk):
    found = blockage.size(risk, 500, tau=1, entries=law)
    assert found.blocked <= risk
    assert blocked(found.N, law) <= risk < blocked(found.N - 1, law)


@pytest.mark.slow
def test_the_largest_rate_and_the_longest_tau():
    rate = blockage.size(0.01, 500, N=6, tau=1).rate
    assert blocked(6, Exponential(rate)) <= 0.01 < blocked(6, Exponential(rate * (1 + 1e-8)))
    tau = blockage.size(0.01, 500, N=9, entries=Gamma(2, 2)).tau
    assert blocked(9, Gamma(2, 2), 0.995 * tau) <= 0.01 < blocked(9, Gamma(2, 2), 1.01 * tau)


@pytest.mark.parametrize(
    ("rate", "at", "N"), [(100, 10, 141), (4500, 24, None), (990000, 3600, None)]
)
def test_large_limits(rate, at, N):
    found = blockage.size(0.01, at, rate=rate, tau=1)
    chance = [solve(n, Exponential(rate), "blocked", at).blocked for n in (found.N, found.N - 1)]
    assert chance[0] <= 0.01 < chance[1] and N in (None, found.N)
    # Asked the other way round, the rate lies between those of N and N + 1.
    rates = [blockage.size(0.01, at, N=n, tau=1).rate for n in (found.N - 1, found.N)]
    assert rates[0] < rate <= rates[1]


@pytest.mark.slow
def test_the_fewest_channels():
    found = blockage.size(1e-4, 20, N=3, rate=6, tau=1, routing="any")
    # They are independent, each with its share of the entries.
    chance = [
        solve(3, Exponential(6 / M), "blocked", 20).blocked.item() ** M
        for M in (found.channels, found.channels - 1)
    ]
    assert chance[0] <= 1e-4 < chance[1] and found.blocked == pytest.approx(chance[0])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"risk": 0.1, "N": 3}, "exactly two"),
        ({"risk": 0.1, "N": 3, "rate": 1, "tau": 1, "channels": 2}, "exactly two"),
        ({"risk": 1.5, "N": 3, "rate": 1}, "risk must"),
        ({"risk": 0.5, "N": 30, "rate": 0.01}, "every tau"),
        ({"risk": 0.1, "rate": 997000, "tau": 1}, "even N = 1,000,000, which is the limit"),
    ],
)
def test_questions_without_an_answer(given, cause):
    with pytest.raises(InputError, match=cause):
        blockage.size(at=100, **given)


def test_erlangs_tables():
    assert blockage.size(refused=0.01, rate=10, tau=1).allowed == 18
    assert blockage.size(refused="1%", allowed=15, tau=1).rate == pytest.approx(8.108, abs=5e-4)
    assert blockage.size(refused=0.01, allowed=15, rate=2).tau == pytest.approx(4.054, abs=5e-4)


def test_the_time_by_which_a_risk_is_reached():
    found = blockage.size(0.5, N=3, rate=0.4, tau=1)
    assert solve(3, Exponential(0.4), "blocked", found.t).blocked.item() == pytest.approx(0.5)
    with pytest.raises(InputError, match="never blocks"):
        blockage.size(0.5, N=3, rate=1, tau=1, sources=2)


@pytest.mark.slow
def test_a_risk_that_does_not_rise_with_the_rate_is_pointed_out():
    with pytest.warns(blockage.BlockageWarning, match="a lower rate is not safe"):
        blockage.size(
            0.2, 12, tau=1, counter_rate=0.1, N=10**6, entries=blockage.Lognormal(1, 0.05)
        )


@pytest.mark.slow
def test_rough_trials_that_mislead_do_not_decide_the_count():
    """The goal lies 6% from the chance at N = 60, which is within the error of a rough trial."""
    question = {"entries": Exponential(35), "tau": 1}
    at_60 = blockage.solve(N=60, observables="blocked", t=20, **question).blocked.item()
    for seed in range(6):
        sampled = {"method": "rare_event", "precision": 0.01, "seed": seed}
        above, below = (blockage.size(at_60 * f, 20, **question, **sampled) for f in (1.06, 0.94))
        assert (above.N, below.N) == (60, 61)
    alone = blockage.solve(N=60, observables="blocked", t=20, **question, **sampled)
    assert above.blocked == alone.blocked.item()
