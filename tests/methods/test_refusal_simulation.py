"""Simulation of refusal, sources and slots, against formulas and a plain event queue."""

import itertools
import random
import shlex
from fractions import Fraction

import numpy as np
import plain_events
import pytest
from helpers import SIGMAS, assert_agree, reference_rows, strict_json
from related_helpers import MEANS, ask
from scipy.integrate import quad

import blockage
from blockage import Empirical, Gamma, Geometric, Pareto

pytestmark = pytest.mark.slow

SHARES = ["refused_share", "full_share", "throughput"]


@pytest.mark.parametrize(
    "row",
    [row for row in reference_rows("refusals.csv") if float(row["value"]) > 0.01],
    ids=lambda row: f"{row['quantity']} {row['options']}",
)
def test_reference_values(row):
    name, options = row["quantity"], ["--method", "simulation", "--precision", "0.002"]
    found = strict_json("solve", *shlex.split(row["options"]), "--observable", name, *options)
    value, error = (np.ravel(found[key])[0] for key in (name, f"{name}_error"))
    truth = float(row["value"])
    assert error <= 0.0025 * truth
    assert abs(value - truth) <= SIGMAS * error + truth * float(row["relative_tolerance"])


@pytest.mark.parametrize(
    ("entries", "system"),
    [
        (40, {"N": 38, "when_full": "refuse", "transit": "lognormal", "transit_cv": 2}),
        (90, {"N": 38, "when_full": "refuse_and_count", "sources": 60, "transit": "exponential"}),
        (90, {"N": 38, "when_full": "refuse", "sources": 60}),
        (3, {"N": 4, "when_full": "refuse_and_count", "schedule": "2=2,3=0.2,1=0"}),
        (Geometric(6, 0.4), {"N": 4, "when_full": "refuse_and_count"}),
        (Geometric(6, 0.4), {"N": 2, "when_full": "refuse"}),
    ],
)
def test_shares_agree_with_the_formulas(entries, system):
    computed = ask(entries, SHARES, **system)
    sampled = ask(entries, SHARES, method="simulation", precision=0.002, **system)
    for name in SHARES:
        assert_agree(computed, sampled, name, SIGMAS, within=0.005)


def test_entries_are_refused_even_if_the_mean_gap_is_infinite():
    law = Pareto(3, 0.7)
    found = ask(law, SHARES, method="simulation", N=2, when_full="refuse", transit="exponential")
    # An entry is refused if an exponential stay outlasts the gap before it.
    outlasts = quad(lambda t: law.cdf(t) * np.exp(-t), 0, 50)[0]
    assert abs(found.refused_share.item() - outlasts) < SIGMAS * found.refused_share_error.item()
    assert found.throughput.item() == found.full_share.item() == 0


@pytest.mark.parametrize("when_full", ["refuse", "refuse_and_count"])
@pytest.mark.parametrize("stays", [[1], [Fraction(1, 2), Fraction(3, 2)]])
def test_ties_sources_and_a_schedule_against_the_event_queue(when_full, stays):
    rng, gaps = random.Random(1), [0, Fraction(1, 4), Fraction(1, 2)]
    system, span = {"when_full": when_full, "sources": 5}, 1500
    shares = []
    for _ in range(12):
        history = plain_events.run(
            rng,
            3,
            lambda: rng.choice(gaps),
            span,
            lambda: rng.choice(stays),
            [(2, 1), (1, 2)],
            **system,
        )
        counted = len(history.entries) - len(history.ignored)
        steps = itertools.pairwise(history.counts)
        full = sum(end - start for (start, _), (end, count) in steps if count >= 2)
        refused = len(history.refusals)
        shares.append([refused / counted, float(full) / span, (counted - refused) / span])
    law, transit = Empirical([float(gap) for gap in gaps]), [float(stay) for stay in stays]
    options = {"N": 3, "schedule": "2=1,1=2", "transit": transit} | system
    found = ask(law, SHARES, method="simulation", precision=0.001, **options)
    errors = np.std(shares, axis=0, ddof=1) / np.sqrt(len(shares))
    for name, mean, error in zip(SHARES, np.mean(shares, axis=0), errors, strict=True):
        assert found[name].item() == pytest.approx(mean, abs=SIGMAS * error)
        assert error < 0.01 * mean


@pytest.mark.parametrize(
    ("entries", "names", "system"),
    [
        (60, MEANS, {"N": 25, "sources": 30, "transit": "exponential"}),
        (2, ["blocked", "exited"], {"N": 3, "sources": 3, "transit": "exponential"}),
        (2, ["throughput", "availability"], {"N": 2, "sources": 3, "reopen_after": 1}),
        (Geometric(5, 0.3), [*MEANS, "blocked"], {"N": 4}),
        (Geometric(5, 0.3), MEANS, {"N": 4, "transit": "exponential"}),
    ],
)
def test_blockage_agrees_with_the_formulas(entries, names, system):
    computed = ask(entries, names, [2, 7], **system)
    sampled = ask(entries, names, [2, 7], "simulation", precision=0.003, **system)
    for name in names:
        assert_agree(computed, sampled, name, SIGMAS, within=0.01)


def test_rare_blockage_in_slots():
    names, law = [*MEANS, "blocked"], Geometric(10, 0.02)
    sampled = ask(law, names, [3, 1000], "rare_event", N=7)
    for name in names:
        assert_agree(ask(law, names, [3, 1000], N=7), sampled, name, SIGMAS, within=0.05)


def test_very_many_sources_give_the_plain_channel():
    sampled = ask(Gamma(3, 2), MEANS, method="simulation", precision=0.003, N=4, sources=10**9)
    plain = ask(Gamma(3, 2), MEANS, method="numerical", N=4)
    for name in MEANS:
        assert_agree(plain, sampled, name, SIGMAS, within=0.01)


@pytest.mark.slow
def test_a_share_from_a_few_bursts_of_refusals_has_an_honest_error():
    channel = blockage.Channel(N=67, entries=blockage.Exponential(36.3), when_full="refuse")
    truth = blockage.solve(channel, "throughput", method="exact").throughput.item()
    found = [
        blockage.solve(channel, "throughput", method="simulation", seed=seed, precision=2e-6)
        for seed in range(40)
    ]
    misses = [abs(one.throughput.item() - truth) / one.throughput_error.item() for one in found]
    assert max(misses) < 4
