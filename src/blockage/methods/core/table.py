"""Every method, listed once. Each is the module of its name in this package."""

import importlib
from dataclasses import dataclass
from functools import cache
from typing import Literal, cast

from blockage.fingerprint import code_fingerprint
from blockage.methods.core.contract import Solver
from blockage.methods.core.problem import Problem
from blockage.model.errors import unknown

AUTO = "auto"
_module = cache(importlib.import_module)
RESAMPLING = "resampling"


@dataclass(frozen=True)
class Method:
    name: str
    kind: Literal["solver", "lower", "upper", "approximation", "interval"]
    sampled: bool = False
    # The optional parameters that it understands. Any other makes it not applicable.
    parameters: tuple[str, ...] = ()
    # The module that takes the problems with any of them, if not the method's own.
    related: str | None = None

    def module_name(self, problem: Problem) -> str:
        related = f"blockage.methods.systems.{self.related}"
        return related if self.related and problem.system.changed else self.module

    @property
    def module(self) -> str:
        is_bound = self.kind in ("lower", "upper", "approximation")
        return f"blockage.methods.{'bounds.' if is_bound else ''}{self.name}"

    def solver(self, problem: Problem) -> Solver:
        return cast(Solver, _module(self.module_name(problem)))

    def revision(self, problem: Problem) -> int:
        """The revision in which the values of this problem last changed."""
        corrections = getattr(self.solver(problem), "CORRECTIONS", ())
        return max((c.revision for c in corrections if c.touches(problem)), default=1)

    @property
    def fingerprint(self) -> str:
        return code_fingerprint(self.module, "blockage.methods.core.dispatch")[:16]


_STAYS = ("transit", "transit_cv")
_SYSTEMS = (*_STAYS, "schedule", "reopen_after", "counter_rate", "channels", "routing")

# Datasets store a method as its place in this table, so new rows go last.
METHODS = {
    method.name: method
    for method in (
        Method("simulation", "solver", sampled=True, parameters=_SYSTEMS, related="event_loop"),
        Method("exact", "solver", parameters=_SYSTEMS, related="by_exact"),
        Method("numerical", "solver", parameters=_SYSTEMS, related="by_numerical"),
        Method("rare_event", "solver", sampled=True, parameters=_SYSTEMS, related="by_rare_event"),
        Method("kernel_lower", "lower"),
        Method("kernel_upper", "upper"),
        Method("erlang_lower", "lower", parameters=(*_STAYS, "reopen_after")),
        Method("asymptotic", "approximation", parameters=(*_STAYS, "reopen_after")),
        Method(RESAMPLING, "interval", sampled=True, parameters=_SYSTEMS),
    )
}
# Those that users can ask for.
NAMED_METHODS = tuple(name for name, method in METHODS.items() if method.kind != "interval")


def method_name(word: object) -> str:
    name = str(word).strip().lower().replace("-", "_")
    if name not in NAMED_METHODS and name != AUTO:
        raise unknown("method", word, [*NAMED_METHODS, AUTO])
    return name
