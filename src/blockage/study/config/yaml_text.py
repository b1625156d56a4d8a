"""A config as it is written: mappings and lists of strings, from a YAML file or from Python.

Every value stays a string, so that one parser reads both. YAML's own rules would take 1e-3 for a
text and 010 for 8.
"""

import contextlib
import io
import numbers
import re
import shlex
import unicodedata
from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from blockage.model.errors import InputError, shown
from blockage.model.parameters import PARAMETERS
from blockage.model.quantities import Timed
from blockage.model.schedule import Schedule
from blockage.model.unit_objects import in_base_unit

_MAX_BYTES = 2 * 10**6
_MERGE = "tag:yaml.org,2002:merge"
SPELLINGS = {alias: name for name, row in PARAMETERS.items() for alias in row.aliases}
SPELLINGS |= {"normalize": "normalise", "license": "licence"}
# Spaces that an editor shows, but that YAML takes for part of a word. They come with pasted text.
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff]")


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [
            (tag, pattern) for tag, pattern in resolvers if tag == _MERGE or tag.endswith(":null")
        ]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


class _Dumper(yaml.SafeDumper):
    yaml_implicit_resolvers = _Loader.yaml_implicit_resolvers


def as_yaml(content: Any) -> str:
    """The reverse of `parse_yaml`."""
    return yaml.dump(
        content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def _standardise(node: yaml.Node, path: tuple[str, ...], seen: set[int]) -> None:
    """Give keys their standard spelling, and refuse any that is there twice."""
    if isinstance(node, yaml.ScalarNode) or id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _standardise(item, path, seen)
        return
    lines: dict[str, int] = {}
    for key, value in node.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"line {line}: a key must be a plain word")
        if key.tag == _MERGE:
            _standardise(value, path, seen)
            continue
        typed, key.tag = key.value, "tag:yaml.org,2002:str"
        key.value = (
            typed if path == ("studies",) or path[:1] == ("laws",) else SPELLINGS.get(typed, typed)
        )
        if key.value in lines:
            place = f"study {shown(path[1])}: " if len(path) > 1 and path[0] == "studies" else ""
            alias = " (rate, lambda and λ are one key)" if key.value == "rate" else ""
            raise InputError(
                f"{place}duplicate key {shown(typed)} on lines {lines[key.value]} and {line}{alias}"
            )
        lines[key.value] = line
        _standardise(value, (*path, key.value), seen)


def is_dataset(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") if path.is_file() else io.BytesIO() as file:
        return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")
    return False


def refuse_dataset(path: Path) -> None:
    """Raise if the user gave a dataset in place of a config."""
    if is_dataset(path):
        name = shlex.quote(str(path))
        raise InputError(
            f"{path.name} is a dataset. `blockage init --from {name}` writes its config, for you "
            f"to grow and run, and `blockage merge {name}` takes in its values"
        )


def read_config(path: Path) -> bytes:
    if not path.is_file():
        raise InputError("there is no such file; `blockage init` writes a starter config.yaml")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError("it is too large for a config; write long axes as ranges")
    return path.read_bytes()


def odd_space_hint(text: bytes) -> str:
    """What to add to an error, if the text holds a space that YAML does not take for one."""
    for number, line in enumerate(text.decode("utf-8-sig", "ignore").splitlines(), 1):
        if found := _ODD_SPACE.search(line.partition("#")[0]):
            name = unicodedata.name(found[0]).lower()
            return f"; line {number} has a {name} (U+{ord(found[0]):04X}): use a plain space"
    return ""


def parse_yaml(text: str | bytes) -> Any:
    try:
        loader = _Loader(text)
        if (root := loader.get_single_node()) is None:
            raise InputError("it is empty")
        _standardise(root, (), set())
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        tabs = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        raise InputError(f"line {line} is not valid YAML: {error.problem}{tabs}") from None
    except (yaml.YAMLError, RecursionError) as error:
        if isinstance(cause := error.__context__, UnicodeDecodeError):
            line = cause.object.count(b"\n", 0, cause.start) + 1
            raise InputError(f"line {line} is not UTF-8: save the file in that encoding") from None
        raise InputError(f"it is not valid YAML: {str(error).splitlines()[0]}") from None


def as_written(given: Mapping[str, Any]) -> dict[str, Any]:
    """Keys in their standard spelling, and values as strings. A key set to None is left out."""
    written: dict[str, Any] = {}
    for typed, value in given.items():
        key = SPELLINGS.get(typed, typed)
        if key in written:
            raise InputError(f"{typed} and {key} are one key: give it once")
        if key == "cases" and hasattr(value, "to_dict"):  # a DataFrame
            value = value.astype(object).where(value.notna(), None).to_dict("records")
        if key in ("studies", "laws") and isinstance(value, Mapping):
            written[key] = {
                name: _text(name, keys) if key == "laws" else as_written(keys)
                if isinstance(keys, Mapping) else keys
                for name, keys in value.items()
            }  # fmt: skip
        elif key == "cases" and isinstance(value, list | tuple):
            written[key] = [as_written(r) if isinstance(r, Mapping) else r for r in value]
        elif key in ("variables", "size") and isinstance(value, Mapping):
            written[key] = as_written(value)
        elif key == "data" and isinstance(value, str | PathLike):
            written[key] = {"file": fspath(value)}
        elif value is not None:
            written[str(key)] = _text(key, value)
    return written


def _text(key: str, value: Any) -> Any:
    if isinstance(value, Schedule):
        value = {"durations": value.durations, "factors": value.factors}
    if isinstance(value, Mapping):
        return {name: _text(key, v) for name, v in value.items() if v is not None}
    if isinstance(value, str | PathLike):
        return str(fspath(value))
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, Timed):
        return _with_unit(float(value), value.time_power)
    if np.ma.is_masked(value):
        raise InputError(f"{key} has masked values: leave them out")
    # A name of the user's own may be a rate too, which a Pint quantity tells by its dimensions.
    time_power = PARAMETERS[key].time_power if key in PARAMETERS else None
    time_power = time_power or (-1 if getattr(value, "dimensionality", {}) == {"[time]": -1} else 1)
    if (converted := in_base_unit(key, value, time_power)) is not None:
        return (
            [_with_unit(v, time_power) for v in converted.ravel().tolist()]
            if converted.ndim
            else _with_unit(float(converted), time_power)
        )
    if isinstance(value, numbers.Real):
        return str(int(value)) if isinstance(value, numbers.Integral) else repr(float(value))
    if hasattr(value, "__array__"):
        return _text(key, np.asarray(value).tolist())
    if isinstance(value, list | tuple | range | set):
        return [_text(key, item) for item in value]
    raise InputError(f"{key} must be a number, a text or a list of them, not {shown(value)}")


def _with_unit(value: float, time_power: int) -> str:
    return f"{value!r} {'s' if time_power == 1 else '/s'}"
