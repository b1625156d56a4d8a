"""`blockage.scan` and `blockage scan`."""

import datetime
import gzip
import warnings

import numpy as np
import pandas as pd
import pint
import pytest
from helpers import ROOT, call, strict_json

import blockage
from blockage import BlockageWarning, InputError, scan

INPUTS = ROOT / "tests/data/inputs"
# The four from 7 span exactly 0.8, which is a tie.
SECONDS = [7.8, 0, 7, 7.1, 7.7, 30]
START = datetime.datetime(2024, 2, 3, 10)
DATES = [START + datetime.timedelta(seconds=second) for second in SECONDS]
SEVENTH = START + datetime.timedelta(seconds=7)
FORMS = {
    "numbers": (lambda: SECONDS, 0.8, 7),
    "short floats": (lambda: np.array(SECONDS, np.float32), 0.8, 7),
    "epoch": (lambda: pd.Series(SECONDS) + 1.7e9, 0.8, 1.7e9 + 7),
    "nanoseconds": (lambda: [10**18 + round(s * 10) for s in SECONDS], 8, 1e18 + 70),
    "datetimes": (lambda: DATES, datetime.timedelta(seconds=0.8), SEVENTH),
    "datetime64": (lambda: np.array(DATES, "M8[ms]"), "800ms", SEVENTH),
    "zones": (
        lambda: pd.Series(DATES).dt.tz_localize("UTC"),
        0.8,
        SEVENTH.replace(tzinfo=datetime.UTC),
    ),
    "differences": (lambda: pd.to_timedelta(np.array(SECONDS), "s").round("ms"), "0.8s", 7),
    "pint": (lambda: pint.Quantity(np.array(SECONDS) * 1000, "ms"), "0.8s", 7),
    "texts": (lambda: (f"{second}s" for second in SECONDS), "0.8s", 7),
}


@pytest.mark.parametrize(
    "form",
    [pytest.param(form, marks=pytest.mark.slow) if form == "pint" else form for form in FORMS],
)
def test_times_of_every_kind(form):
    times, tau, start = FORMS[form]
    found = scan(times(), tau=tau, N=3)
    assert (found.events, found.fullest, found.fullest_at, found.blocks) == (6, 3, start, 1)
    assert found.chance == scan(tau=0.8, events=6, N=3, t=30).chance


def test_groups_are_scanned_as_if_alone():
    rng = np.random.default_rng(0)
    times, names = rng.integers(0, 900, 300) / 10, rng.choice(list("aaaabbcd"), 300)
    groups = scan(times, tau=1.5, N=3, by=names).groups
    assert [group.name for group in groups][:2] == ["a", "b"]
    for group in groups:
        own = np.sort(times[names == group.name])
        alone = scan(own, tau=1.5)
        assert (group.events, group.fullest) == (len(own), alone.fullest)
        assert group.fullest_at == alone.fullest_at
        assert group.blocks == blockage.replay(np.diff(own).round(1), 3, 1.5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"tau": 1}, "give times"),
        ({"times": [1, 2]}, "give tau"),
        ({"times": [1, 2], "tau": "1s"}, "unit"),
        ({"times": [1, np.nan], "tau": 1}, "time 2 is missing"),
        ({"times": [START, None], "tau": 1}, "time 2 is missing"),
        ({"times": [START, START.replace(tzinfo=datetime.UTC)], "tau": 1}, "zone"),
        ({"times": [[1, 2], [3, 4]], "tau": 1}, "flat"),
        ({"times": [], "tau": 1}, "no times"),
        ({"times": "access.log", "tau": 1}, "no such file"),
        ({"times": [1, 9], "tau": 1, "t": 5}, "cannot lie within"),
        ({"times": [1, 9], "tau": 1, "by": ["a"]}, "a name for each"),
        ({"events": 5, "tau": 1, "t": 5}, "needs N"),
        ({"events": 5.5, "tau": 1, "t": 5, "N": 2}, "whole"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(InputError, match=cause):
        scan(**arguments)


def test_a_window_finer_than_the_clock_is_doubted():
    with pytest.warns(BlockageWarning, match="rounded"):
        assert scan([1, 1, 2, 5], tau=0.1).fullest == 2


def test_the_chance_from_the_command_line():
    found = strict_json("scan", "--tau", "3min", "--events", 5, "-N", 2, "--at", "1h")
    assert (found["chance"], found["method"]) == (pytest.approx(0.67232), "exact")


def test_an_access_log_by_client():
    found = strict_json(
        "scan", "--tau", "5s", "--data", INPUTS / "access.log", "--by", "client", "-N", 2
    )
    assert (found["events"], found["fullest"], found["blocks"]) == (5, 3, 1)
    assert [tuple(group.values()) for group in found["groups"]] == [
        ("192.0.2.1", 3, 3, "2024-02-03T10:00:01+00:00", 1, 2, 2 / 3),
        ("192.0.2.7", 2, 1, "2024-02-03T10:00:09+00:00", 0, 0, 0),
    ]


def test_a_record_of_gaps_has_an_event_before_the_first():
    found = strict_json("scan", "--tau", 1, "--data", INPUTS / "bursty_gaps.csv")
    assert (found["events"], found["fullest"]) == (448, 141)


def test_names_stay_text_and_come_through_a_packed_pipe():
    table = 'epoch,who\n1700000000000,007\n1700000000000,"\x1b[2J\nx"\n1700000000000,007\n'
    arguments = ["scan", "--tau", "1s", "--data", "-", "--by", "who"]
    done = call(*arguments, stdin=gzip.compress(table.encode()))
    assert "taken as ms since 1970" in done.stderr
    assert [line.split()[0] for line in done.stdout.splitlines()[-2:]] == ["007", r"\x1b[2J\nx"]


def test_a_file_is_read_with_the_keywords_of_read_events(tmp_path):
    rows = [
        f"2025-03-04 10:0{minute}:00,{status},3" for minute in range(6) for status in (200, 500)
    ]
    (file := tmp_path / "log.csv").write_text("\n".join(["time,status,calls", *rows]))
    how = {"tau": "1min", "where": "status=200", "count": "calls", "time_zone": "Europe/Paris"}
    with warnings.catch_warnings(action="ignore", category=blockage.BlockageWarning):
        found, sized = blockage.scan(file, **how), blockage.size(refused=0.1, data=file, **how)
    assert (found.events, found.fullest_at.hour) == (18, 9) and sized.allowed == found.fullest


@pytest.mark.parametrize("seed", range(3))
def test_the_figure_shows_the_most_inside_any_group_in_each_bin(seed):
    rng = np.random.default_rng(seed)
    times, stays = np.sort(rng.random(60)), rng.exponential(0.05, 60)
    times -= times[0]
    names, weights = rng.integers(0, 3, 60), rng.integers(1, 5, 60)
    figure = blockage.plot(scan(times, stay=stays, by=names, weight=weights))
    most, edges, _ = figure.axes[0].patches[0].get_data()

    def inside(moment):
        present = (times <= moment) & (moment < times + stays)
        return np.bincount(names, weights * present).max()

    for height, start, end in zip(most, edges, edges[1:], strict=False):
        assert height == max(map(inside, [start, *times[(start <= times) & (times < end)]]))
