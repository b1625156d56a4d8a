"""Results in format 2, as each release made them."""

import shutil

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT
from project import Project

pytestmark = pytest.mark.slow
DATA = ROOT / "tests/data"


@pytest.mark.parametrize(
    "release, studies", [("format_2", 7), ("release_0.4.1", 4), ("release_0.5.0", 5)]
)
def test_right_values_are_reused_whole(source, tmp_path, release, studies):
    project = Project(shutil.copytree(DATA / release / "project", tmp_path / "old"))
    before = project.stamps()
    shutil.rmtree(project.results / "datasets")
    project.work()
    assert (project.computed, project.drawn) == (0, 0) and project.stamps() == before

    made = sorted(project.results.glob("datasets/*.nc"))
    assert len(made) == studies
    for path in made:
        released = xr.load_dataset(DATA / release / "project/results/datasets" / path.name)
        for name, expected in released.data_vars.items():
            found = project.dataset(path.stem)[name]
            if name.endswith("_algorithms"):  # the bits stand for other names now
                found, expected = found > 0, expected > 0
            np.testing.assert_array_equal(found, expected, f"{path.stem}: {name}")


def test_wrong_values_are_not(source, tmp_path):
    project = Project(shutil.copytree(DATA / "release_0.4.1/project", tmp_path / "old"))
    said = project.call("plan", "corrected.yaml").stdout
    assert "total: 4 points, 0 done" in said and said.count("1 to compute (corrected: ") == 4
