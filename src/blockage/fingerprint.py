"""Hashes that say when stored work is out of date."""

import hashlib
import json
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^\s*from (blockage[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def digest(content: object) -> str:
    """A hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


@cache
def code_fingerprint(*modules: str) -> str:
    """A hash of the source of our `modules` and of all of ours that they import."""
    sources: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in sources and (source := _source(module)) is not None:
            sources[module] = source
            for parent, names in _IMPORT.findall(source):
                waiting += [parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return digest(sources)


@cache
def _source(module: str) -> str | None:
    path = PACKAGE.joinpath(*module.split(".")[1:])
    for file in (path / "__init__.py", path.with_suffix(".py")):
        # Comparing names keeps the class Channel apart from channel.py where case is ignored.
        if file.is_file() and module.islower():
            return file.read_text(encoding="utf-8")
    return None
