"""Results in format 2, as each release made them."""

import shutil

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT
from project import Project

from blockage.methods.core.estimate import Status

pytestmark = pytest.mark.slow
DATA = ROOT / "tests/data"


@pytest.mark.parametrize(
    "release, studies, short",
    [
        ("format_2", 7, 0),
        ("release_0.4.1", 4, 0),
        ("release_0.5.0", 5, 2),
        ("release_0.6.0", 5, 0),
        ("release_0.7.0", 5, 0),
    ],
)
def test_right_values_are_reused_whole(source, tmp_path, release, studies, short):
    """`short` points had spent their budget, and today's samplers reach them."""
    project = Project(shutil.copytree(DATA / release / "project", tmp_path / "old"))
    before = project.stamps()
    shutil.rmtree(project.results / "datasets")
    project.work()
    assert project.computed == short and bool(project.drawn) == bool(short)
    assert before <= project.stamps() and (short or before == project.stamps())

    made = sorted(project.results.glob("datasets/*.nc"))
    assert len(made) == studies
    for path in made:
        released = xr.load_dataset(DATA / release / "project/results/datasets" / path.name)
        dataset = project.dataset(path.stem)
        for status in (name for name in released if short and name.endswith("_status")):
            is_done = released[status] != Status.BUDGET_SPENT
            assert not dataset[status].where(~is_done, 0).any()
            own = [name for name in released if name.startswith(status.removesuffix("_status"))]
            for one in (released, dataset) if not is_done.all() else ():
                one.update(one[own].where(is_done))
        for name, expected in released.data_vars.items():
            found = dataset[name]
            if name.endswith("_algorithms"):  # the bits stand for other names now
                found, expected = found > 0, expected > 0
            np.testing.assert_array_equal(found, expected, f"{path.stem}: {name}")


def test_wrong_values_are_not(source, tmp_path):
    project = Project(shutil.copytree(DATA / "release_0.4.1/project", tmp_path / "old"))
    said = project.call("plan", "corrected.yaml").stdout
    assert "total: 4 points, 0 done" in said and said.count("1 to compute (corrected: ") == 4
