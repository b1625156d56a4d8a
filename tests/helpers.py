"""What several test modules share."""

import json
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import blockage

ROOT = Path(__file__).parents[1]
# A sampled value may be this many standard errors off; a test of 1,000 values then fails by chance
# once in 1,700 seeds.
SIGMAS = 5


def solve(N, law, names="mean_time", t=None, method="auto", tau=1.0, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", blockage.BlockageWarning)
        return blockage.solve(
            blockage.Channel(N=N, tau=tau, entries=law), names, t, method, **options
        )


def assert_agree(a, b, name, sigmas=1):
    """Within `sigmas` times the stated errors; both must have values."""
    allowed = sigmas * (a[f"{name}_error"].values + b[f"{name}_error"].values)
    difference = np.abs(a[name].values - b[name].values)
    assert np.all(difference <= allowed), f"{name}: {difference} against {allowed}"


def command(*arguments, cwd=None, env=None, code=0, **options):
    done = subprocess.run(
        [sys.executable, "-m", "blockage", *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=900,
        **options,
    )
    assert code is None or done.returncode == code, done.stderr
    return done


def strict_json(*arguments):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(command(*arguments, "--json").stdout, parse_constant=refuse)


class Project:
    """A folder in which a user runs the workflow."""

    def __init__(self, folder, config=None, env=None):
        self.folder, self.env = folder, env or {}
        self.results = folder / "results"
        folder.mkdir(exist_ok=True)
        if config:
            self.write(config)

    def write(self, config):
        (self.folder / "config.yaml").write_text(config, encoding="utf-8")
        return self

    def command(self, *arguments, **options):
        return command(*arguments, cwd=self.folder, env=self.env, **options)

    def run(self, *arguments, **options):
        """Run, and keep what the run said it did."""
        self.said = self.command("run", "--", *(arguments or ("--cores", 2)), **options).stderr
        counts = re.search(
            r"([\d,]+) of [\d,]+ points computed in this run, ([\d,]+) entries", self.said
        )
        self.computed, self.drawn = (
            (int(n.replace(",", "")) for n in counts.groups()) if counts else (0, 0)
        )
        self.rules = set(re.findall(r"^(?:local)?rule (\w+):", self.said, re.MULTILINE)) - {"all"}
        return self

    def start(self, *arguments):
        return subprocess.Popen(
            [sys.executable, "-m", "blockage", "run", "--", *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | self.env,
            stdout=subprocess.DEVNULL,
            stderr=(self.folder / "stderr.txt").open("w"),
            start_new_session=True,
        )

    def dataset(self, name):
        return xr.load_dataset(self.results / "datasets" / f"{name}.nc")

    def point_files(self, method="*"):
        return sorted(self.results.glob(f"store/points/{method}/*/*/*.rec"))
