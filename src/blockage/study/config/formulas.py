"""Formulas: arithmetic on a study's variables and parameters, with units. None is run as Python."""

import ast
import math
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from blockage.model.errors import InputError, shown, unknown
from blockage.model.floats import Array, snap
from blockage.model.quantities import known_seconds_in, parse_rate, parse_time
from blockage.study.config.yaml_text import SPELLINGS

_MAX_LENGTH = 500
_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(?:\s*(?P<unit>[^\W\d]\w*))?"
    r"|(?P<name>[^\W\d]\w*)(?P<call>\s*\()?"
)
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_ROUNDINGS = {"ceil": np.ceil, "floor": np.floor, "round": np.round}
_FUNCTIONS: dict[str, Any] = {"sqrt": np.sqrt, "log": np.log, "exp": np.exp, **_ROUNDINGS}
snapped = np.vectorize(lambda x: snap(x) if math.isfinite(x) else x, otypes=[float])


class Amount(NamedTuple):
    """Numbers whose unit is the second to some power, which is 0 for plain numbers."""

    values: Array
    power: float = 0


def parse_quantity(name: str, text: Any) -> Amount:
    """A plain number, a time or a rate, whichever it is."""
    try:
        value, has_unit = parse_time(name, text)
        return Amount(np.array(value), int(has_unit))
    except InputError as error:
        try:
            return Amount(np.array(parse_rate(name, text).value), -1)
        except InputError:
            raise error from None


class Formula:
    def __init__(self, text: object) -> None:
        self.text = " ".join(str(text).split())
        # Python's parser takes neither 60s nor the name lambda. So each number and name is kept
        # here, and the parser sees _0, _1, … in its place.
        self._leaves: list[Amount | str] = []
        plain = self.text.replace("^", "**").replace("−", "-").replace("×", "*").replace("·", "*")
        plain = re.sub(r"\ballowed\b", "(N - 1)", plain.replace(" per ", "/"))
        if len(plain) > _MAX_LENGTH:
            raise InputError(f"a formula may have at most {_MAX_LENGTH} characters")
        try:
            self._tree = ast.parse(_TOKEN.sub(self._leaf, plain), mode="eval")
        except (SyntaxError, MemoryError, RecursionError):
            raise self._not_arithmetic() from None

    def _not_arithmetic(self) -> InputError:
        return InputError(
            f"the formula {shown(self.text)} is not arithmetic: use numbers, names, + - * / ^, "
            f"brackets and {', '.join(_FUNCTIONS)}"
        )

    def _leaf(self, token: re.Match[str]) -> str:
        if token["call"]:
            if token["name"] not in _FUNCTIONS:
                raise InputError(
                    f"{self._not_arithmetic()}; {unknown('function', token['name'], _FUNCTIONS)}"
                )
            return token[0]
        if token["name"]:
            self._leaves.append(SPELLINGS.get(token["name"], token["name"]))
        else:
            try:
                self._leaves.append(parse_quantity("it", token[0]))
            except InputError:
                raise InputError(
                    f"{self._not_arithmetic()}; {shown(token['unit'])} is no unit, and a product "
                    "needs its *"
                ) from None
        return f"_{len(self._leaves) - 1}"

    @property
    def names(self) -> list[str]:
        return [leaf for leaf in self._leaves if isinstance(leaf, str)]

    def evaluate(self, known: dict[str, Callable[[], Amount]]) -> Amount:
        """`known` gives the value of each name, when it is first needed."""

        def value(node: ast.expr, is_divisor: bool = False) -> Amount:
            match node:
                case ast.BinOp(left, operation, right) if type(operation) in _OPERATORS:
                    divides = isinstance(operation, ast.Div)
                    return _combined(type(operation), value(left), value(right, divides))
                case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                    values, power = value(operand)
                    return Amount(-values if isinstance(sign, ast.USub) else values, power)
                case ast.Call(ast.Name(function), [argument], []) if function in _FUNCTIONS:
                    return _applied(function, value(argument))
                case ast.Name(place):
                    leaf = self._leaves[int(place[1:])]
                    return _named(leaf, known, is_divisor) if isinstance(leaf, str) else leaf
            raise self._not_arithmetic()

        with np.errstate(all="ignore"):
            return value(self._tree.body)


def _named(name: str, known: dict[str, Callable[[], Amount]], is_divisor: bool) -> Amount:
    if name in known:
        return known[name]()
    if is_divisor and (seconds := known_seconds_in(name)):  # as in 3/min
        return Amount(np.array(seconds), 1)
    if name == "pi":
        return Amount(np.array(math.pi))
    raise unknown("name", name, known)


def _combined(operation: type, left: Amount, right: Amount) -> Amount:
    values = _OPERATORS[operation](left.values, right.values)
    if operation in (ast.Add, ast.Sub):
        if left.power != right.power:
            raise InputError("it adds or subtracts terms of different units")
        return Amount(values, left.power)
    if operation is not ast.Pow:
        return Amount(values, left.power + (right.power if operation is ast.Mult else -right.power))
    if right.power or (left.power and np.size(right.values) > 1):
        raise InputError("an exponent must have no unit, and be one number if its base has a unit")
    return Amount(values, left.power and left.power * float(np.ravel(right.values)[0]))


def _applied(name: str, argument: Amount) -> Amount:
    if argument.power and name != "sqrt":
        raise InputError(f"{name} needs a plain number: divide by a unit first, as in tau / 1s")
    # Rounding errors are removed first, or ceil(0.1 * 30) would be 4.
    values = snapped(argument.values) if name in _ROUNDINGS else argument.values
    return Amount(_FUNCTIONS[name](values), argument.power / 2)
