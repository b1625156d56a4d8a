import json
import os
import re
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import helpers
import pandas as pd
import pytest
import yaml
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from pages import follow_tutorial
from project import Project

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
STARTER = ROOT / "src/blockage/study/config/starter.yaml"


def call(*arguments, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        arguments, cwd=cwd, env=environment, capture_output=True, text=True, timeout=1800
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_the_conda_environment_and_the_pins_follow_pyproject():
    conda = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())["dependencies"]
    *by_conda, _, by_pip = conda
    # Jobs need neither Snakemake nor what it needs for its reports.
    for_jobs = {d.lower() for d in PROJECT["dependencies"] if not re.match("snakemake|pygments", d)}
    assert {*by_conda, *by_pip["pip"]} == {f"python{PROJECT['requires-python']}", *for_jobs}
    lines = (ROOT / "envs/requirements.txt").read_text().splitlines()[1:]
    pins = {
        canonicalize_name(name): version for name, version in (line.split("==") for line in lines)
    }
    for wanted in map(
        Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]
    ):
        assert pins[canonicalize_name(wanted.name)] in wanted.specifier


@pytest.fixture
def packages(checkout, tmp_path):
    """The site-packages of env/, in which the wheel is installed."""
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=checkout)
    call(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    python = tmp_path / "env/bin/python"
    call(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        *checkout.glob("dist/*.whl"),
        cwd=tmp_path,
    )
    # The libraries are borrowed from this environment, but not its link to the checkout.
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    return packages


@pytest.mark.conda
def test_jobs_of_an_installed_copy_run_in_their_conda_environment(packages, tmp_path):
    (packages / "snakemake-9.dist-info").mkdir()
    (packages / "snakemake-9.dist-info/METADATA").write_text("Name: snakemake\nVersion: 9.99")
    config = "studies: {a: {N: 3, lambda: [0.5, 1], methods: [exact, simulation], runs: 1e4}}"
    project = Project(tmp_path / "work", config)
    said = call(tmp_path / "env/bin/blockage", "run", "--", "--sdm", "conda", cwd=project.folder)
    assert "2 comparisons, all passed" in said
    dataset = project.dataset("a")
    assert dataset.mean_time.sel(solver="exact", rate=1).item() == pytest.approx(6.65847491590047)
    # Had the job seen the host's packages, it would have found Snakemake among them.
    assert "numba" in dataset.package_versions and "snakemake" not in dataset.package_versions


@pytest.mark.slow
def test_the_wheel_serves_the_tutorial_and_writes_nothing_into_itself(packages, tmp_path):
    installed = set(packages.rglob("*"))
    (work := tmp_path / "work").mkdir()
    call(tmp_path / "env/bin/blockage", "init", cwd=work)
    assert (work / "config.yaml").read_text() == STARTER.read_text()
    runs = []

    def from_the_wheel(*arguments, cwd):
        if arguments[0] != "run":
            return helpers.call(*arguments, cwd=cwd)
        runs.append(call(tmp_path / "env/bin/blockage", "run", cwd=cwd))
        return subprocess.CompletedProcess(arguments, 0, "", runs[-1])

    follow_tutorial(work, from_the_wheel)
    said = runs[0].splitlines()
    assert said[0].startswith("0 of 30 points done, about")
    assert [line for line in said if " done" not in line][1:] == [
        "validation: 15 comparisons, all passed",
        "wrote results/datasets/pore.nc",
        "wrote results/tables/pore.csv",
        "wrote results/tables/pore.exponents.csv",
        "wrote results/validation/pore.html",
        "wrote results/figures/pore/",
    ]
    assert "rule compute_points" in (work / "pore/results/logs/run.log").read_text()
    for figure in ("survival.png", "by_size.png", "results/figures/pore/mean_time.pdf"):
        assert (work / "pore" / figure).stat().st_size > 10_000
    assert set(packages.rglob("*")) == installed


@pytest.mark.slow
def test_the_starter_study_passes_validation(tmp_path):
    project = Project(tmp_path, STARTER.read_text()).work("validate")
    assert "validation: 27 comparisons, all passed" in project.said
    assert project.dataset("scaling").mean_time.count() == 81


@pytest.mark.slow
def test_another_configfile_replaces_the_default_studies_and_gets_a_report(checkout):
    (checkout / "other.yaml").write_text(
        "title: <script>x</script>\nstudies: {mine: {N: 3, lambda: [1e-1, 1], methods: [exact, "
        "numerical]}}"
    )
    snakemake = [Path(sys.executable).with_name("snakemake"), "--configfile", "other.yaml"]
    call(*snakemake, "--cores", "2", "--report", "report.html", "--report-after-run", cwd=checkout)
    assert [path.name for path in checkout.glob("results/datasets/*")] == ["mine.nc"]
    page = (checkout / "report.html").read_text()
    assert "2 comparisons, all passed" in page and "mean_time.png" in page and "mine.html" in page
    captions = json.loads((checkout / "results/.state/draw/mine.json").read_text())["captions"]
    assert "check(s) FAILED" not in page and captions["mean_time"][:15] in page
    own = (checkout / "results/validation/mine.html").read_text()
    assert "&lt;script&gt;x" in own and "numba" in own and "<td>agreement</td>" in own
    assert "<script>x" not in page + own and not re.search(
        r"<(script|link)[^>]*(src|href)=.https?:", page
    )


@pytest.mark.studies
def test_the_default_studies_pass_validation_and_draw_the_gallery(checkout):
    call(Path(sys.executable).with_name("snakemake"), "--cores", "2", cwd=checkout)
    table = pd.concat(map(pd.read_csv, checkout.glob("results/validation/*.csv")))
    assert table.passed.all() and (table.check == "bracket").sum() > 1000
    images = [image.stem.split(".") for image in (ROOT / "docs/images").glob("*.png")]
    assert len(images) >= 13
    for study, figure in images:
        assert (checkout / "results/figures" / study / f"{figure}.pdf").exists()
