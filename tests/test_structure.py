"""The layout: imports run one way, and a parameter is declared once."""

import graphlib
import json
import os
import shutil
import subprocess
import sys

import grimp
import pytest
from helpers import ROOT
from importlinter.cli import lint_imports

pytestmark = pytest.mark.slow

ROW = """OPTIONAL = (
    Parameter(
        name="warm_up",
        aliases=("preheat",),
        kind=Number(zero=True),
        default=0.0,
        time_power=1,
        symbol="u",
        long_name="a made-up time",
        help="How long the channel warms up.",
    ),
"""
USE = """
import json
from pathlib import Path

import blockage
from blockage.cli import commands
from blockage.methods.core.request import Request
from blockage.study.config.schema import json_schema
from blockage.study.outputs.tables import write_tidy_table
from blockage.study.store.points import point_key

def key(**more):
    channel = blockage.Channel(N=3, entries=blockage.Exponential(1), **more)
    return point_key("exact", Request(channel, ("mean_time",)), "mean_time")

found = blockage.sweep(N=3, rate="1/s", tau="1s", preheat=[0, "1min"], methods="exact", threads=1)
write_tidy_table(found, Path("table.csv"))
print(json.dumps({
    "schema": list(json.loads(json_schema())["$defs"]["StudyKeys"]["properties"]),
    "flags": [flag for option in commands.commands["size"].params for flag in option.opts],
    "dim": found.warm_up.to_dict(),
    "values": found.mean_time.values.ravel().tolist(),
    "reason": found.mean_time_status.comment,
    "columns": Path("table.csv").read_text().splitlines()[0].split(","),
    "keys": [key(), key(warm_up=0), key(warm_up=2), key(warm_up=3)],
}))
"""


def test_imports_run_down_the_layers(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert lint_imports(no_cache=True) == 0


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("blockage", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100


def test_one_row_of_the_table_adds_a_parameter_everywhere(tmp_path):
    shutil.copytree(ROOT / "src", tmp_path / "src")
    table = tmp_path / "src/blockage/model/parameters.py"
    table.write_text(table.read_text("utf-8").replace("OPTIONAL = (\n", ROW), "utf-8")
    done = subprocess.run(
        [sys.executable, "-c", USE],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "src")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert {"warm_up", "preheat"} <= set(seen["schema"]) and "warm_up" in seen["columns"]
    assert {"--warm-up", "--preheat"} <= set(seen["flags"])
    assert seen["dim"]["data"] == [0, 60]
    assert seen["dim"]["attrs"] == {"long_name": "a made-up time", "units": "s"}
    assert seen["values"] == pytest.approx([6.65847491590047, float("nan")], nan_ok=True)
    assert "exact: it does not take warm_up" in seen["reason"]
    plain, at_default, two, three = seen["keys"]
    assert plain == at_default != two != three and "warm_up" not in str(plain)
