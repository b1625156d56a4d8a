import numpy as np
import pytest
from helpers import solve, thorough

import blockage
from blockage import Empirical, Exponential, Gamma, InputError
from blockage.methods.core.estimate import Status
from blockage.methods.sampling.settings import Execution, Sampling
from blockage.questions import size_by_model
from blockage.questions.sizing import size_at, size_cost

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
    with pytest.warns(blockage.BlockageWarning, match="a (lower|higher) rate is.*one crossing"):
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


def test_a_law_is_named_as_for_solve():
    question = {"risk": 0.1, "at": 5, "N": 2, "tau": 1}
    named = blockage.size(**question, distribution="gamma", alpha=2, normalise=True)
    assert named == blockage.size(**question, entries=Gamma(1, 2, normalise=True))
    for keys, cause in [
        ({"distribution": "gamma", "alpha": 2, "entries": Gamma(1, 2)}, "not both"),
        ({"distribution": "gamma", "alpha": 2, "data": [0, 1, 3]}, "not both"),
        ({"alpha": 2}, "no shape"),
        ({"distributon": "gamma"}, "did you mean 'distribution'"),
    ]:
        with pytest.raises(InputError, match=cause):
            blockage.size(**question, **keys)


def on_a_map(find, goal, method="auto", seed=0, **keys):
    channel = blockage.Channel(**{"N": 4, "entries": Exponential(1)} | keys)
    how = {"method": method, "sampling": Sampling(seed)}
    assert size_cost(channel, find, **goal, **how) >= 0
    return size_at(channel, find, **goal, **how, execution=Execution())


@pytest.mark.slow
@pytest.mark.parametrize(("N", "rate"), [(3, 0.7245), (4, 1.428)])
def test_safe_rates_that_brute_force_confirms(N, rate):
    found = on_a_map("rate", {"risk": 0.1, "at": 50}, N=N, entries=Gamma(1, 2))
    assert found.value == pytest.approx(rate, rel=5e-4) and found.algorithms


@pytest.mark.parametrize(
    ("find", "goal", "placeholder"),
    [
        ("N", {"risk": 0.01, "at": 30}, {"N": 77}),
        ("rate", {"risk": 0.01, "at": 30}, {"entries": Exponential(0.37)}),
        ("tau", {"refused": 0.01}, {"tau": 7.3}),
        ("channels", {"risk": 0.01, "at": 30}, {"channels": 5}),
    ],
)
def test_a_point_of_a_map_is_what_size_finds_whatever_its_placeholder(find, goal, placeholder):
    given = {"N": 4, "rate": 1, "tau": 1}
    given.pop(find, None)
    expected = getattr(blockage.size(**goal, **given, routing="any"), find)
    for keys in ({}, placeholder):
        found = on_a_map(find, goal, routing="any", **keys)
        assert (found.value, found.status) == (expected, Status.OK)
        assert found.error <= (1e-8 if isinstance(expected, float) else 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("find", "goal"),
    [("rate", {"risk": 0.2, "at": 10}), ("tau", {"refused": 0.1}), ("t", {"risk": 0.9})],
)
def test_the_error_of_a_sampled_point_covers_the_exact_value(find, goal):
    exact = on_a_map(find, goal).value
    sampled = [on_a_map(find, goal, "simulation", seed) for seed in range(10)]
    misses = np.array([abs(found.value - exact) / found.error for found in sampled])
    assert 0.3 < np.median(misses) < 1 and misses.max() < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("find", "N", "alpha"), [("rate", 3, 0.5), thorough("rate", 4, 3), ("tau", 3, 2)]
)
def test_the_points_of_a_map_are_safe_and_within_their_errors_in_any_order(find, N, alpha):
    def on_map(risk):
        return on_a_map(find, {"risk": risk, "at": 300}, N=N, entries=Gamma(0.3, alpha))

    def chance(value):
        rate, tau = (value, 1) if find == "rate" else (0.3, value)
        return solve(N, Gamma(rate, alpha), "blocked", [300], tau=tau).blocked.item()

    found = {risk: on_map(risk) for risk in (1e-4, 0.02, 0.4)}
    for risk, one in found.items():
        assert chance(float(one.value)) <= risk < chance(float(one.value + one.error))
        assert one.error < 0.005 * one.value
    size_by_model._shared_trial.cache_clear()
    assert on_map(0.4).value == found[0.4].value


def test_a_quantile_of_a_blocking_time_on_a_grid():
    """With an entry in half of the slots, the first two in a row end in slot 2, 3, 4…"""
    law = blockage.Geometric(1, 0.5)
    found = on_a_map("t", {"risk": 0.45}, N=2, tau=1.5, entries=law)  # 3/8 by 3, and 1/2 by 4
    assert abs(found.value - 4) <= found.error + 1e-8 < 1e-3


def test_a_count_too_close_to_call_has_an_error():
    at_4 = solve(4, Exponential(1), "blocked", 10).blocked.item()
    found = on_a_map("N", {"risk": at_4, "at": 10}, "simulation")
    assert found.value in (4, 5) and found.error == 1 and "too close" in found.note


@pytest.mark.parametrize(
    ("find", "goal", "keys", "status"),
    [
        ("tau", {"risk": 0.5, "at": 1}, {}, Status.OUT_OF_RANGE),
        ("t", {"risk": 0.5}, {"sources": 2}, Status.NOT_APPLICABLE),
        ("rate", {"refused": 0.1}, {"channels": 2}, Status.NOT_APPLICABLE),
        (
            "N",
            {"risk": 0.1, "at": 9},
            {"method": "exact", "entries": Gamma(3, 2)},
            Status.NOT_APPLICABLE,
        ),
    ],
)
def test_a_point_with_no_answer_is_flagged(find, goal, keys, status):
    found = on_a_map(find, goal, **keys)
    assert found.status == status and found.note and not found.has_value


def test_both_rates_of_engsets_sources():
    """Each of M sources offers a/(1 + a(1 − B)) erlangs, if it offers a while it is idle."""
    found = blockage.size(refused=0.01, rate=20, tau=1, sources=20)
    assert found.offered_rate == pytest.approx(20 / (2 - found.refused_share))
