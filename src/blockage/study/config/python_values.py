"""Turning Python values into the strings of a config file, so that one parser checks both."""

import numbers
from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np

from blockage.model.errors import InputError, shown
from blockage.model.parameters import PARAMETERS
from blockage.model.quantities import Timed
from blockage.model.schedule import Schedule
from blockage.model.unit_objects import in_base_unit
from blockage.study.config.yaml_text import SPELLINGS


def as_written(given: Mapping[str, Any]) -> dict[str, Any]:
    """Keys in their standard spelling, and values as strings. A key set to None is left out."""
    written: dict[str, Any] = {}
    for typed, value in given.items():
        key = SPELLINGS.get(typed, typed)
        if key in written:
            raise InputError(f"{typed} and {key} are one key: give it once")
        if key == "studies" and isinstance(value, Mapping):
            written[key] = {
                name: as_written(keys) if isinstance(keys, Mapping) else keys
                for name, keys in value.items()
            }
        elif key == "data" and isinstance(value, str | PathLike):
            written[key] = {"file": fspath(value)}
        elif value is not None:
            is_rate = key in PARAMETERS and PARAMETERS[key].time_power == -1
            written[key] = _text(key, value, -1 if is_rate else 1)
    return written


def _text(key: str, value: Any, time_power: int) -> Any:
    if isinstance(value, Schedule):
        value = {"durations": value.durations, "factors": value.factors}
    if isinstance(value, Mapping):
        return {name: _text(key, v, time_power) for name, v in value.items() if v is not None}
    if isinstance(value, str | PathLike):
        return str(fspath(value))
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, Timed):
        return _with_unit(float(value), value.time_power)
    if np.ma.is_masked(value):
        raise InputError(f"{key} has masked values: leave them out")
    if (converted := in_base_unit(key, value, time_power)) is not None:
        return (
            [_with_unit(v, time_power) for v in converted.ravel().tolist()]
            if converted.ndim
            else _with_unit(float(converted), time_power)
        )
    if isinstance(value, numbers.Real):
        return str(int(value)) if isinstance(value, numbers.Integral) else repr(float(value))
    if hasattr(value, "__array__"):
        return _text(key, np.asarray(value).tolist(), time_power)
    if isinstance(value, list | tuple | range | set):
        return [_text(key, item, time_power) for item in value]
    raise InputError(f"{key} must be a number, a text or a list of them, not {shown(value)}")


def _with_unit(value: float, time_power: int) -> str:
    return f"{value!r} {'s' if time_power == 1 else '/s'}"
