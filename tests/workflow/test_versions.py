"""Which edits give which points another version."""

import dataclasses

import pytest

from blockage import Channel, Empirical, Exponential, Gamma, Weibull
from blockage.methods.bounds import asymptotic
from blockage.methods.core.contract import Correction
from blockage.methods.core.request import Request
from blockage.methods.core.table import METHODS
from blockage.model.observables import OBSERVABLES
from blockage.study.store.versions import Versions

LAWS = {
    "poisson": Exponential(1),
    "gamma": Gamma(1, 2),
    "weibull": Weibull(1, 2),
    "measured": Empirical([0.5, 1, 2]),
}
SOLVERS = ("simulation", "exact", "numerical", "rare_event")
CASES = {
    (method, name): Request(Channel(N=3, entries=law), ("mean_time",))
    for method in (*SOLVERS, "erlang_lower", "asymptotic")
    for name, law in LAWS.items()
    if law.is_poisson or method not in ("exact", "erlang_lower")
} | {
    (method, "related"): Request(
        Channel(N=3, entries=Exponential(0.01), channels=2), ("mean_time",)
    )
    for method in SOLVERS
}


def outdated():
    versions = Versions()
    return {case for case, request in CASES.items() if "+" in versions.of(case[0], request)}


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def test_comments_docstrings_and_new_rows_outdate_nothing(source):
    for name in (
        "methods/core/dispatch.py",
        "methods/exact/__init__.py",
        "model/distributions/gamma.py",
    ):
        text = (source / name).read_text().replace('"""', '"""Also: ', 1)
        (source / name).write_text(f"# A remark.\n\n{text}\n\n")
    (source / "model/distributions/levy.py").write_text("class Levy: ...")
    (source / "methods/guess.py").write_text("def solve(problem): ...")
    append(
        source / "model/distributions/table.py",
        "from blockage.model.distributions.levy import Levy\n",
    )
    append(source / "model/parameters.py", "OPTIONAL += (Parameter(name='colour'),)\n")
    append(source / "model/observables.py", "_PUBLIC.append(Observable('median'))\n")
    append(
        source / "methods/core/table.py", "METHODS['guess'] = Method('guess', 'approximation')\n"
    )
    for name in (
        "model/errors.py",
        "figures/__init__.py",
        "methods/selection/auto.py",
        "cli/studies.py",
    ):
        append(source / name, "EDITED = True\n")
    assert outdated() == set()


@pytest.mark.parametrize(
    "file, is_outdated",
    [
        ("model/distributions/weibull.py", lambda method, case: case == "weibull"),
        ("model/distributions/empirical.py", lambda method, case: case == "measured"),
        ("methods/bounds/asymptotic.py", lambda method, case: method == "asymptotic"),
        (
            "methods/systems/bundles/stages.py",
            lambda method, case: case == "related" and method in ("exact", "numerical"),
        ),
        ("methods/core/scaling.py", lambda method, case: True),
        ("model/distributions/base.py", lambda method, case: True),
    ],
)
def test_an_edit_outdates_only_what_runs_it(source, file, is_outdated):
    append(source / file, "EDITED = True\n")
    assert outdated() == {case for case in CASES if is_outdated(*case)}


def test_an_edit_counts_however_the_code_is_reached(source):
    append(source / "methods/simulation/means.py", "EDITED = True\n")
    assert {("simulation", "gamma")} <= outdated() <= {c for c in CASES if METHODS[c[0]].sampled}

    append(source / "methods/bounds/asymptotic.py", "from blockage.methods.core import dispatch\n")
    request = CASES["asymptotic", "gamma"]
    before = Versions().of("asymptotic", request)
    append(source / "methods/exact/pair.py", "EDITED = True\n")
    assert Versions().of("asymptotic", request) != before


def test_an_edited_row_outdates_its_own_points(source, monkeypatch):
    edited = dataclasses.replace(OBSERVABLES["mean_time"], time_power=2)
    monkeypatch.setitem(OBSERVABLES, "mean_time", edited)
    assert outdated() == set(CASES)
    assert "+" not in Versions().of("exact", CASES["exact", "poisson"].only(["mean_exits"]))


def test_a_correction_raises_the_revision_of_the_problems_that_it_touches(source, monkeypatch):
    corrections = (Correction(9, lambda problem: problem.law.is_poisson, "a test"),)
    monkeypatch.setattr(asymptotic, "CORRECTIONS", corrections, raising=False)
    found = [Versions().of("asymptotic", CASES["asymptotic", law]) for law in LAWS]
    assert found == ["9", "1", "1", "1"]
