"""Two streams that meet."""

import math

import numpy as np
import pytest
from helpers import SIGMAS, assert_agree
from related_helpers import CURVES, MEANS, ask, assert_covers, reason

import blockage

RATES = [(1, 0.4), (1e-20, 1e-30), (300, 1e-3), (5, 5.01), (3, 2.9)]


@pytest.mark.parametrize(("a", "b"), RATES)
def test_before_any_exit_it_blocks_once_both_streams_have_entered(a, b):
    t = np.array([1e-12, 0.1, 0.9])
    found = ask(a, ["blocked", "survival"], t, counter_rate=b)
    assert_covers(found, "blocked", np.expm1(-a * t) * np.expm1(-b * t), 1e-8)
    assert_covers(found, "survival", np.exp(-a * t) - np.exp(-b * t) * np.expm1(-a * t), 1e-8)


@pytest.mark.parametrize(("a", "b"), RATES)
def test_the_curves_add_up_to_the_closed_forms(a, b):
    scalars = ask(a, [*MEANS, "decay_rate"], counter_rate=b)
    mean, decay = scalars.mean_time.item(), scalars.decay_rate.item()
    edges = np.union1d(np.linspace(0, 24, 97), np.geomspace(1e-3, 50 * max(mean, 1), 250))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    t = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    weights = np.outer(np.diff(edges), weights / 2).ravel()
    found = ask(a, CURVES, t, counter_rate=b)
    areas = {name: weights @ found[name].values for name in CURVES}
    exits = scalars.mean_exits.item()
    assert [areas["survival"], areas["blocking_density"]] == pytest.approx([mean, 1], rel=1e-9)
    assert [areas["flux"], found.exited[-1]] == pytest.approx([exits, exits], rel=1e-9)
    assert found.survival.values + found.blocked.values == pytest.approx(1, abs=1e-10)
    # Streams that are both dense have two decay rates close together.
    hazard = (found.blocking_density[-1] / found.survival[-1]).item()
    assert hazard == pytest.approx(decay, rel=1e-9 if min(a, b) < 1 else 1e-2)


@pytest.mark.parametrize("N", [None, 3])
def test_the_streams_can_be_exchanged(N):
    system = {"N": N, "transit": "exponential" if N else "fixed"}
    one, other = (
        ask(a, MEANS + CURVES, [0.5, 2.5], counter_rate=b, **system)
        for a, b in ((2, 0.3), (0.3, 2))
    )
    for name in MEANS + CURVES:
        assert_covers(one, name, other[name], 1e-8)


def test_equal_streams_meet_soonest():
    split = [ask(a, "mean_time", counter_rate=2 - a).mean_time.item() for a in (0.9, 1, 1.1)]
    assert split[1] == pytest.approx((1 + 2 / -math.expm1(-2)) / 2, rel=1e-14)
    assert split[0] == pytest.approx(split[2], rel=1e-14)
    assert split[1] < split[0]


@pytest.mark.parametrize(("a", "b"), [(1, 0.4), (1e-9, 1e-12), (20, 1e-4)])
def test_busy_periods_agree_with_the_chain_and_with_a_fixed_stay(a, b):
    busy = ask(a, MEANS, counter_rate=b, N=90, transit="exponential")
    # A schedule sends it to the chain, and this one changes nothing.
    schedule = blockage.Schedule([1, 1], [1, 1 + 1e-14])
    chain = ask(a, MEANS, counter_rate=b, N=90, transit="exponential", schedule=schedule)
    narrow = ask(a, MEANS, counter_rate=b, transit="lognormal", transit_cv=1e-6)
    fixed = ask(a, MEANS, counter_rate=b)
    for name in MEANS:
        assert busy[name].item() == pytest.approx(chain[name].item(), rel=1e-11)
        assert narrow[name].item() == pytest.approx(fixed[name].item(), rel=1e-9)


def test_a_limit_that_hardly_matters_is_in_the_error():
    system = {"counter_rate": 0.4, "N": 14, "transit": "exponential"}
    found = ask(1, MEANS, **system)
    chain = ask(1, MEANS, schedule=blockage.Schedule([1, 1], [1, 1 + 1e-14]), **system)
    for name in MEANS:
        assert found[name].item() - chain[name].item() > chain[f"{name}_error"].item()
        assert_covers(found, name, chain[name], 1e-6)


def test_a_limit_that_matters_is_refused_unless_it_is_two():
    assert "too large to matter" in reason(1, "mean_time", counter_rate=0.4, N=5)
    assert "Poisson" in reason(blockage.Uniform(rate=1), "mean_time", counter_rate=0.4)
    found = ask(1, "mean_time", counter_rate=0.5, N=2)
    assert_covers(found, "mean_time", (1 - 1 / math.expm1(-1.5)) / 1.5, 1e-13)


@pytest.mark.slow
def test_many_measured_gaps_meet_at_the_long_run_rate():
    law = blockage.Empirical(np.random.default_rng(0).gamma(1.5, size=2000), rate=4e-4)
    rare, plain = (
        ask(law, "mean_time", method=method, precision=0.01, counter_rate=2e-4)
        for method in ("rare_event", "simulation")
    )
    assert_agree(rare, plain, "mean_time", SIGMAS, within=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.15, 0.4, 0.99])
def test_streams_of_a_timer_with_some_long_gaps_meet_because_they_start_in_step(share):
    rng = np.random.default_rng(0)
    on_time = rng.normal(1, 0.002, 2000)
    gaps = np.where(rng.random(2000) < share, on_time, rng.exponential(5, 2000))
    law = blockage.Empirical(gaps, rate=0.005)
    rare, plain = (
        ask(law, "mean_time", method=method, precision=0.01, counter_rate=0.005)
        for method in ("rare_event", "simulation")
    )
    gap = abs(rare.mean_time - plain.mean_time).item()
    assert math.isnan(gap) == (share > 0.2)
    assert not gap > rare.mean_time_error.item() + SIGMAS * plain.mean_time_error.item()
