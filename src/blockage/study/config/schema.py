"""The keys of a config. This one model checks them and generates the JSON schema."""

import json
import math
import re
import unicodedata
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

import pydantic
from pydantic import Field, PlainValidator

from blockage.methods.core.request import MAX_TABLE, check_times
from blockage.methods.core.table import AUTO, NAMED_METHODS, method_name
from blockage.methods.sampling.settings import DEFAULT_MAX_ENTRIES
from blockage.model.axes import Axis, as_list, parse_axis
from blockage.model.errors import InputError, check_keys, shown, unknown
from blockage.model.observables import NAMES, observable_name
from blockage.model.parameters import MAX_N, PARAMETERS, Count, Parameter
from blockage.model.quantities import Quantity, parse_amount, parse_share, parse_time
from blockage.study.config.definition import GOALS, JOB_SECONDS
from blockage.study.config.formulas import Formula, parse_quantity
from blockage.study.config.laws import standard_keys
from blockage.study.config.yaml_text import SPELLINGS

BUILT_IN_NAMES = (*PARAMETERS["distribution"].choices, "poisson", "fixed", "diffusive")
_SOUGHT = ["N", "rate", "tau", "channels", "t"]


class _Keys(pydantic.BaseModel, extra="forbid", coerce_numbers_to_str=True, defer_build=True):
    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            first = next(iter(cls.model_fields))
            raise InputError(f"expected keys such as {first}, not {shown(given)}")
        aliases = [alias for alias, name in SPELLINGS.items() if name in cls.model_fields]
        check_keys(given, "", [], *cls.model_fields, *aliases)
        return given


def _mapping(name: str, keys: dict[str, Any]) -> Any:
    """The type of a mapping. Each key has a type, or a type and a default."""
    return pydantic.create_model(name, __base__=_Keys, **keys)


# How values may be written. These types make the JSON schema, and our own parsers read the values.
_VALUE: Any = float | str
_LIST: Any = pydantic.conlist(_VALUE, min_length=1)
_STEPS = {"points": (_VALUE, None), "spacing": (Literal["linear", "log"], None)}
_RANGE = _mapping("Range", {"from": _VALUE, "to": _VALUE} | _STEPS)
_AXIS = _VALUE | _LIST | _RANGE | _mapping("Formula", {"formula": _VALUE})
_SCHEDULE = _mapping("Schedule", {"durations": _LIST, "factors": _LIST}) | str
_ROW: Any = dict[str, float | str | None]


def _key(parse: Callable[[Any], Any], written: Any, text: str, default: Any = None) -> Any:
    """A key whose value is `written` as that type, and is read by `parse`."""
    return Annotated[Any, PlainValidator(parse, written)], Field(default, description=text)


def _words(parse: Callable[[Any], str], choices: Any, text: str, default: Any = None) -> Any:
    """A key that takes one word or several. An editor offers the `choices`."""
    word: Any = Annotated[str, Field(examples=list(choices))]
    written = word | pydantic.conlist(word, min_length=1)
    return _key(lambda v: tuple(dict.fromkeys(map(parse, as_list(v)))), written, text, default)


def _whole(name: str, least: int, most: int, text: str, default: int | None = None) -> Any:
    return _key(lambda v: Count(least, most).parse(name, v, 0), _VALUE, text, default)


def _axis_or_formula(given: Any, parse: Callable[[Any], Quantity], counts: bool = False) -> Any:
    if not (isinstance(given, dict) and "formula" in given):
        return parse_axis(given, parse, counts)
    if len(given) > 1:
        raise InputError("a formula stands alone, in place of values or a range")
    return Formula(given["formula"])


def _parameter_key(parameter: Parameter) -> Any:
    def quantity(value: Any) -> Quantity:
        if value is None:
            raise InputError("a value is empty")
        return Quantity.of(parameter.parse(value))

    text = parameter.help + f" Also {' or '.join(parameter.aliases)}." * bool(parameter.aliases)
    if parameter.choices:  # words are checked later, since they may name the config's own laws
        return _words(str, parameter.choices, text)
    if not parameter.is_axis:
        return _key(parameter.parse, _SCHEDULE, text)
    counts = isinstance(parameter.kind, Count)
    return _key(lambda given: _axis_or_formula(given, quantity, counts), _AXIS, text)


def _time(text: Any) -> Quantity:
    if str(text).strip().lower() in ("inf", ".inf", "infinity", "∞"):
        return Quantity(math.inf, False)
    quantity = parse_time("t", text)
    check_times([quantity.value])
    return quantity


def _allowed(given: Any) -> Axis | Formula:
    def count(value: Any) -> Quantity:
        return Quantity.of(Count(1, MAX_N - 1).parse("allowed", value, 0))

    return _axis_or_formula(given, count, counts=True)


def _variable(given: Any) -> tuple[Axis | Formula, float]:
    """Its values, and the power of time in their unit."""
    powers = set()

    def quantity(text: Any) -> Quantity:
        value, power = parse_quantity("a variable", text)
        powers.update([power] if value or power else [])
        return Quantity(float(value), bool(power))

    values = _axis_or_formula(given, quantity)
    if len(powers) > 1:
        raise InputError("its values must all be plain numbers, all times, or all rates")
    return values, max(powers, default=0)


def _cases(given: Any) -> str | list[Any]:
    if not isinstance(given, str | list):
        raise InputError(f"give the name of a table, or a list of mappings, not {shown(given)}")
    return given


def _law(keys: Any) -> dict[str, Any]:
    standard_keys(keys)
    return dict(keys)


def _sought(word: Any) -> str:
    if (name := SPELLINGS.get(str(word), str(word))) not in _SOUGHT:
        raise unknown("quantity to find", word, _SOUGHT)
    return name


class DataKeys(_Keys):
    file: str = Field(description="A table or log of events, relative to the config.")
    column: str | list[str] | None = Field(
        None, description="A name, or a number from 1; two for a date and a time of day."
    )
    holds: str | None = Field(None, description="gaps or times.")
    unit: str | None = Field(None, description="The unit of plain numbers, such as s or min.")
    time_format: str | None = Field(None, description="A strptime pattern for its times.")
    decimal: str | None = Field(None, description="The decimal mark: '.' or ','.")
    date_order: str | None = Field(None, description="What comes first in dates: day or month.")
    encoding: str | None = Field(None, description="A code page, such as cp1251.")
    sheet: str | None = Field(None, description="The sheet of a workbook.")
    where: str | list[str] | None = Field(None, description="Tests that a row must pass.")
    time_zone: str | None = Field(None, description="The zone of times that name none.")
    count: str | None = Field(None, description="The column with the events in each row.")
    weight: str | list[str] | None = Field(None, description="The same, for evenly spaced times.")
    end: str | None = Field(None, description="With stay: an event starts at its end less that.")
    stay: str | None = Field(None, description="The column with each event's length.")
    stay_unit: str | None = Field(None, description="The unit of those lengths.")


class FigureKeys(_Keys):
    observable: str | None = Field(
        None,
        description="An observable of the study, what its size finds, collapse or rate_function; "
        "by default the figure's name, or the only one.",
    )
    kind: str | None = Field(None, description="lines, or map.")
    x: str | None = Field(None, description="The coordinate along x.")
    y: str | None = Field(None, description="The coordinate along y of a map.")
    colour: str | None = Field(None, description="The dim that gets the colours.")
    panels: str | list[str] | None = Field(
        None, description="The dims whose values each get a panel."
    )
    width: str | float | None = Field(None, description="column, page, or inches.")
    labels: dict[str, str] | None = Field(
        None, description="New text for x, y or title, or for a dim, observable or method."
    )
    x_range: list[float | str] | None = Field(
        None, description="The ends of the x axis, as it is marked, or with a unit."
    )
    y_range: list[float | str] | None = Field(
        None, description="The ends of the y axis, which is logarithmic unless it starts at 0."
    )


def _with(kind: Any, text: str, default: Any = None) -> Any:
    """A key of a type that pydantic checks by itself."""
    return kind, Field(default, description=text)


_SIZE_KEYS = {name: _parameter_key(goal) for name, goal in GOALS.items()}
_SIZE_KEYS["find"] = _key(_sought, str, "What to find: N, rate, tau, channels or t.", ...)
_VARIABLES = dict[str, Annotated[Any, PlainValidator(_variable, _AXIS)]]
_STUDY_KEYS = {name: _parameter_key(parameter) for name, parameter in PARAMETERS.items()} | {
    "variables": _with(_VARIABLES, "Axes with names of your own, for formulas to use.", {}),
    "cases": _key(_cases, str | list[_ROW], "A table with a row for each case, or a list of them."),
    "size": _with(_mapping("SizeKeys", _SIZE_KEYS) | None, "What to find at every point."),
    "allowed": _key(_allowed, _AXIS, "The most that may be inside, in place of N: N - 1."),
    "normalise": _with(bool, "Rescale each law to mean gap 1/λ.", False),
    "data": _with(DataKeys | None, "Measured gaps, for the empirical law."),
    "methods": _words(method_name, [*NAMED_METHODS, AUTO], "How to compute.", (AUTO,)),
    "observables": _words(observable_name, NAMES, "What to compute.", ("mean_time",)),
    "t": _key(lambda given: parse_axis(given, _time), _AXIS, "The times of curves."),
    "n_max": _whole("n_max", 0, MAX_TABLE, "Cuts tables over n; they are whole by default."),
    "m_max": _whole("m_max", 0, MAX_TABLE, "Cuts tables over m; they are whole by default."),
    "precision": _key(partial(parse_share, "precision"), _VALUE, "The relative standard error."),
    "runs": _whole("runs", 2, 10**15, "A fixed number of runs, in place of precision."),
    "max_entries": _whole("max_entries", 1, 10**18, "A point's budget.", DEFAULT_MAX_ENTRIES),
    "figures": _with(dict[str, FigureKeys], "Further figures, by the name of their files.", {}),
    "trajectory": _with(bool, "Also record and draw one run of the first point.", False),
    "title": _with(str | None, "The title of this study's dataset."),
}
StudyKeys = _mapping("StudyKeys", _STUDY_KEYS)
_STUDIES: Any = dict[str, StudyKeys]  # type: ignore[valid-type]


class ConfigKeys(_Keys):
    studies: _STUDIES = Field(description="Studies by name.")
    laws: dict[str, Annotated[Any, PlainValidator(_law, _ROW)]] = Field(
        {}, description="Names for distribution and transit: laws of SciPy, or from a file."
    )
    seed: Annotated[int, PlainValidator(lambda v: Count(0, 2**256).parse("seed", v, 0), _VALUE)] = 0
    title: str | None = Field(None, description="Written into every dataset.")
    creator: str | None = Field(None, description="Written into every dataset.")
    licence: str | None = Field(None, description="Written into every dataset. Also license.")
    job_seconds: Annotated[
        float, PlainValidator(partial(parse_amount, "job_seconds", time_power=1), _VALUE)
    ] = Field(JOB_SECONDS, description="Points are packed into jobs of about this cost.")


def parse_keys(given: Any) -> ConfigKeys:
    if isinstance(given, dict) and "studies" in given and not given["studies"]:
        raise InputError("studies is empty: give at least one")
    try:
        keys = ConfigKeys.model_validate(given)
    except pydantic.ValidationError as errors:
        error = errors.errors()[0]
        place = [str(part) for part in error["loc"]]
        study = f"study {shown(place[1])}" if len(place) > 1 and place[0] == "studies" else ""
        key = ".".join(place[2:] if study else place)
        reason = str(error.get("ctx", {}).get("error", error["msg"].lower()))
        if error["type"] == "missing":
            reason = "it is missing"
        where = ", ".join(filter(None, [study, key and f"key {key}"]))
        raise InputError(f"{where}: {reason}" if where else reason) from None
    _check_names(list(keys.studies))
    for name in keys.laws:
        if name.lower() in BUILT_IN_NAMES:
            raise InputError(f"law {shown(name)}: that is the name of a built-in law")
        if not re.fullmatch(r"\w[\w .+-]{0,99}", name):
            raise InputError(f"law {shown(name)}: use only letters, digits, spaces and _ . + -")
    return keys


def _check_names(names: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if not re.fullmatch(r"\w[\w-]*", name) or len(name.encode()) > 100:
            raise InputError(
                f"study {shown(name)}: its name becomes a file name, so use only letters, digits, "
                "_ and -, and at most 100 of them"
            )
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)
        if other != name:
            raise InputError(
                f"studies {shown(other)} and {shown(name)} would be one file on some systems"
            )


def json_schema() -> str:
    schema = ConfigKeys.model_json_schema()
    for keys in (schema["properties"], schema["$defs"]["StudyKeys"]["properties"]):
        keys |= {alias: keys[name] for alias, name in SPELLINGS.items() if name in keys}
    return json.dumps(schema, indent=2, ensure_ascii=False) + "\n"
