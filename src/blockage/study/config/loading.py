"""Reading a config, checking that its keys make sense together, and building its studies."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from blockage.methods.core.request import MAX_TIMES, check_times
from blockage.methods.sampling.settings import Sampling
from blockage.model.axes import Axis
from blockage.model.distributions.empirical import EMPIRICAL, Empirical
from blockage.model.errors import InputError, shown, unknown
from blockage.model.observables import OBSERVABLES, require_long_run
from blockage.model.parameters import MAX_N, OPTIONAL, PARAMETERS, SHAPED_LAWS, blocking_count
from blockage.model.quantities import Quantity, in_seconds
from blockage.study.config.cases import Cases, read_cases
from blockage.study.config.coordinates import Coordinates
from blockage.study.config.definition import CASE, GOALS, JOB_SECONDS, SETTINGS, Study
from blockage.study.config.formulas import Formula
from blockage.study.config.laws import NamedLaw, file_of
from blockage.study.config.schema import ConfigKeys, StudyKeys, parse_keys
from blockage.study.config.yaml_text import (
    SPELLINGS,
    as_written,
    as_yaml,
    odd_space_hint,
    parse_yaml,
    read_config,
    refuse_dataset,
)

if TYPE_CHECKING:
    from blockage.inputs.events import Events

# More cases than this go into a dataset as a table, since a long config is slow to read.
_CASES_IN_CONFIG = 100
MAX_POINTS = 500_000
MAX_VALUES = 20_000_000


@dataclass(frozen=True)
class Config:
    studies: list[Study]
    job_seconds: float

    def study(self, name: str) -> Study:
        return next(study for study in self.studies if study.name == name)

    def to_json(self) -> list[dict[str, Any]]:
        return [study.to_json() for study in self.studies]


@dataclass(frozen=True)
class Given:
    """What comes with a config in place of files: from a call in Python, or from a dataset."""

    events: "Events | None" = None  # for `data`
    laws: Mapping[str, NamedLaw] = field(default_factory=dict)


def load_config(path: Path, overrides: dict[str, Any] | None = None) -> Config:
    refuse_dataset(path)
    text = b""
    try:
        text = read_config(path)
        given = parse_yaml(text)
        return _config(
            given | (overrides or {}) if isinstance(given, dict) else given, path.parent, Given()
        )
    except InputError as error:
        raise InputError(f"{path.name}: {error}{odd_space_hint(text)}") from None


def load_module_config(path: Path) -> tuple[Config, list[str]] | None:
    """Our part of the config of another workflow, or None if the file is not such a config.

    A rule of that workflow may make a study's files. Until it has, the study is left out, and the
    list has a line about it.
    """
    try:
        given = parse_yaml(read_config(path))
        (ours,) = (part for part in given.values() if isinstance(part, dict) and "studies" in part)
    except (ValueError, AttributeError):
        return None
    if "studies" in given:
        return None
    ours, waiting = own_keys(ours), []
    for name, files in input_files(ours).items():
        if absent := [file for file in files if not (path.parent / file).exists()]:
            waiting.append(f"{name}: it waits for {', '.join(absent)}")
            del ours["studies"][name]
    return (config_from(ours, path.parent) if ours["studies"] else Config([], JOB_SECONDS)), waiting


def own_keys(given: Mapping[str, Any]) -> dict[str, Any]:
    """Of the config that a module is given. Any other keys belong to the calling workflow."""
    spelled = {SPELLINGS.get(key, key): value for key, value in given.items()}
    return {key: value for key, value in spelled.items() if key in ConfigKeys.model_fields}


def input_files(given: Mapping[str, Any]) -> dict[str, list[str]]:
    """By study: the files that it reads, which need not exist yet."""
    config, files = parse_keys(as_written(given)), {}
    for name, keys in config.studies.items():
        named = [keys.data and keys.data.file, keys.cases, *map(file_of, config.laws.values())]
        files[name] = [file for file in named if file and isinstance(file, str)]
    return files


def config_from(keys: Mapping[str, Any], folder: Path, given: Given | None = None) -> Config:
    """A config from a mapping of Python values. Its files are relative to `folder`."""
    return _config(as_written(keys), folder, given or Given())


def _config(written: Any, folder: Path, given: Given) -> Config:
    keys, studies, room = parse_keys(written), [], MAX_POINTS
    for name in keys.studies:
        try:
            studies.append(_Builder(name, keys, folder, given).study(written, room))
        except InputError as error:
            raise InputError(f"study {shown(name)}: {error}") from None
        room -= len(studies[-1].methods) * math.prod(map(len, studies[-1].axes.values()))
    return Config(studies, float(keys.job_seconds))


class _Builder:
    """From the keys of one study to a checked `Study`."""

    def __init__(self, name: str, config: ConfigKeys, folder: Path, given: Given) -> None:
        self._name, self._config, self._folder, self._given = name, config, folder, given
        self._keys: Any = config.studies[name]
        self._find = self._keys.size.find if self._keys.size else None
        self._coordinates = Coordinates()
        self._laws: dict[str, NamedLaw] = {}
        self._cases: Cases | None = None
        self._attributes: dict[str, Any] = {}

    def study(self, written: dict[str, Any], room: int) -> Study:
        """`written` is the whole config, and `room` the number of points that it may still have."""
        keys, config, found = self._keys, self._config, self._coordinates
        fixed = self._add_settings(room)
        self._check_combination()
        has_own_rate = "rate" in found or self._find == "rate"
        events = self._read_data(has_own_rate)
        has_own_tau = "tau" in found or self._find == "tau"
        for name, default in (("alpha", 1.0), ("tau", 1.0), ("N", MAX_N)):
            if name not in found and name != self._find:
                found.add(name, [default])
        found.evaluate_formulas(self._find)
        if events and not has_own_rate:
            from blockage.inputs.events import agree_on_seconds

            del found.quantities["rate"]  # the file's rate is exempt from the rule of units
            has_unit = keys.data is not None and keys.data.unit is not None
            seconds = agree_on_seconds(events, has_unit, self._has_units(fixed))
        else:
            seconds = self._has_units(fixed)
        if seconds and not has_own_tau:
            raise InputError("with units, tau has no default: give it with a unit, like 60s")
        study = Study(
            name=self._name,
            methods=keys.methods,
            axes=found.axes,
            fixed={name: PARAMETERS[name].without_unit(value) for name, value in fixed.items()},
            normalise=keys.normalise,
            observables=() if self._find else keys.observables,
            t=check_times(keys.t.values()) if keys.t else (),
            n_max=keys.n_max,
            m_max=keys.m_max,
            sampling=Sampling(config.seed, keys.runs, keys.precision, keys.max_entries),
            seconds=seconds,
            trajectory=keys.trajectory,
            attributes=self._described(written),
            measured=Empirical(events.gaps) if events else None,
            derived=found.derived,
            notes=found.notes,
            laws=self._laws,
            find=self._find,
        )
        _check_size(study)
        _check_cells(study, self._cases)
        if self._laws:
            laws = {name: law.description() for name, law in self._laws.items()}
            study.attributes["laws"] = json.dumps(laws)
        return study

    def _add_settings(self, room: int) -> dict[str, Any]:
        """Add all that the study names. Return the parameters that cannot be axes."""
        keys, found = self._keys, self._coordinates
        named = {name: getattr(keys, name) for name in PARAMETERS}
        named |= {name: getattr(keys.size, name, None) for name in GOALS}
        if keys.N is not None:
            blocking_count(keys.N, keys.allowed)  # this refuses the two together
        for name in keys.variables.keys() & {*SETTINGS, "allowed"}:
            raise InputError(f"{name} is a parameter, so it cannot be a variable too")
        if keys.cases is not None:
            settable = [*PARAMETERS, "allowed", *(GOALS if self._find else ())]
            self._cases = read_cases(keys.cases, self._folder, settable)
            for name in self._cases.columns.keys() & {*StudyKeys.model_fields, *GOALS}:
                if name not in settable:
                    raise InputError(f"{name} cannot be a column of the cases: rename it")
        axes = [*named.values(), keys.allowed, *(values for values, _ in keys.variables.values())]
        sizes = [
            len(axis) for axis in (*axes, self._cases) if isinstance(axis, Axis | tuple | Cases)
        ]
        if (points := len(keys.methods) * math.prod(sizes)) > room:
            raise InputError(
                f"it brings the grid to {MAX_POINTS - room + points:,} points, more than the limit "
                f"of {MAX_POINTS:,}"
            )
        if isinstance(allowed := keys.allowed, Formula):
            named["N"] = Formula(f"({allowed.text}) + 1")
        elif allowed:
            named["N"] = allowed.plus_one()
        if self._cases:
            used = {name for axis in axes if isinstance(axis, Formula) for name in axis.names}
            found.add_cases(self._cases, self._word, used)
        for name, (values, power) in keys.variables.items():
            found.add(name, values, power)
        named = {name: values for name, values in named.items() if values is not None}
        for name, values in named.items():
            if SETTINGS[name].choices:
                values = dict.fromkeys(self._word(name, word) for word in values)
            if SETTINGS[name].is_axis:
                found.add(name, values)
        if "distribution" not in found:
            found.add("distribution", [EMPIRICAL if keys.data else "exponential"])
        return {name: value for name, value in named.items() if not SETTINGS[name].is_axis}

    def _word(self, key: str, word: str) -> str:
        """The standard spelling of a word. A law of the config's own is loaded on first use."""
        own = self._config.laws if key in ("distribution", "transit") else {}
        if word in own:
            try:
                known = self._laws.get(word) or self._given.laws.get(word)
                self._laws[word] = known or NamedLaw.of(word, own[word], self._folder)
            except InputError as error:
                raise InputError(f"law {shown(word)}: {error}") from None
            return word
        try:
            return str(PARAMETERS[key].parse(word))
        except InputError as error:
            cause = unknown(key, word, [*own, *PARAMETERS[key].choices]) if own else error
            raise InputError(f"key {key}: {cause}") from None

    def _check_combination(self) -> None:
        keys, found, find = self._keys, self._coordinates, self._find
        laws = found.values_of("distribution")
        shaped = [law for law in laws if law in SHAPED_LAWS]
        shaped += [name for name, law in self._laws.items() if law.has_shape]
        timed = [name for name in keys.observables if OBSERVABLES[name].dims]
        if find and find in found:
            raise InputError(f"size is to find {find}, so leave that out")
        for key in keys.model_fields_set & {"observables", "t", "trajectory"} if find else ():
            raise InputError(f"a study with size takes no {key}: make that a study of its own")
        has_two_streams = "counter_rate" in found and found.values_of("counter_rate") != [0]
        if "N" not in found and find != "N" and not has_two_streams:
            raise InputError("key N: it is missing; give N, or allowed for one less")
        if (EMPIRICAL in laws) != bool(keys.data):
            raise InputError(
                "key data and the empirical distribution go together: give both or neither"
            )
        if "rate" not in found and find != "rate" and not keys.data:
            raise InputError("key lambda (or rate) is missing")
        if shaped and "alpha" not in found:
            raise InputError(f"key alpha is missing: the {shaped[0]} law needs a shape")
        if timed and keys.t is None:
            raise InputError(f"key t is missing: {timed[0]} depends on time")
        if keys.t and len(keys.t) > MAX_TIMES:
            raise InputError(
                f"key t: {len(keys.t):,} times are more than the limit of {MAX_TIMES:,}"
            )

    def _has_units(self, fixed: dict[str, Any]) -> bool:
        quantities = {name: PARAMETERS[name].quantities(value) for name, value in fixed.items()}
        quantities["t"] = self._keys.t.given if self._keys.t else []
        return in_seconds(self._coordinates.quantities | quantities)

    def _read_data(self, has_own_rate: bool) -> "Events | None":
        if not (data := self._keys.data):
            return None
        from blockage.inputs.events import load_events

        if bool(data.end) != bool(data.stay):
            raise InputError("data takes end and stay only together, to give each event's start")
        options = data.model_dump(exclude={"file"}, exclude_none=True)
        events = self._given.events or load_events(self._folder / data.file, **options)
        if data.weight and events.weights is not None:
            raise InputError("the model has no weights; if they count events, give them as count")
        measured = Empirical(events.gaps)
        if not has_own_rate:
            self._coordinates.add("rate", Axis([Quantity(measured.rate, events.in_seconds)]))
        self._attributes |= {
            "data": f"{Path(data.file).name}: {events.description}",
            "gaps_checksum": measured.sequence_digest,
            "warnings": "\n".join(events.warnings),
        }
        return events

    def _described(self, written: dict[str, Any]) -> dict[str, str]:
        """The dataset's attributes. Its `config` makes the same dataset again."""
        keys, config, name = self._keys, self._config, self._name
        study, attributes = dict(written["studies"][name]), self._attributes
        if self._cases and len(self._cases) > _CASES_IN_CONFIG:
            study["cases"], attributes["cases"] = f"{name}_cases.csv", self._cases.as_csv()
        elif self._cases:
            study["cases"] = self._cases.as_rows()
        own = {k: v for k, v in written.items() if k not in ("studies", "job_seconds", "laws")}
        own |= {"laws": {law: config.laws[law] for law in self._laws}} if self._laws else {}
        figures = {stem: one.model_dump(exclude_none=True) for stem, one in keys.figures.items()}
        attributes = {
            "title": keys.title or config.title or f"Blockage study {name}",
            "creator_name": config.creator,
            "license": config.licence,
            "config": as_yaml(own | {"seed": str(config.seed), "studies": {name: study}}),
            "figures": figures and json.dumps(figures),
            "size": self._find,
        } | attributes
        return {key: value for key, value in attributes.items() if value}


def _check_size(study: Study) -> None:
    sizes = {dim: len(axis) for dim, axis in study.extra_axes.items()}
    values = len(study.methods) * math.prod(map(len, study.axes.values()))
    values *= sum(math.prod(sizes[dim] for dim in dims) for dims in study.results.values())
    if values > MAX_VALUES:
        raise InputError(
            f"its dataset would hold {values:.3g} values, more than the limit of {MAX_VALUES:,}: "
            "split it, give fewer times, or set n_max and m_max"
        )


def _check_cells(study: Study, cases: Cases | None) -> None:
    """Refuse a study that lies outside the model, and add warnings about its data."""
    strict = [p for p in OPTIONAL if p.condition and p.condition.strict]
    unused = [p for p in strict if set(study.values_of(p.name)) - {p.default}]
    channels = []
    # The corners of the grid show whether any point lies outside the model's range.
    for cell in study.cells(corners=True):
        unused = [p for p in unused if p.name not in study.values(cell)]
        try:
            if channel := study.channel(cell):
                channels.append(channel)
                study.requests(channel)
        except InputError as error:
            place = cases and cases.places[cell[list(study.axes).index(CASE)] or 0]
            raise InputError(f"{place}: {error}" if place else error) from None
    for parameter in unused:
        assert parameter.condition is not None
        raise InputError(f"{parameter.name} needs {parameter.condition.text}")
    if study.trajectory and channels and channels[0].changed:
        raise InputError(
            "trajectory draws a plain channel only, but the study's first point sets an optional "
            "parameter"
        )
    if channels:
        require_long_run(study.observables, *channels)
    if study.find and channels:
        from blockage.questions.sizing import size_cost

        for method in study.methods:  # estimating the cost also checks the goal and the method
            request, search = study.size_question(method, next(study.cells()), channels[0])
            size_cost(channels[0], sampling=request.sampling, **search)
    elif study.measured:
        from blockage.records import model_checks

        warnings = study.attributes.get("warnings", "").splitlines()
        warnings += model_checks.order_warnings(study.measured, study.measured.mean)
        for channel in (one for one in channels if isinstance(one.entries, Empirical)):
            if warning := model_checks.scarcity_warning(channel):
                warnings.append(f"at N = {channel.N}, tau = {channel.tau:g}, {warning}")
        if warnings:
            study.attributes["warnings"] = "\n".join(dict.fromkeys(warnings))
