"""The version of a stored value, which says what code made it.

If the code that a point runs matches recorded_code.json, its version is its method's revision, like
"2". Edited code adds its own hash, like "2+5d41402abc4b". Run this module to write that file anew.
"""

import json
from collections.abc import Iterable

from blockage.files import write_bytes
from blockage.fingerprint import RECORD, Sources, digest
from blockage.methods.core import dispatch, routing
from blockage.methods.core.request import Request
from blockage.methods.core.table import METHODS, Method
from blockage.model.errors import InputError
from blockage.model.observables import OBSERVABLES
from blockage.model.parameters import CORE, PARAMETERS

_LAWS = "blockage.model.distributions."
_DISPATCH = "blockage.methods.core.dispatch"
# An algorithm that imports one of these can run any other, without listing it among its parts.
_DISPATCHERS = {_DISPATCH, "blockage.methods.selection.auto"}
# This module rescales the optional parameters. Only a table imports it, so it is added by name.
_SCALES_PARAMETERS = "blockage.model.parameter_kinds"
# These are hashed a row at a time, so that adding a row leaves every version as it is.
_TABLES = {"blockage.methods.core.table", "blockage.model.observables", "blockage.model.parameters"}
# These only check and parse input, or make keys. Any effect that they have is in a point's key.
_NO_EFFECT_ON_VALUES = {
    "blockage.fingerprint",
    "blockage.model.checks",
    "blockage.model.errors",
    "blockage.model.quantities",
    "blockage.model.unit_objects",
}


class SourceEdited(InputError):
    """The code on disk is not the code that the run began with."""

    def __str__(self) -> str:
        return (
            f"the source was edited during the run ({', '.join(self.args[0][:3])}): "
            "run again; finished points are kept"
        )


def _is_executed(importer: str, imported: str, as_a_type_only: bool) -> bool:
    """Whether an import makes the imported module part of the code behind a value."""
    if imported in _TABLES or imported in _NO_EFFECT_ON_VALUES:
        return False
    # A point's own law is added separately. Another law does not count if it is only named.
    only_named = as_a_type_only or importer in ("blockage.model.channel", _SCALES_PARAMETERS)
    return not (imported.startswith(_LAWS) and only_named)


def _row_hashes() -> dict[str, str]:
    """For each row of each table, a hash of the fields that can change a value."""
    rows: dict[str, object] = {}
    rows |= {f"method {m.name}": [m.kind, m.sampled] for m in METHODS.values()}
    rows |= {f"observable {o.name}": [o.time_power, o.family, o.dims] for o in OBSERVABLES.values()}
    rows |= {f"parameter {p.name}": p.time_power for p in PARAMETERS.values()}
    return {name: digest(facts)[:16] for name, facts in rows.items()}


def _solver_modules(method: Method) -> list[str]:
    return [algorithm.module_name for algorithm in method.algorithms]


class Versions:
    def __init__(self, sources: Sources | None = None) -> None:
        self.sources = sources or Sources()
        self._rows = _row_hashes()
        self._suffixes: dict[tuple, str] = {}

    def of(self, method: str, request: Request) -> str:
        problem = dispatch.problem_for(method, request, request.observables)
        steps, channel = list(routing.steps(problem)), request.channel
        solvers = tuple(algorithm.module_name for algorithm, _ in steps)
        case = (method, solvers, type(channel.entries), request.observables, tuple(channel.changed))
        if case not in self._suffixes:
            self._suffixes[case] = self._suffix(*case)
        return f"{routing.revision(steps)}{self._suffixes[case]}"

    def _suffix(
        self,
        method: str,
        solvers: tuple[str, ...],
        law: type,
        observables: tuple[str, ...],
        optional: tuple[str, ...],
    ) -> str:
        modules = [ancestor.__module__ for ancestor in law.__mro__]
        code = self._code_run_by(
            [*solvers], [*modules, _SCALES_PARAMETERS] if optional else modules
        )
        rows = [f"method {method}", *(f"observable {name}" for name in observables)]
        rows += [f"parameter {name}" for name in (*(p.name for p in CORE), *optional)]
        edited_rows = self._edited_rows(rows)
        if edited_rows or self._edited_modules(code):
            return "+" + digest([code, edited_rows])[:12]
        return ""

    def _code_run_by(self, solvers: list[str], others: list[str]) -> dict[str, str]:
        dispatches = False

        def follows(importer: str, imported: str, as_a_type_only: bool) -> bool:
            nonlocal dispatches
            dispatches = dispatches or imported in _DISPATCHERS
            return _is_executed(importer, imported, as_a_type_only)

        self.sources.reach(solvers, follows)
        if dispatches:
            solvers = [module for m in METHODS.values() for module in _solver_modules(m)]
        return self.sources.reach([*solvers, *others, _DISPATCH], _is_executed)

    def _edited_modules(self, code: dict[str, str]) -> list[str]:
        recorded = self.sources.recorded["modules"]
        return [name for name, tree in code.items() if recorded.get(name, [None, None])[1] != tree]

    def _edited_rows(self, names: Iterable[str]) -> dict[str, str]:
        recorded = self.sources.recorded["rows"]
        return {name: self._rows[name] for name in names if recorded.get(name) != self._rows[name]}

    def code_of(self, methods: Iterable[Method]) -> dict[str, str]:
        """The tree hashes of all that these methods can run, on any law and system."""
        laws = [name for name in self.sources.modules if name.startswith(_LAWS)]
        laws.remove(f"{_LAWS}table")
        solvers = [module for method in methods for module in _solver_modules(method)]
        return self._code_run_by(solvers, [*laws, _SCALES_PARAMETERS])

    def require_code(self, expected: dict[str, str]) -> None:
        """Raise if these modules' hashes differ from those that the main process found."""
        found = self.sources.reach(expected, lambda *_: False)
        if edited := [module for module, tree in expected.items() if found.get(module) != tree]:
            raise SourceEdited(edited)

    def unrecorded(self) -> list[str]:
        """The modules and rows that can change a value, and differ from the record."""
        modules = self._edited_modules(self.code_of(METHODS.values()))
        return sorted([*modules, *self._edited_rows(self._rows)])


def is_edited(version: str) -> bool:
    return "+" in version


def record_code(sources: Sources) -> None:
    """Declare that the code on disk gives the values of the methods' present revisions."""
    meanings = {module: sources.meaning(module) for module in sources.modules}
    modules = {name: [sources.text_hashes[name], *meaning] for name, meaning in meanings.items()}

    def lines(table: dict) -> str:
        return ",\n".join(f"{json.dumps(name)}: {json.dumps(row)}" for name, row in table.items())

    text = f'{{"rows": {{\n{lines(_row_hashes())}\n}},\n"modules": {{\n{lines(modules)}\n}}}}\n'
    write_bytes(sources.package / RECORD, text.encode())


if __name__ == "__main__":
    versions = Versions()
    print("recorded:", ", ".join(versions.unrecorded()) or "nothing that bears on values")
    record_code(versions.sources)
