"""The laws that a config names under `laws`: from SciPy, from a file, or given as objects."""

import inspect
import os
import runpy
import sys
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

from blockage.files import file_digest, write_bytes
from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.from_scipy import as_law
from blockage.model.errors import InputError, shown, unknown
from blockage.model.floats import Array
from blockage.model.quantities import parse_number

GIVEN_IN_PYTHON = "given in Python"


@dataclass
class NamedLaw:
    name: str
    keys: dict[str, Any]  # scipy or python, shape and arguments, and the sha256 of a file
    path: str = ""  # of the file, from the working directory
    given: Any = field(default=None, compare=False)  # the object, if it was given as one
    _made: dict[float | None, GapLaw] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(cls, name: str, keys: dict[str, Any], folder: Path, given: Any = None) -> "NamedLaw":
        """From the keys in a config. This runs the user's file, to check the law."""
        law = cls(name, standard_keys(keys), given=given)
        if "python" in keys and given is None:
            law.path = os.path.relpath(folder / file_of(keys))
            if not Path(law.path).is_file():
                raise InputError(f"there is no file {shown(law.path)}")
            law.keys["sha256"] = file_digest(Path(law.path))
        if not _is_a_law(source := law._source()) and getattr(source, "has_shape", False):
            law.keys["shape"] = None if "alpha" in law.keys["arguments"] else "alpha"
        return law

    @property
    def has_shape(self) -> bool:
        return bool(self.keys["shape"])

    def with_unit_mean(self, alpha: float | None) -> GapLaw:
        alpha = alpha if self.has_shape else None
        if alpha not in self._made:
            if self.has_shape and alpha is None:
                raise InputError(f"the law {self.name} needs alpha, its shape")
            try:
                self._made[alpha] = self._law(alpha)
            except InputError as error:
                at = f" at alpha = {alpha:g}" if alpha else ""
                raise InputError(f"law {shown(self.name)}{at}: {error}") from None
        return self._made[alpha]

    def _law(self, alpha: float | None) -> GapLaw:
        source, arguments = self._source(), dict(self.keys["arguments"])
        arguments |= {self.keys["shape"]: alpha} if self.has_shape else {}
        try:
            if not _is_a_law(source):
                takes_rate = "rate" in inspect.signature(source).parameters
                source = source(**({"rate": 1.0} if takes_rate else {}) | arguments)
            elif arguments:
                raise InputError("it is one law already, so it takes no shape or arguments")
            law = as_law(source)
        except InputError:
            raise
        except Exception as error:  # the user's own code may raise anything
            shapes = getattr(source, "shapes", None)
            hint = f"; its shapes are {shapes}: give each a value, or name one as shape"
            raise InputError(f"{type(error).__name__}: {error}{hint if shapes else ''}") from None
        if not law.mean < float("inf"):
            raise InputError("it has no finite mean, so it cannot be rescaled to 1/lambda or tau")
        return law.with_unit_mean()

    def _source(self) -> Any:
        """A law, or what makes one: a class, a function or a family of SciPy."""
        if self.given is not None:
            return self.given
        if "scipy" in self.keys:
            from scipy import stats

            names = [n for n, one in vars(stats).items() if isinstance(one, stats.rv_continuous)]
            if self.keys["scipy"] not in names:
                raise unknown("continuous law of scipy.stats", self.keys["scipy"], names)
            return getattr(stats, self.keys["scipy"])
        defined = _run_file(str(Path(self.path).absolute()), self.keys["sha256"])
        if (name := self.keys["python"].rpartition(":")[2]) not in defined:
            raise unknown(f"name in {self.path}", name, [n for n in defined if n[0] != "_"])
        return defined[name]

    def description(self) -> dict[str, Any]:
        """For a dataset. The identities let `merge` store its values and never run the law."""
        identities = [[alpha, law.identity[:-1], law._mean()] for alpha, law in self._made.items()]
        return self.keys | ({"identities": identities} if "python" in self.keys else {})

    @classmethod
    def recorded(cls, name: str, description: dict[str, Any] | None) -> "NamedLaw":
        """From a dataset's description. A Python law is then only a name for stored values."""
        if not description:
            raise InputError(f"it does not describe its law {shown(name)}")
        law = cls(name, description)
        for alpha, identity, mean in description.get("identities", []):
            law._made[alpha] = _Recorded(tuple(identity), mean)
        law.given = None if "scipy" in description else "it is not in the dataset"
        return law

    def save(self, folder: Path) -> None:
        if self.given is not None:
            write_bytes(folder / f"{self.name}.law", cloudpickle.dumps(self.given))

    def to_json(self) -> list[Any]:
        return [self.keys, self.path]

    @classmethod
    def from_json(cls, name: str, fields: list[Any], folder: Path | None) -> "NamedLaw":
        """Only a sweep has objects, which it has saved in its own temporary `folder`."""
        law = cls(name, *fields)
        if folder and law.keys.get("python") == GIVEN_IN_PYTHON:
            law.given = cloudpickle.loads((folder / f"{name}.law").read_bytes())
        return law


class _Recorded(GapLaw):
    _is_checked = True

    def __init__(self, identity: tuple[Any, ...], mean: float) -> None:
        self._identity, self._known_mean = identity, mean
        super().__init__(1.0, normalise=True)

    @property
    def identity(self) -> tuple[Any, ...]:
        return (*self._identity, self.scale)

    def _mean(self) -> float:
        return self._known_mean

    def _cdf(self, z: Array) -> Array:
        raise InputError("a dataset holds no code, so its law cannot be evaluated")


def standard_keys(keys: Any) -> dict[str, Any]:
    """Check the keys of a law, without running anything."""
    if not isinstance(keys, dict) or ("scipy" in keys) == ("python" in keys):
        raise InputError('give one of scipy: NAME and python: "FILE.py:NAME"')
    kind = "scipy" if "scipy" in keys else "python"
    if kind == "python" and keys[kind] != GIVEN_IN_PYTHON and ":" not in str(keys[kind]):
        raise InputError(f'python must be "FILE.py:NAME", not {shown(keys[kind])}')
    arguments = {k: parse_number(k, v) for k, v in keys.items() if k not in (kind, "shape")}
    if (shape := keys.get("shape") and str(keys["shape"])) in arguments:
        raise InputError(f"{shape} is given twice: as the shape that alpha sets, and as a number")
    return {kind: str(keys[kind]), "shape": shape, "arguments": arguments}


def file_of(keys: dict[str, Any]) -> str:
    return str(keys.get("python", "")).rpartition(":")[0]


def _is_a_law(source: Any) -> bool:
    """Whether it is a law already. What makes one, such as a family of SciPy, can be called."""
    return not callable(source)


@cache
def _run_file(path: str, sha256: str) -> dict[str, Any]:
    if file_digest(Path(path)) != sha256:
        raise InputError(f"{path} was edited during the run: run again; finished points are kept")
    sys.path.insert(0, folder := str(Path(path).parent))  # it may import the files beside it
    try:
        return runpy.run_path(path)
    except (Exception, SystemExit) as error:
        raise InputError(f"{Path(path).name} fails: {type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(folder)
