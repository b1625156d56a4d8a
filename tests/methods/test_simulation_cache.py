"""Compiled kernels are never old, and never needed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import blockage
from blockage.methods.simulation import jit

pytestmark = pytest.mark.slow

PROBE = """
from blockage.methods.simulation.jit import kernel
from blockage.methods.systems.event_loop.part import part

@kernel
def probe():
    return part()
"""
PART = """
from blockage.methods.simulation.jit import helper

@helper
def part():
    return {}
"""
PROGRAM = """
from blockage.methods.simulation import windows
from blockage.methods.systems.event_loop.probe import probe
print(probe(), windows.count_exits.stats.cache_path)
"""


@pytest.mark.parametrize("writable", [True, False])
def test_an_edit_to_a_function_that_a_kernel_calls_takes_effect(tmp_path, writable):
    package = tmp_path / "blockage"
    shutil.copytree(Path(blockage.__file__).parent, package)
    related = package / "methods/systems/event_loop"
    (related / "probe.py").write_text(PROBE)
    if not writable:
        (tmp_path / "cache").write_text("a file, in which not even root can make a folder")
    environment = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    outputs = []
    for value in (1, 22):
        (related / "part.py").write_text(PART.format(value))
        command = [sys.executable, "-c", PROGRAM]
        printed = subprocess.check_output(command, env=os.environ | environment, timeout=300)
        outputs.append(printed.decode().split())
    (first, plain_folder), (second, plain_folder_later) = outputs
    assert (first, second) == ("1", "22")
    assert plain_folder == plain_folder_later
    assert {path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("*.nbi")} == (
        {"cache"} if writable else set()
    )


def one_more(number):
    return number + 1


def test_the_cache_is_used_and_a_damaged_one_costs_only_a_compilation(tmp_path, monkeypatch):
    """This pins numba's private `_cache`, for which it has no public name."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def hits():
        compiled = jit.kernel(one_more)
        assert compiled(1) == 2
        return sum(compiled.stats.cache_hits.values())

    assert [hits(), hits()] == [0, 1]
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(b"damaged")
    assert [hits(), hits()] == [0, 1]


def test_kernels_count_no_references():
    """This pins numba's private option `_nrt`."""
    with pytest.raises(Exception, match="NRT"):
        jit.helper(lambda: np.zeros(1))()
