"""The table of algorithms decides who answers, and says why when nobody does."""

import dataclasses
import math
import os
import runpy
import shutil

import pytest
from helpers import ROOT, command
from pages import blocks_of
from related_helpers import reason

from blockage import Channel, Exponential, Gamma
from blockage.methods import auto
from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Status
from blockage.methods.core.request import Request
from blockage.methods.core.table import ALGORITHMS, AUTO, METHODS
from blockage.methods.sampling.settings import Execution
from blockage.model.observables import OBSERVABLES
from blockage.model.parameters import PARAMETERS


@pytest.mark.parametrize("row", ALGORITHMS, ids=lambda row: row.name)
def test_a_row_names_only_what_exists(row):
    assert set(row.methods) <= set(METHODS) and set(row.observables) <= set(OBSERVABLES)
    assert {word.partition("=")[0] for word in row.needs + row.takes} <= {*PARAMETERS, "thinning"}
    assert all(callable(getattr(row.code, name)) for name in ("cost", "solve"))


@pytest.mark.parametrize("method", [*METHODS, AUTO])
def test_an_observable_that_no_algorithm_lists_is_not_applicable(method, monkeypatch):
    median = dataclasses.replace(OBSERVABLES["mean_time"], name="median_time")
    monkeypatch.setitem(OBSERVABLES, median.name, median)
    for system in ({}, {"transit": "exponential"}, {"channels": 2, "reopen_after": 1}):
        request = Request(Channel(N=3, entries=Exponential(1), **system), (median.name,))
        answers = auto.answer(method, request, lambda *a: dispatch.evaluate(*a, Execution()))
        found = answers[median.name].estimate
        assert found.status == Status.NOT_APPLICABLE and math.isnan(found.value)


def test_a_refusal_names_the_nearest_questions_that_are_covered():
    assert reason(Gamma(1, 2), "mean_time", N=3).endswith(
        "Poisson entries, or else geometric entries"
    )
    assert reason(1, "mean_time", method="kernel_upper", N=3, channels=2).endswith("take channels")


def test_the_algorithms_behind_a_value_include_those_of_its_parts():
    channel = Channel(N=3, entries=Exponential(1), channels=2, routing="any", reopen_after=1)
    request = Request(channel, ("throughput",))
    names = [row.name for row in dispatch.algorithms("exact", request, request.observables)]
    assert names == ["independent_channels", "renewal_reward", "determinants"]


def test_the_manuals_table_is_up_to_date():
    page = (ROOT / "docs/reference/algorithms.md").read_text(encoding="utf-8")
    assert page == runpy.run_path(str(ROOT / "docs/algorithm_table.py"))["page"](), (
        "run `make coverage-table`"
    )


@pytest.mark.slow
def test_a_new_algorithm_is_one_file_and_one_row_as_the_manual_shows(tmp_path):
    blocks = [text for kind, text in blocks_of(ROOT / "docs/how-to/extend.md") if kind == "python"]
    package = shutil.copytree(ROOT / "src/blockage", tmp_path / "blockage")
    (package / "methods/systems/refusal/all_busy.py").write_text(blocks[0], encoding="utf-8")
    table = package / "methods/core/table.py"
    last = "    # Bounds, approximations and intervals."
    table.write_text(table.read_text("utf-8").replace(last, f"{blocks[1]},\n{last}"), "utf-8")
    question = "solve -N 2 --sources 1 --rate 3 --when-full refuse --observable full_share"
    question = [*question.split(), "--method", "rare_event"]
    assert "not applicable" in command(*question, code=2).stderr
    found = command(*question, env={"PYTHONPATH": os.fspath(tmp_path)}).stdout
    assert "full_share = 0.75 " in found
