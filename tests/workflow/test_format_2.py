"""Results made by release 0.2.0, in format 2: the plain channel and every related system."""

import shutil

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT
from project import Project

pytestmark = pytest.mark.slow
RELEASED = ROOT / "tests/data/format_2/project"


def test_a_released_folder_is_reused_whole(source, tmp_path):
    project = Project(shutil.copytree(RELEASED, tmp_path / "old"))
    before = project.stamps()
    project.work()
    assert (project.computed, project.drawn) == (0, 0) and project.stamps() == before

    datasets = sorted(RELEASED.glob("results/datasets/*.nc"))
    assert len(datasets) == 7
    for path in datasets:
        released, found = xr.load_dataset(path), project.dataset(path.stem)
        for name in released.data_vars:
            np.testing.assert_array_equal(found[name], released[name], f"{path.stem}: {name}")
