"""What a run says of its checks, and how its files behave in other hands."""

import pytest
import xarray as xr
from helpers import call, command
from project import Project

from blockage.study.store.folder import Results

pytestmark = pytest.mark.slow
ONE_FORMULA = "studies: {a: {N: 4, lambda: 1.3, transit: exponential, methods: [exact, numerical]}}"


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("sharing") / "work", ONE_FORMULA)
    # Nothing can be written under this home, even by root.
    homeless = {"HOME": "/dev/null", "XDG_CACHE_HOME": ""}
    return project, command("run", cwd=project.folder, env=homeless).stderr


def test_one_formula_under_two_names_is_no_check(ran):
    assert "nothing to compare" in ran[1]
    assert "1 value(s) had no independent check; add rare_event or simulation" in ran[1]


def test_cells_that_a_join_adds_do_not_read_ok(ran, tmp_path):
    ours = xr.load_dataset(ran[0].results / "datasets/a.nc")
    other = ours.assign_coords(N=[5], rate=[2.0])
    xr.concat([ours, other], "N", join="outer", data_vars="minimal").to_netcdf(tmp_path / "both.nc")
    status = xr.load_dataset(tmp_path / "both.nc").mean_time_status
    assert (status.sel(N=4, rate=1.3) == 0).all() and status.sel(N=4, rate=2.0).isnull().all()


def test_outputs_are_not_deleted_under_a_live_run(ran):
    with Results(ran[0].results).locked():
        done = command("run", "--", "--delete-all-output", cwd=ran[0].folder, code=None)
    assert done.returncode and "locked" in done.stderr
    assert (ran[0].results / "datasets/a.nc").exists()


def test_a_dataset_gives_its_config_back(ran, tmp_path):
    theirs = ran[0].results / "datasets/a.nc"
    for verb in ("merge", "plan", "run"):
        assert "blockage init --from" in call(verb, theirs, cwd=tmp_path, code=2).stderr
    call("init", "--from", theirs, cwd=tmp_path)
    call("merge", ran[0].results, cwd=tmp_path)
    assert "2 points, 2 done" in call("plan", cwd=tmp_path).stdout
