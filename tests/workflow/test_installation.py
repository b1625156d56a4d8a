import re
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pandas as pd
import xarray as xr
import yaml
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def call(*arguments, cwd):
    done = subprocess.run(arguments, cwd=cwd, capture_output=True, text=True, timeout=1800)
    assert done.returncode == 0, done.stderr


def test_the_conda_environment_and_the_pins_follow_pyproject():
    conda = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())["dependencies"]
    assert conda == [
        f"python{PROJECT['requires-python']}",
        *map(str.lower, PROJECT["dependencies"]),
    ]
    lines = (ROOT / "envs/requirements.txt").read_text().splitlines()[1:]
    pins = {
        canonicalize_name(name): version for name, version in (line.split("==") for line in lines)
    }
    for wanted in map(
        Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]
    ):
        assert pins[canonicalize_name(wanted.name)] in wanted.specifier


def test_the_wheel_runs_a_study_and_writes_nothing_into_itself(checkout, tmp_path):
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
    installed = set(packages.rglob("*"))
    (work := tmp_path / "work").mkdir()
    for step in ("init", "run"):
        call(tmp_path / "env/bin/blockage", step, cwd=work)
    assert xr.load_dataset(work / "results/datasets/scaling.nc").mean_time.count() == 81
    assert (work / "results/figures/scaling/mean_time.pdf").exists()
    assert set(packages.rglob("*")) == installed


def test_another_configfile_replaces_the_default_studies_and_gets_a_report(checkout):
    (checkout / "other.yaml").write_text(
        "title: <script>x</script>\nstudies: {mine: {N: 3, lambda: [1e-1, 1], methods: [exact, "
        "numerical]}}"
    )
    snakemake = [Path(sys.executable).with_name("snakemake"), "--configfile", "other.yaml"]
    call(*snakemake, "--cores", "2", cwd=checkout)
    assert [path.name for path in checkout.glob("results/datasets/*")] == ["mine.nc"]
    call(*snakemake, "--report", "report.html", cwd=checkout)
    page = (checkout / "report.html").read_text()
    assert "2 comparisons, all passed" in page and "mean_time.png" in page and "mine.html" in page
    own = (checkout / "results/validation/mine.html").read_text()
    assert "&lt;script&gt;x" in own and "numba" in own and "<td>agreement</td>" in own
    assert "<script>x" not in page + own and not re.search(
        r"<(script|link)[^>]*(src|href)=.https?:", page
    )


def test_the_default_studies_pass_validation_and_draw_the_gallery(checkout):
    call(Path(sys.executable).with_name("snakemake"), "--cores", "2", cwd=checkout)
    table = pd.concat(map(pd.read_csv, checkout.glob("results/validation/*.csv")))
    assert table.passed.all() and (table.check == "bracket").sum() > 1000
    images = [image.stem.split(".") for image in (ROOT / "docs/images").glob("*.png")]
    assert len(images) == 13
    for study, figure in images:
        assert (checkout / "results/figures" / study / f"{figure}.pdf").exists()
