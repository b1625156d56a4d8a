"""Which edits make another version, and which stored values count as corrected."""

from dataclasses import replace

import numpy as np
import pytest

from blockage import Channel, Empirical, Exponential, Gamma, Lognormal
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.request import Request
from blockage.study.store.corrections import why_wrong
from blockage.study.store.versions import current_version, is_edited, record_release


def edit(path):
    with path.open("a") as file:
        file.write("EDITED = True\n")


@pytest.mark.release
def test_the_code_is_recorded_as_a_release():
    """Or else it would use no value that a release has stored."""
    assert not is_edited(current_version()), "run `make release`"


@pytest.mark.parametrize(
    "file", ["methods/core/request.py", "model/distributions/parametric.py", "numerics/__init__.py"]
)
def test_edited_code_never_passes_for_a_release(source, file):
    released = current_version()
    edit(source / file)
    once = current_version()
    edit(source / file)
    assert once.startswith(f"{released}+") and current_version() not in (once, released)
    record_release(source)
    assert current_version() == str(int(released) + 1)


def test_code_that_gives_no_value_does_not_count(source):
    released = current_version()
    for name in ("figures/__init__.py", "cli/studies.py", "study/sweep.py", "methods/.#open.py"):
        edit(source / name)
    record_release(source)
    assert current_version() == released and not is_edited(released)


@pytest.mark.parametrize(
    "method, law, N, name, last_wrong",
    [
        ("exact", Exponential(1), 3, "survival", 0),
        ("exact", Exponential(2e4), 3, "survival", 2),
        ("exact", Lognormal(1, 0.01), 2, "survival", 3),
        ("exact", Lognormal(1, 0.01), 2, "mean_time", 0),
        ("numerical", Gamma(1, 2), 3, "blocked", 0),
        ("numerical", Lognormal(1, 0.01), 3, "blocked", 4),
        ("simulation", Exponential(90), 20, "mean_exits", 1),
        ("simulation", Exponential(90), 20, "mean_time", 0),
    ],
)
def test_a_value_is_wrong_only_before_its_correction(method, law, N, name, last_wrong):
    request = Request(Channel(N=N, entries=law), (name,), (2.0,)).only([name])
    found = Estimate.of(np.full(len(request.t) or (), 0.5), 0.001)
    wrong = [bool(why_wrong(revision, method, request, name, found)) for revision in range(1, 9)]
    assert wrong == [revision <= last_wrong for revision in range(1, 9)]


@pytest.mark.parametrize(
    "law, system, is_wrong",
    [
        (Exponential(1), {"channels": 2}, False),
        (Gamma(1, 2), {"channels": 2}, False),
        (Gamma(1, 0.5), {"channels": 2}, True),
        (Exponential(1), {"channels": 2, "routing": "any"}, True),
        (Gamma(1, 2), {"channels": 2, "reopen_after": 5}, True),
        (Gamma(1, 2), {"channels": 2, "reopen_after": 500}, False),
    ],
)
def test_rare_bundles_of_revision_8_are_wrong_only_where_stated(law, system, is_wrong):
    request = Request(Channel(N=3, entries=law, **system), ("blocked",), (100.0,))
    found = replace(Estimate.of(np.array([1e-9]), 1e-11), algorithms=("rare_stages",))
    assert bool(why_wrong(8, "rare_event", request, "blocked", found)) == is_wrong
    assert not why_wrong(9, "rare_event", request, "blocked", found)


@pytest.mark.parametrize("name, last_wrong", [("blocked", 8), ("refused_share", 10)])
def test_limits_from_a_record_are_found_again(name, last_wrong):
    channel = Channel(N=2, entries=Empirical([0.5, 1, 3]).as_record())
    request, limit = Request(channel, (name,), (100.0,)), Estimate.of(7, 1)
    assert why_wrong(last_wrong, "size", request, name, limit)
    assert not why_wrong(last_wrong + 1, "size", request, name, limit)
    of_a_law = Request(Channel(N=2, entries=Gamma(1, 2)), (name,), (100.0,))
    assert not why_wrong(last_wrong, "size", of_a_law, name, limit)


@pytest.mark.parametrize("rate, is_wrong", [(0.05, True), (0.001, False)])
def test_fast_numerical_decays_are_found_again(rate, is_wrong):
    request = Request(Channel(N=2, tau=1600, entries=Gamma(1, 679)), ("decay_rate",))
    found = replace(Estimate.of(rate, rate / 10), algorithms=("transfer_operator",))
    assert bool(why_wrong(9, "numerical", request, "decay_rate", found)) == is_wrong


@pytest.mark.parametrize(
    "algorithm, law, system, errors, is_wrong",
    [
        ("past_sampling", Gamma(1, 2), {"sources": 9}, [1e-8, 1e-5], False),
        ("past_sampling", Gamma(1, 2), {"sources": 9}, [2e-6, 1e-5], True),
        ("episode_sampling", Gamma(1, 2), {"channels": 3}, [5e-8, 1e-5], False),
        ("episode_sampling", Gamma(1, 2), {"channels": 3}, [2e-7, 1e-5], True),
        ("episode_sampling", Gamma(1, 0.5), {"channels": 3}, [1e-8, 1e-5], True),
    ],
)
def test_rare_curves_of_revision_10_are_wrong_only_where_stated(
    algorithm, law, system, errors, is_wrong
):
    request = Request(Channel(N=3, entries=law, **system), ("blocked",), (1.0, 100.0))
    found = replace(Estimate.of(np.array([1e-6, 1e-3]), np.array(errors)), algorithms=(algorithm,))
    assert bool(why_wrong(10, "rare_event", request, "blocked", found)) == is_wrong
    assert not why_wrong(11, "rare_event", request, "blocked", found)
