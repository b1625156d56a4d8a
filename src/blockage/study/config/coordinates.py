"""A study's dims, and each of its parameters as an array over some of them.

An axis is an array over a dim of its own, a column of cases is one over the dim `case`, and a
formula gives one over all the dims that it uses.
"""

import math
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from blockage.model.axes import Axis
from blockage.model.errors import InputError, shown
from blockage.model.observables import NAMES
from blockage.model.parameters import Count
from blockage.model.quantities import Quantity, in_seconds, parse_number
from blockage.study.config.cases import Cases
from blockage.study.config.definition import CASE, SETTINGS
from blockage.study.config.formulas import Amount, Formula, parse_quantity, snapped

# Datasets and tables have variables or columns of these names.
_TAKEN = {
    *(CASE, "method", "solver", "t", "n", "m", "particle", "time_unit", "entry_count"),
    *("entry_gap", "gap_power", "gap_scale", "entry_time", "bin_start", "bin_end"),
    *("check", "observable", "against", "value", "other", "comparisons", "passed"),
}
_UNITS = {0: "a plain number", 1: "a time", -1: "a rate"}


class Coordinates:
    """Collects a study's `axes` and its `derived` coordinates, as `Study` holds them."""

    def __init__(self) -> None:
        self.axes: dict[str, list[Any]] = {}
        self.derived: dict[str, dict[str, Any]] = {}
        # For the dataset's labels, by name: the `power` of time in its unit, and any `formula`.
        self.notes: dict[str, dict[str, Any]] = {}
        # The times and rates as they were given, for the rule that all have a unit or none.
        self.quantities: dict[str, list[Quantity]] = {}
        self._formulas: dict[str, Formula] = {}
        self._unfinished: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self.axes or name in self.derived or name in self._formulas

    def values_of(self, name: str) -> list[Any]:
        return self.derived[name]["values"] if name in self.derived else self.axes.get(name, [])

    def add(self, name: str, given: Axis | Formula | Iterable[Any], power: float = 0) -> None:
        """`power` is that of time in the unit of a variable. A parameter has its own."""
        self._claim(name, power)
        if isinstance(given, Formula):
            self._formulas[name] = given
        elif isinstance(given, Axis):
            is_count = name in SETTINGS and isinstance(SETTINGS[name].kind, Count)
            values = given.values()
            self.axes[name] = [int(v) if is_count and v < math.inf else v for v in values]
            self._note_units(name, given.given, power)
        else:
            self.axes[name] = list(given)

    def add_cases(self, cases: Cases, word: Callable[[str, str], str], used: set[str]) -> None:
        """`word` checks the value of a parameter that is a word. Formulas read the `used` names."""
        self.axes[CASE] = list(range(1, len(cases) + 1))
        for heading in cases.columns:
            name, power = "N" if heading == "allowed" else heading, 0.0
            if name in SETTINGS:
                values = cases.parsed(heading, partial(_cell, heading, word, cases.is_table))
                if SETTINGS[name].time_power:
                    self._note_units(name, list(map(Quantity.of, values)), 0, cases.places)
                values = [SETTINGS[name].without_unit(value) for value in values]
            else:
                values, power = _own_column(cases, name, name in used)
                self._note_units(name, [Quantity(1, True)] * bool(power), power)
            self._claim(name, power)
            self.derived[name] = {"dims": [CASE], "values": values}

    def _claim(self, name: str, power: float) -> None:
        if name in self:
            raise InputError(f"{name} is given twice: give it as a key, or in the cases, not both")
        if name in SETTINGS:
            return
        is_result = name in NAMES or name.rpartition("_")[0] in (*NAMES, "N", "rate", "tau")
        is_result &= name in NAMES or name.endswith(("_error", "_status", "_runs", "_method"))
        if name in _TAKEN or is_result or not re.fullmatch(r"[^\W\d_]\w{0,99}", name):
            raise InputError(
                f"{shown(name)} cannot name a variable or a column: use letters, digits and _, "
                "and no name that the dataset has already"
            )
        self.notes[name] = {"power": power}

    def _note_units(
        self, name: str, given: list[Quantity], power: float, places: list[str] | None = None
    ) -> None:
        if power or (name in SETTINGS and SETTINGS[name].time_power):
            self.quantities[name] = given
            for quantity, place in zip(given, places, strict=True) if places else ():
                try:
                    in_seconds({name: [given[0], quantity]})
                except InputError as error:
                    raise InputError(f"{place}: {error}") from None

    def evaluate_formulas(self, sought: str | None) -> None:
        """Call this last. It also puts the dims in their order in a dataset."""
        own = [name for name in self.axes if name not in SETTINGS]
        self.axes = {name: self.axes[name] for name in (*own, *SETTINGS) if name in self.axes}
        for name, formula in self._formulas.items():
            if sought in formula.names:
                raise InputError(f"the formula for {name} uses {sought}, which size is to find")
        for name in self._formulas:
            self._amount(name)

    def _amount(self, name: str) -> Amount:
        """The values of a name, as an array that has every dim, of length 1 where it is unused."""
        if name in self._formulas and name not in self.derived:
            self._derive(name)
        if name not in self:
            return Amount(np.array(float(SETTINGS[name].default)))
        dims = self._dims_of(name)
        shape = [len(axis) if dim in dims else 1 for dim, axis in self.axes.items()]
        try:
            values = np.array(self.values_of(name), float).reshape(shape)
        except ValueError:
            raise InputError(f"{name} holds words, and a formula needs numbers") from None
        if name not in SETTINGS:
            return Amount(values, self.notes[name]["power"])
        has_unit = any(quantity.has_unit for quantity in self.quantities.get(name, []))
        return Amount(values, has_unit * (SETTINGS[name].time_power or 0))

    def _dims_of(self, name: str) -> list[str]:
        return self.derived[name]["dims"] if name in self.derived else [name]

    def _derive(self, name: str) -> None:
        if name in self._unfinished:
            cycle = " → ".join([*self._unfinished[self._unfinished.index(name) :], name])
            raise InputError(f"the formulas form a cycle: {cycle}")
        self._unfinished.append(name)
        formula = self._formulas[name]
        numeric = [n for n, row in SETTINGS.items() if isinstance(row.default, int | float)]
        names = [*self.axes, *self.derived, *self._formulas, *numeric]
        known: dict[str, Callable[[], Amount]] = {n: partial(self._amount, n) for n in names}
        try:
            values, power = formula.evaluate(known)
            used = {dim for one in formula.names for dim in self._dims_of(one)}
            dims = [dim for dim in self.axes if dim in used]
            flat = self._checked(name, snapped(values).ravel().tolist(), power, dims)
        except InputError as error:
            is_inner = str(error).startswith("the formula")
            raise InputError(error if is_inner else f"the formula for {name}: {error}") from None
        self._unfinished.pop()
        self.derived[name] = {"dims": dims, "values": flat}
        self.notes[name] = {"power": round(power), "formula": formula.text}
        self._note_units(name, [Quantity(value, bool(power)) for value in flat], power)

    def _checked(self, name: str, values: list[float], power: float, dims: list[str]) -> list[Any]:
        row = SETTINGS.get(name)
        if round(power, 9) not in ((0, row.time_power) if row else _UNITS):
            wanted = _UNITS[row.time_power or 0] if row else "a number, a time or a rate"
            found = _UNITS.get(round(power, 9), f"a time to the power {power:g}")  # type: ignore[call-overload]
            raise InputError(f"it gives {found}, but {name} must be {wanted}")
        for index, value in enumerate(values):
            try:
                if not math.isfinite(value):
                    raise InputError(f"it gives {value}")
                values[index] = row.parse(value) if row else value
            except InputError as error:
                place = np.unravel_index(index, [len(self.axes[dim]) for dim in dims])
                at = [f"{dim} = {self.axes[dim][i]}" for dim, i in zip(dims, place, strict=True)]
                is_fraction = row and isinstance(row.kind, Count) and value % 1 > 0
                hint = "; use round, ceil or floor" if is_fraction else ""
                raise InputError(f"{error}{' at ' * bool(at)}{', '.join(at)}{hint}") from None
        return values


def _cell(heading: str, word: Callable[[str, str], str], is_table: bool, text: str) -> Any:
    row = SETTINGS["N" if heading == "allowed" else heading]
    if not row.is_axis:
        raise InputError(f"a study has one {heading}, so it cannot differ between cases")
    if not text:
        # A blank in a table's column of tau is more likely a slip than a wish for tau = 1.
        if (row.default is None and not row.condition) or (is_table and heading == "tau"):
            raise InputError(f"{heading} is missing")
        return row.default
    if heading == "allowed":
        return row.parse(Count(1, 10**15).parse(heading, text, 0) + 1)
    return word(heading, text) if row.choices else row.parse(text)


def _own_column(cases: Cases, name: str, is_used: bool) -> tuple[list[Any], float]:
    """Numbers if a formula uses the column or it plainly holds them, and otherwise its texts."""
    if is_used:
        amounts = cases.parsed(name, partial(parse_quantity, name))
        for amount, place in zip(amounts, cases.places, strict=True):
            if amount.power != amounts[0].power:
                raise InputError(f"{place}: {name} is not {_UNITS[amounts[0].power]}, as before")
        return [float(amount.values) for amount in amounts], amounts[0].power
    texts = cases.columns[name]
    # Labels such as 007, or a serial number of many digits, would not survive as numbers.
    if any(re.match(r"0\d|\d{16}", text) for text in texts):
        return texts, 0
    try:
        return [parse_number(name, text) if text else math.nan for text in texts], 0
    except InputError:
        return texts, 0
