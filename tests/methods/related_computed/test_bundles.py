"""Bundles whose channels are independent."""

import math

import mpmath as mp
import numpy as np
import pytest
from related_helpers import CURVES, MEANS, ask, assert_covers, reason

import blockage

PAIRS = {"N": 2, "transit": "exponential", "routing": "any"}


def pair_survival(rate):
    """Of one channel with N = 2 and exponential stays: two weights and their rates."""
    middle = rate + mp.mpf(1) / 2
    fast = middle + mp.sqrt(rate + mp.mpf(1) / 4)
    slow = rate**2 / fast
    return (fast / (fast - slow), slow), (-slow / (fast - slow), fast)


@pytest.mark.parametrize(("rate", "channels"), [(3, 2), (1e-9, 7), (1e6, 20)])
def test_the_mean_time_of_the_last_blockage(rate, channels):
    with mp.workdps(100):
        (a, slow), (b, fast) = pair_survival(mp.mpf(rate) / channels)
        truth = -sum(
            (-1) ** k
            * math.comb(channels, k)
            * math.comb(k, j)
            * a**j
            * b ** (k - j)
            / (j * slow + (k - j) * fast)
            for k in range(1, channels + 1)
            for j in range(k + 1)
        )
    assert_covers(ask(rate, "mean_time", channels=channels, **PAIRS), "mean_time", truth, 1e-8)


@pytest.mark.parametrize(("channels", "t"), [(3, [1e-9, 2, 500]), (100_000, [20, 40, 500])])
def test_curves_keep_their_digits_in_both_tails(channels, t):
    found = ask(channels, [*CURVES, "open_fraction", "decay_rate"], t, channels=channels, **PAIRS)
    with mp.workdps(150):
        terms = pair_survival(mp.mpf(1))
        one = np.array([sum(a * mp.exp(-r * time) for a, r in terms) for time in t])
        density = np.array([sum(a * r * mp.exp(-r * time) for a, r in terms) for time in t])
        assert_covers(found, "open_fraction", one, 1e-8)
        assert_covers(found, "blocked", (1 - one) ** channels, 1e-7)
        assert_covers(found, "survival", 1 - (1 - one) ** channels, 1e-7)
        last = channels * (1 - one) ** (channels - 1) * density
        assert_covers(found, "blocking_density", last, 1e-7)
        # With one particle inside, the rate of blocking is the rate of leaving.
        assert_covers(found, "flux", channels * density, 1e-7)
        assert_covers(found, "decay_rate", terms[0][1], 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "system", [{"N": 3}, {"N": 2, "schedule": "1.5=2,2.5=0.25"}, {"counter_rate": 2}]
)
def test_the_means_are_where_the_curves_lead(system):
    cells, (nodes, weights) = np.arange(0, 220, 0.5), np.polynomial.legendre.leggauss(6)
    t = np.add.outer(cells, (nodes + 1) / 4).ravel()
    found = ask(4, [*MEANS, "survival", "exited"], t, channels=4, routing="any", **system)
    area = np.tile(weights / 4, len(cells)) @ found.survival.values
    assert found.mean_time.item() == pytest.approx(area, rel=1e-9)
    assert found.mean_exits.item() == pytest.approx(found.exited.values[-1], rel=1e-9)


def test_rare_blockages_of_large_channels_come_a_harmonic_number_of_means_later():
    one = ask(4500, "mean_time", method="auto", N=5001).mean_time.item()
    found = ask(3 * 4500, "mean_time", N=5001, channels=3, routing="any")
    assert found.mean_time.item() == pytest.approx(one * (1 + 1 / 2 + 1 / 3), rel=1e-8)


def test_with_routing_open_the_first_stage_is_the_slowest():
    found = ask(2, ["decay_rate", "survival"], [600, 601], N=2, transit="exponential", channels=3)
    fall = math.log(found.survival[0] / found.survival[1])
    assert found.decay_rate.item() == pytest.approx(fall, rel=1e-10)


def test_rare_stages_of_an_open_bundle_are_exponential():
    # At so low a load a channel of N = 3 blocks at the rate x³/2.
    x, t = 1e-9, np.array([1e9, 1e28])
    first, second = 2 * (x / 2) ** 3 / 2, x**3 / 2
    found = ask(x, [*MEANS, "blocked", "open_fraction"], t, N=3, channels=2)
    time = 1 / first + 1 / second
    assert [found[name].item() for name in MEANS] == pytest.approx([time, x * time], rel=1e-8)
    both_open, one_open = np.exp(-first * t), (np.exp(-first * t) - np.exp(-second * t)) / 3
    blocked = [first * second * t[0] ** 2 / 2, 1 - both_open[1] - one_open[1]]
    assert found.blocked.values == pytest.approx(blocked, rel=1e-8, abs=0)
    assert found.open_fraction.values == pytest.approx(both_open + one_open / 2, rel=1e-8)
    assert np.all(found.blocked_error < 1e-8 * found.blocked)


def test_channels_that_reopen_add_their_throughputs():
    names, system = ["throughput", "availability", "open_fraction"], {"N": 2, "reopen_after": 1}
    one, all_five = (
        ask(1, names, 3, **system),
        ask(5, names, 3, channels=5, routing="any", **system),
    )
    for name, count in zip(names, (5, 1, 1), strict=True):
        assert_covers(all_five, name, count * one[name], 1e-5)


@pytest.mark.parametrize("routing", ["open", "any"])
def test_one_channel_is_the_plain_channel(routing):
    plain, bundle = ask(1, MEANS, N=3), ask(1, MEANS, N=3, channels=1, routing=routing)
    assert [bundle[name].item() for name in MEANS] == [plain[name].item() for name in MEANS]


def test_channels_that_depend_on_each_other_are_refused():
    bundle = {"N": 2, "channels": 2}
    assert "rare" in reason(1, "mean_time", **bundle)
    assert "exponential stays" in reason(1, "mean_time", schedule="1=1,1=2", **bundle)
    assert "Poisson" in reason(blockage.Uniform(rate=1), "blocked", 1, routing="any", **bundle)
    assert "may reopen before" in reason(1, "mean_time", routing="any", reopen_after=1, **bundle)
    assert "routing any" in reason(1, "throughput", reopen_after=1, **bundle)


def test_channels_share_the_counter_stream_too():
    system = {"rate": 0.9, "counter_rate": 0.6, "observables": "open_fraction", "t": 4}
    bundle = blockage.solve(**system, channels=3, routing="any", method="exact")
    alone = blockage.solve(**system | {"rate": 0.3, "counter_rate": 0.2}, method="exact")
    assert bundle.open_fraction.item() == pytest.approx(alone.open_fraction.item(), rel=1e-9)
