"""Hashes of data and of our own source code, which show when stored results are out of date."""

import hashlib
import json
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from blockage.syntax import Meaning, meaning_of

PACKAGE = Path(__file__).parent
# The hashes of the released code. A module that differs from them counts as edited.
# `make record-code` writes the file.
RECORD = "recorded_code.json"


def digest(content: object) -> str:
    """A hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


class Sources:
    """Our modules, each as it was on disk when it was first asked for."""

    def __init__(self, package: Path = PACKAGE) -> None:
        self.package = package
        self.recorded: dict[str, Any] = json.loads((package / RECORD).read_bytes())
        self.text_hashes: dict[str, str] = {}
        self._meanings: dict[str, Meaning] = {}
        self._files = {
            ".".join(("blockage", *file.relative_to(package).with_suffix("").parts)).removesuffix(
                ".__init__"
            ): file
            for file in package.rglob("*.py")
            if file.stem.isidentifier()
        }

    @property
    def modules(self) -> list[str]:
        return sorted(self._files)

    def meaning(self, module: str) -> Meaning:
        """The hash of the module's syntax tree, and what it imports."""
        if module not in self._meanings:
            file = self._files[module]
            source = file.read_bytes()
            self.text_hashes[module] = _text_hash(source)
            text_hash, *known = self.recorded["modules"].get(module, [None])
            package = module if file.stem == "__init__" else module.rpartition(".")[0]
            # Parsing is slow, so a file that is as recorded is not parsed.
            self._meanings[module] = (
                Meaning(*known)
                if text_hash == self.text_hashes[module]
                else meaning_of(source, package)
            )
        return self._meanings[module]

    def reach(
        self, roots: Iterable[str], follows: Callable[[str, str, bool], bool] = lambda *_: True
    ) -> dict[str, str]:
        """By module, the syntax tree's hash for `roots` and all that they import, however deep.

        An import is skipped where `follows(importer, imported, as_a_type_only)` is false.
        """
        hashes: dict[str, str] = {}
        waiting = [module for module in roots if module in self._files]
        while waiting:
            if (module := waiting.pop()) in hashes:
                continue
            hashes[module], imports, type_imports = self.meaning(module)
            for name in (*imports, *type_imports):
                home = name if name in self._files else name.rpartition(".")[0]
                if home in self._files and follows(module, home, name in type_imports):
                    waiting.append(home)
        return hashes

    def edited_since_read(self) -> list[str]:
        """The modules whose code has changed on disk since this object read them."""
        return [module for module in self._meanings if self._is_edited(module)]

    def _is_edited(self, module: str) -> bool:
        try:
            if _text_hash(self._files[module].read_bytes()) == self.text_hashes[module]:
                return False
            return Sources(self.package).meaning(module) != self._meanings[module]
        except (FileNotFoundError, KeyError, SyntaxError):
            return True


def _text_hash(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()[:16]


_sources = cache(Sources)


@cache
def code_fingerprint(*modules: str) -> str:
    """A hash of the syntax trees of our `modules` and of all of ours that they import."""
    return digest(_sources().reach(modules))
