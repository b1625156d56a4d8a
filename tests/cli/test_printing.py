import math

import pytest
from helpers import call

import blockage
from blockage.cli.printing import with_interval
from blockage.model.quantities import Units


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((7.19661957, 6.5432, 7.9123), "7.2 (95% interval 6.5 to 8)"),
        ((7.19661957, 7.1543, 7.2391), "7.2 (95% interval 7.15 to 7.24)"),
        ((23456.7, 10234.5, 51234.5), "23000 (95% interval 10000 to 52000)"),
        ((0.999912, 0.99971, 0.999974), "0.99991 (95% interval 0.99971 to 0.99998)"),
        ((1.234e-12, 1.1e-15, 3.21e-9), "1.2e-12 (95% interval 1.1e-15 to 3.3e-09)"),
        ((0.998712, math.nan, math.nan), "0.9987 (95% interval unknown)"),
        ((math.inf, math.nan, math.nan), "inf (95% interval unknown)"),
        ((0.0, 0.0, 0.0), "0 (95% interval 0 to 0)"),
    ],
)
def test_an_interval_is_rounded_outwards_to_the_digits_it_supports(numbers, text):
    assert with_interval(*numbers, 0, Units(False)) == text


def test_an_interval_shares_the_unit_of_its_value():
    assert with_interval(7200, 5000, 9000, 1, Units(True)) == "2 h (95% interval 1.3 to 2.5 h)"


@pytest.mark.parametrize(
    ("question", "answer"),
    [
        ("-N 4 --rate 20khz --tau 100ns --observable decay_rate", "e-05 ± "),
        ("--allowed 1 --rate 5khz --tau 100us --when-full refuse --observable throughput", " kHz "),
        ("-N 3 --rate 100rps --tau 1ms --reopen-after 1s --observable throughput", " rps "),
        ("-N 3 --rate 1/w --tau 300s --at 1w --observable blocked", "tau = 300 s"),
    ],
)
def test_answers_come_in_the_units_of_the_question(question, answer):
    assert answer in call("solve", *question.split()).stdout


def test_solve_takes_a_channels_keys_and_a_range_of_times():
    channel = blockage.Channel(N=3, tau=2, entries=blockage.Gamma(1, 2))
    keys = {"allowed": 2, "tau": 2, "rate": 1, "distribution": "gamma", "alpha": 2}
    expected = blockage.solve(channel, "blocked", [0, 1, 2])
    for t in ("0:2:3", {"from": 0, "to": 2, "points": 3}):
        assert blockage.solve(observables="blocked", t=t, **keys).equals(expected)
