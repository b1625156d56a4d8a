"""Every method, listed once. Each is the module of its name in this package."""

import importlib
from dataclasses import dataclass
from types import ModuleType
from typing import Literal

from blockage.fingerprint import code_fingerprint
from blockage.model.errors import unknown

AUTO = "auto"


@dataclass(frozen=True)
class Method:
    name: str
    kind: Literal["solver", "lower", "upper", "approximation"]
    sampled: bool = False

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"blockage.methods.{self.name}")

    @property
    def fingerprint(self) -> str:
        return code_fingerprint(f"blockage.methods.{self.name}", "blockage.methods.dispatch")[:16]


# Datasets store a method as its place in this table, so new rows go last.
METHODS = {
    method.name: method
    for method in (
        Method("simulation", "solver", sampled=True),
        Method("exact", "solver"),
        Method("numerical", "solver"),
        Method("rare_event", "solver", sampled=True),
        Method("kernel_lower", "lower"),
        Method("kernel_upper", "upper"),
        Method("erlang_lower", "lower"),
        Method("asymptotic", "approximation"),
    )
}


def method_name(word: object) -> str:
    name = str(word).strip().lower().replace("-", "_")
    if name not in METHODS and name != AUTO:
        raise unknown("method", word, [*METHODS, AUTO])
    return name
