"""Printing the answer of `size`."""

import math
from dataclasses import asdict
from typing import Any

import click

from blockage.cli.arguments import Arguments, parse
from blockage.cli.printing import print_json, quantity, warn, with_interval
from blockage.cli.progress import Progress
from blockage.methods.sampling.settings import Execution
from blockage.model.distributions.empirical import Empirical
from blockage.model.errors import InputError
from blockage.model.parameter_kinds import Count
from blockage.model.parameters import MAX_N, PARAMETERS
from blockage.model.quantities import parse_fraction
from blockage.questions.size_search import Target
from blockage.questions.sizing import Sizing, find_size

_SUPERLATIVES = {"N": "smallest", "rate": "largest", "tau": "longest", "channels": "fewest"}


def answer(options: dict[str, Any]) -> None:
    risk = parse_fraction("risk", options["risk"])
    if ":" in options["at"][0]:
        raise InputError("size takes one time for --at, like 1h, and no range")
    given = parse(options)
    rate = given.rate
    if rate is None and isinstance(given.law, Empirical) and None in (given.N, given.tau):
        rate = given.law.rate
    known = {"N": given.N, "rate": rate, "tau": given.tau, **given.optional}
    with Progress("sizing") as progress:
        execution = Execution(threads=given.threads, on_progress=progress.sampled)
        target = Target(risk, given.at[0], options["method"], given.sampling, execution)
        sizing = find_size(target, given.law, known)
    warn(sizing.warnings)
    if options["as_json"]:
        found = {key: value for key, value in asdict(sizing.size).items() if value is not None}
        found = {name: PARAMETERS[name].as_json(v) for name, v in given.optional.items()} | found
        found |= {"normalise": given.law.normalise, "risk": risk, "t": given.at[0]}
        print_json(found | {"warnings": [*sizing.warnings, *given.file_warnings]}, given.seconds)
    else:
        click.echo("\n".join(_as_lines(sizing, given, risk)))


def _as_lines(sizing: Sizing, given: Arguments, risk: float) -> list[str]:
    size = sizing.size
    lines = [sizing.replay.summary] if sizing.replay and sizing.replay.contradicts else []
    is_limited = size.N < MAX_N or not given.optional.get("counter_rate")
    hidden = {"N": not is_limited, "channels": size.channels == 1}
    for name, superlative in _SUPERLATIVES.items():
        if name == sizing.sought:
            lines.append(
                f"{name} = {_text(name, sizing, given)}  (the {superlative} within the risk)"
            )
        elif not hidden.get(name):
            lines.append(f"{name} = {_text(name, sizing, given)}")
    blocked = quantity(size.blocked, size.blocked_error, 0, False)
    if size.blocked_low is not None:
        blocked = with_interval(size.blocked, size.blocked_low, size.blocked_high, 0, False)
    by = quantity(given.at[0], 0, 1, given.seconds)
    lines.append(f"blocked = {blocked} by t = {by}, against a risk of {risk:g}  [{size.method}]")
    if size.fullest is not None:
        lines.append(
            f"the record's fullest window holds {size.fullest} events, so the record itself gets "
            f"through from N = {size.fullest + 1}"
        )
    if is_limited:
        lines.append(
            f"N is the count that blocks: {size.N - 1} may be inside at once, so a limit of "
            f'"{size.N - 1} allowed" is N = {size.N}.'
        )
    return lines


def _text(name: str, sizing: Sizing, given: Arguments) -> str:
    value, low, high = (getattr(sizing.size, name + end) for end in ("", "_low", "_high"))
    power = PARAMETERS[name].time_power or 0
    if low is None:
        return quantity(value, 0, power, given.seconds)
    if isinstance(PARAMETERS[name].kind, Count):
        return f"{value} (95% interval {'unknown' if math.isnan(low) else f'{low} to {high}'})"
    return with_interval(value, low, high, power, given.seconds)
