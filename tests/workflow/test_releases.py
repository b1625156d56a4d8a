"""Results made by release 0.4.1: refusal, sources, and more than 20 inside."""

import shutil

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT
from project import Project

pytestmark = pytest.mark.slow
RELEASED = ROOT / "tests/data/release_0.4.1/project"


def test_its_right_values_are_reused_whole(source, tmp_path):
    project = Project(shutil.copytree(RELEASED, tmp_path / "old"))
    before = project.stamps()
    project.work()
    assert (project.computed, project.drawn) == (0, 0) and project.stamps() == before

    for study in ("refusal", "sources", "many_inside", "many_with_stays"):
        released = xr.load_dataset(RELEASED / f"results/datasets/{study}.nc")
        for name in released.data_vars:
            found, expected = project.dataset(study)[name], released[name]
            if name.endswith("_algorithms"):  # the bits stand for other names now
                found, expected = found > 0, expected > 0
            np.testing.assert_array_equal(found, expected, f"{study}: {name}")


def test_its_wrong_values_are_not(source, tmp_path):
    project = Project(shutil.copytree(RELEASED, tmp_path / "old"))
    said = project.call("plan", "corrected.yaml").stdout
    assert "total: 4 points, 0 done" in said and said.count("1 to compute (corrected: ") == 4
