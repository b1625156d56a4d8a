"""What several test modules share."""

import contextlib
import csv
import json
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from click.testing import CliRunner

import blockage
from blockage.cli import main

ROOT = Path(__file__).parents[1]
# A sampled value may be this many standard errors off; a test of 1,000 values then fails by chance
# once in 1,700 seeds.
SIGMAS = 5


def thorough(*values):
    """A case that is left to `make test-thorough`."""
    return pytest.param(*values, marks=pytest.mark.thorough)


def seeds(quick, total):
    return [*range(quick), *map(thorough, range(quick, total))]


def solve(N, law, names="mean_time", t=None, method="auto", tau=1.0, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", blockage.BlockageWarning)
        return blockage.solve(
            blockage.Channel(N=N, tau=tau, entries=law), names, t, method, **options
        )


def assert_agree(a, b, name, sigmas=1, within=0.1):
    """Within `sigmas` times the stated errors; both must have values.

    Errors that reach the share `within` of the largest value would let anything agree.
    """
    largest = max(np.max(np.abs(side[name].values)) for side in (a, b))
    errors = a[f"{name}_error"].values + b[f"{name}_error"].values
    assert np.all(errors <= within * largest), f"{name}: errors of {errors} say nothing"
    allowed = sigmas * errors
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


def call(*arguments, cwd=None, stdin=b"", code=0):
    """`command` within this process, which saves a second of imports."""
    streams = CliRunner().isolation(input=stdin)
    argv = patch.object(sys, "argv", ["blockage", *map(str, arguments)])
    with contextlib.chdir(cwd or "."), argv, streams as (out, err, _):
        try:
            main()
            status = 0
        except SystemExit as stop:
            status = stop.code or 0
        sys.stdout.flush()
        sys.stderr.flush()
        texts = out.getvalue().decode(), err.getvalue().decode()
    # Whether work lasts long enough to show progress depends on the machine.
    said = re.sub(r"(?m)^\w+: \d+ s so far.*\n", "", texts[1])
    done = subprocess.CompletedProcess(arguments, status, texts[0], said)
    assert code is None or done.returncode == code, done.stderr
    return done


def strict_json(*arguments):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(call(*arguments, "--json").stdout, parse_constant=refuse)


def reference_rows(name):
    """The independent values of a table in tests/."""
    with (ROOT / "tests" / name).open(encoding="utf-8") as table:
        return list(csv.DictReader(table))
