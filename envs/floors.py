"""Print what the tests need, with each dependency at the oldest version that is allowed."""

import re
import tomllib
from pathlib import Path

FOR_THE_MANUAL_AND_LINT = (
    "furo",
    "ipykernel",
    "mypy",
    "myst",
    "ruff",
    "snakefmt",
    "sphinx",
    "types",
)

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    print(re.sub(r">=([\d.]+).*", r"==\1", requirement))
for tool in project["optional-dependencies"]["dev"]:
    if not tool.startswith(FOR_THE_MANUAL_AND_LINT):
        print(tool)
