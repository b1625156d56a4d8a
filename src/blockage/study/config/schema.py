"""The keys of a config. This one model checks them and generates the JSON schema."""

import json
import math
import re
import unicodedata
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    create_model,
    model_validator,
)

from blockage.methods.core.request import MAX_TABLE, check_times
from blockage.methods.core.table import AUTO, NAMED_METHODS, method_name
from blockage.methods.sampling.settings import DEFAULT_MAX_ENTRIES
from blockage.model.axes import Axis, as_list, parse_axis
from blockage.model.checks import fraction, positive, whole
from blockage.model.errors import InputError, shown, unknown
from blockage.model.observables import NAMES, observable_names
from blockage.model.parameter_kinds import Count, Parameter
from blockage.model.parameters import MAX_N, PARAMETERS
from blockage.model.quantities import Quantity, parse_fraction, parse_number, parse_time
from blockage.study.config.definition import GOALS, JOB_SECONDS
from blockage.study.config.formulas import Formula, parse_quantity
from blockage.study.config.laws import standard_keys
from blockage.study.config.yaml_text import SPELLINGS

BUILT_IN_NAMES = (*PARAMETERS["distribution"].choices, "poisson", "fixed", "diffusive")
_SOUGHT = ["N", "rate", "tau", "channels", "t"]
_VALUE = {"type": ["number", "string"]}
_RANGE = {
    "type": "object",
    "properties": {
        "from": _VALUE,
        "to": _VALUE,
        "points": _VALUE,
        "spacing": {"enum": ["linear", "log"]},
    },
    "required": ["from", "to"],
    "additionalProperties": False,
}
_LIST = {"type": "array", "items": _VALUE, "minItems": 1}
_FORMULA = {
    "type": "object",
    "properties": {"formula": _VALUE},
    "required": ["formula"],
    "additionalProperties": False,
}
_AXIS = WithJsonSchema({"anyOf": [_VALUE, _LIST, _RANGE, _FORMULA]})
_ROW = {"type": "object", "additionalProperties": {"type": ["number", "string", "null"]}}
_CASES = WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "array", "items": _ROW}]})
_NUMBER = WithJsonSchema(_VALUE)
_PIECES = {
    "type": "object",
    "properties": {"durations": _LIST, "factors": _LIST},
    "required": ["durations", "factors"],
    "additionalProperties": False,
}
_SCHEDULE = WithJsonSchema({"anyOf": [_PIECES, {"type": "string"}]})


def _words(choices: list[str]) -> WithJsonSchema:
    word = {"type": "string", "examples": choices}
    return WithJsonSchema({"anyOf": [word, {"type": "array", "items": word, "minItems": 1}]})


def _axis_or_formula(given: Any, parse: Callable[[Any], Quantity], counts: bool = False) -> Any:
    if not (isinstance(given, dict) and "formula" in given):
        return parse_axis(given, parse, counts)
    if len(given) > 1:
        raise InputError("a formula stands alone, in place of values or a range")
    return Formula(given["formula"])


def _parameter_field(parameter: Parameter) -> tuple[Any, Any]:
    """The type and default of a parameter's key."""
    kind, schema = parameter.kind, _AXIS

    def quantity(value: Any) -> Quantity:
        if value is None:
            raise InputError("a value is empty")
        return Quantity.of(parameter.parse(value))

    validator = PlainValidator(lambda v: _axis_or_formula(v, quantity, isinstance(kind, Count)))
    if parameter.choices:
        # These are checked later, since the config's own laws may be among them.
        validator, schema = _each(str), _words(list(parameter.choices))
    elif not parameter.is_axis:
        validator, schema = PlainValidator(parameter.parse), _SCHEDULE
    also = f" Also {' or '.join(parameter.aliases)}." if parameter.aliases else ""
    return Annotated[Any, validator, schema], Field(None, description=parameter.help + also)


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


def _whole(name: str, least: int, most: int) -> PlainValidator:
    return PlainValidator(lambda text: whole(name, parse_number(name, text), least, most))


def _each(standard: Callable[[Any], str]) -> PlainValidator:
    return PlainValidator(lambda value: tuple(dict.fromkeys(map(standard, as_list(value)))))


class _Keys(BaseModel):
    model_config = ConfigDict(
        extra="forbid", arbitrary_types_allowed=True, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise InputError(
                f"expected keys such as {next(iter(cls.model_fields))}, not {shown(given)}"
            )
        for key in given:
            if key not in cls.model_fields:
                aliases = [alias for alias, name in SPELLINGS.items() if name in cls.model_fields]
                raise unknown("key", key, [*cls.model_fields, *aliases])
        return given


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
    width: Annotated[str | None, _NUMBER] = Field(None, description="column, page, or inches.")
    labels: dict[str, str] | None = Field(
        None, description="New text for x, y or title, or for a dim, observable or method."
    )
    x_range: Annotated[list[str] | None, WithJsonSchema(_LIST)] = Field(
        None, description="The ends of the x axis, as it is marked, or with a unit."
    )
    y_range: Annotated[list[str] | None, WithJsonSchema(_LIST)] = Field(
        None, description="The ends of the y axis, which is logarithmic unless it starts at 0."
    )


_fields: dict[str, Any] = {name: _parameter_field(p) for name, p in PARAMETERS.items()}
_ParameterKeys: Any = create_model("_ParameterKeys", __base__=_Keys, **_fields)
_fields = {name: _parameter_field(goal) for name, goal in GOALS.items()}
_GoalKeys: Any = create_model("_GoalKeys", __base__=_Keys, **_fields)


class SizeKeys(_GoalKeys):
    find: Annotated[str, PlainValidator(_sought), WithJsonSchema({"type": "string"})] = Field(
        description="What to find: N, rate, tau, channels or t."
    )


class StudyKeys(_ParameterKeys):
    variables: dict[str, Annotated[Any, PlainValidator(_variable), _AXIS]] = Field(
        {}, description="Axes with names of your own, for formulas to use."
    )
    cases: Annotated[Any, PlainValidator(_cases), _CASES] = Field(
        None, description="A table with a row for each case, or a list of mappings."
    )
    size: SizeKeys | None = Field(None, description="What to find at every point, and its goal.")
    allowed: Annotated[Any, PlainValidator(_allowed), _AXIS] = Field(
        None, description="The most that may be inside, in place of N, which is one more."
    )
    normalise: bool = Field(False, description="Rescale each law to mean gap 1/λ.")
    data: DataKeys | None = Field(None, description="Measured gaps, for the empirical law.")
    methods: Annotated[tuple[str, ...], _each(method_name), _words([*NAMED_METHODS, AUTO])] = (
        AUTO,
    )
    observables: Annotated[
        tuple[str, ...],
        PlainValidator(lambda value: observable_names(as_list(value))),
        _words(list(NAMES)),
    ] = ("mean_time",)
    t: Annotated[Axis | None, PlainValidator(lambda value: parse_axis(value, _time)), _AXIS] = (
        Field(None, description="The times of curves.")
    )
    n_max: Annotated[int | None, _whole("n_max", 0, MAX_TABLE), _NUMBER] = Field(
        None, description="Cuts tables over n; they are whole by default."
    )
    m_max: Annotated[int | None, _whole("m_max", 0, MAX_TABLE), _NUMBER] = Field(
        None, description="Cuts tables over m; they are whole by default."
    )
    precision: Annotated[
        float | None,
        PlainValidator(lambda text: fraction("precision", parse_fraction("precision", text))),
        _NUMBER,
    ] = Field(None, description="The relative standard error to sample to.")
    runs: Annotated[int | None, _whole("runs", 2, 10**15), _NUMBER] = Field(
        None, description="A fixed number of runs, in place of precision."
    )
    max_entries: Annotated[int, _whole("max_entries", 1, 10**18), _NUMBER] = Field(
        DEFAULT_MAX_ENTRIES, description="The sampling budget of one point."
    )
    figures: dict[str, FigureKeys] = Field(
        {}, description="Further figures, by the name of their files."
    )
    trajectory: bool = Field(False, description="Also record and draw one run of the first point.")
    title: str | None = Field(None, description="The title of this study's dataset.")


class ConfigKeys(_Keys):
    studies: dict[str, StudyKeys] = Field(description="Studies by name.")
    laws: dict[str, Annotated[Any, PlainValidator(_law), WithJsonSchema(_ROW)]] = Field(
        {}, description="Names for distribution and transit: laws of SciPy, or from a file."
    )
    seed: Annotated[int, _whole("seed", 0, 2**256), _NUMBER] = 0
    title: str | None = Field(None, description="Written into every dataset.")
    creator: str | None = Field(None, description="Written into every dataset.")
    licence: str | None = Field(None, description="Written into every dataset. Also license.")
    job_seconds: Annotated[
        float,
        PlainValidator(lambda text: positive("job_seconds", parse_time("job_seconds", text).value)),
        _NUMBER,
    ] = Field(
        JOB_SECONDS,
        description="Points are packed into jobs of about this cost, "
        "and one that costs 30 times more is split.",
    )


def parse_keys(given: Any) -> ConfigKeys:
    if isinstance(given, dict) and "studies" in given and not given["studies"]:
        raise InputError("studies is empty: give at least one")
    try:
        keys = ConfigKeys.model_validate(given)
    except ValidationError as errors:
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
