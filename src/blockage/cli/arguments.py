"""From the text of the options to the model's objects."""

from dataclasses import dataclass
from typing import Any

import click

from blockage.cli.file_options import read_data, refuse_without_data
from blockage.methods.core.request import MAX_TIMES
from blockage.methods.sampling.settings import Sampling
from blockage.model.checks import whole
from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import EMPIRICAL, Empirical
from blockage.model.distributions.table import make_law
from blockage.model.errors import InputError, shown
from blockage.model.parameters import OPTIONAL, PARAMETERS
from blockage.model.quantities import Quantity, in_seconds, parse_fraction, parse_number, parse_time
from blockage.model.system import System
from blockage.questions.solving import MAX_THREADS
from blockage.study.config.axes import parse_axis


@dataclass(frozen=True)
class Arguments:
    """Times and rates are plain numbers, in seconds if `seconds`."""

    N: int | None
    rate: float | None
    tau: float | None
    optional: dict[str, Any]  # the optional parameters that were given
    at: list[float]
    law: GapLaw  # at rate 1 if none is given and no file supplies one
    seconds: bool
    sampling: Sampling
    threads: int
    file_warnings: tuple[str, ...]


def number(options: dict[str, Any], name: str) -> Any:
    return None if options[name] is None else parse_number(name, options[name])


def parse(options: dict[str, Any]) -> Arguments:
    given = {
        name: p.parse(options[name]) for name, p in PARAMETERS.items() if options[name] is not None
    }
    at = [time for text in options["at"] for time in _times(text)]
    quantities = {
        PARAMETERS[name].flags[0]: PARAMETERS[name].quantities(v) for name, v in given.items()
    }
    seconds = in_seconds(quantities | {"--at": at})
    given = {name: PARAMETERS[name].without_unit(value) for name, value in given.items()}
    optional = {p.name: given[p.name] for p in OPTIONAL if p.name in given}
    System(**optional)  # a mistake here should not wait for a long file to be read
    precision = options["precision"]
    sampling = Sampling(
        number(options, "seed"),
        number(options, "runs"),
        None if precision is None else parse_fraction("precision", precision),
        number(options, "max_entries"),
    )
    threads = whole("threads", number(options, "threads"), 1, MAX_THREADS)
    law, seconds, warnings = _law(options, given, seconds)
    return Arguments(
        N=given.get("N"),
        rate=given.get("rate"),
        tau=given.get("tau"),
        optional=optional,
        at=[time.value for time in at],
        law=law,
        seconds=seconds,
        sampling=sampling,
        threads=threads,
        file_warnings=warnings,
    )


def _times(text: str) -> list[Quantity]:
    """One time, or a range from:to:points."""
    parts = text.split(":")
    if len(parts) == 1:
        return [parse_time("--at", text)]
    if len(parts) not in (3, 4):
        raise InputError(f"--at takes a time, or a range like 0:10:101, not {shown(text)}")
    keys = dict(zip(("from", "to", "points", "spacing"), parts, strict=False))
    try:
        axis = parse_axis(keys, lambda end: parse_time("an end", end))
        whole("points", len(axis), 1, MAX_TIMES)
    except InputError as error:
        raise InputError(f"--at {shown(text)} is a range from:to:points; {error}") from None
    has_unit = in_seconds({"--at": axis.given})
    return [Quantity(value, has_unit) for value in axis.values()]


def _law(
    options: dict[str, Any], given: dict[str, Any], seconds: bool
) -> tuple[GapLaw, bool, tuple[str, ...]]:
    """The law, whether times are then in seconds, and what the reader of a file warned of."""
    measured, rate = options["data"] is not None, given.get("rate")
    name = given.get("distribution", EMPIRICAL if measured else "exponential")
    if measured != (name == EMPIRICAL):
        raise InputError("--data and the empirical distribution go together, and with no other law")
    if "alpha" in given and not PARAMETERS["alpha"].matters({"distribution": name}):
        raise InputError(f"the {name} law has no shape: drop --alpha, or set --distribution")
    refuse_without_data(options)
    if not measured:
        return make_law(name, rate or 1, given.get("alpha"), options["normalise"]), seconds, ()

    from blockage.inputs.events import agree_on_seconds

    events = read_data(options)
    if rate is None:
        has_units, seconds = seconds, agree_on_seconds(events, options["unit"] is not None, seconds)
        if seconds and not has_units:
            click.echo("the file holds dates, so plain numbers are taken as seconds", err=True)
    return Empirical(events.gaps, rate), seconds, events.warnings
