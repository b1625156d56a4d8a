"""Printing the answer of `size`."""

import math
from dataclasses import asdict
from typing import Any

import click

from blockage.cli.arguments import Arguments, parse
from blockage.cli.printing import offered_line, print_json, quantity, rounded, warn, with_interval
from blockage.cli.progress import Progress
from blockage.methods.sampling.settings import Execution
from blockage.model.errors import InputError
from blockage.model.parameters import MAX_N, PARAMETERS
from blockage.model.quantities import NO_UNITS, in_seconds, parse_time
from blockage.questions.size_answer import Sizing, Target, goal_of
from blockage.questions.sizing import find_size
from blockage.questions.solving import Notice

_SUPERLATIVES = {"rate": "largest", "tau": "longest", "channels": "fewest", "t": "longest"}


def answer(options: dict[str, Any]) -> None:
    goal = goal_of(options["risk"], options["refused"], bool(options["at"]))
    if any(":" in time for time in options["at"]):
        raise InputError("size takes one time for --at, like 1h, and no range")
    times = {
        f"--{name}": [parse_time(f"--{name}", text)]
        for name in ("ahead", "tau", "at")
        if options["ahead"] and (text := "".join(options[name] or ""))
    }
    has_units, given = in_seconds(times), parse(options)
    if has_units and not given.units.seconds:
        raise InputError("--ahead has a unit but the events have none: set their unit (--unit)")
    ahead = times["--ahead"][0].value if times else None
    known = {"N": given.N, "rate": given.rate, "tau": given.tau, **given.optional}
    at, execution = next(iter(given.at), None), Execution(given.threads, on_cost=Notice().expect)
    target = Target(*goal, at, options["method"], given.sampling, execution, ahead)
    # No percentage is shown: each trial of the search samples afresh, so it would jump back.
    with Progress("sizing"):
        sizing = find_size(target, given.law, known, given.events)
    warn(sizing.warnings)
    if options["as_json"]:
        print_json(_as_object(sizing, given, target), given.units)
    else:
        click.echo("\n".join(_as_lines(sizing, given, target)))


def _as_object(sizing: Sizing, given: Arguments, target: Target) -> dict[str, Any]:
    found = {name: PARAMETERS[name].as_json(value) for name, value in given.optional.items()}
    found |= {key: value for key, value in asdict(sizing.size).items() if value is not None}
    found |= {
        f"allowed{end}": found[f"N{end}"] - 1 for end in ("", "_low", "_high") if f"N{end}" in found
    }
    found |= {
        "normalise": given.law.normalise,
        "risk" if target.is_risk else "refused": target.risk,
    }
    if not target.is_risk:
        found.setdefault("when_full", "refuse")
    found |= {"backtest": found.get("backtest")} if "trend" in found else {}
    found |= {"basis": list(sizing.basis)} if sizing.basis else {}
    return found | {"warnings": [*sizing.warnings, *given.file_warnings]}


def _as_lines(sizing: Sizing, given: Arguments, target: Target) -> list[str]:
    size, sought, name = sizing.size, sizing.sought, target.observable
    within = "within the risk" if target.is_risk else "within the goal"
    is_refuted = sizing.basis and size.method != "record"
    lines = list(sizing.basis) if is_refuted else []
    if sought in _SUPERLATIVES:
        text = _found(sizing, given)
        lines.append(f"{sought} = {text}  (the {_SUPERLATIVES[sought]} {within})")
    if size.N < MAX_N or not given.optional.get("counter_rate"):
        each = " for each group" if given.events and given.events.groups else ""
        ends = (None, None) if size.N_low is None else (size.N_low - 1, (size.N_high or 0) - 1)
        fewest = f"  (the fewest {within})" if sought == "N" else ""
        lines.append(f"allowed = {_count(size.allowed, *ends)} inside at once{each}{fewest}")
        lines.append(
            f'N is the count that is one too many, so "{size.allowed} allowed" is N = {size.N}'
        )
    for other in ("rate", "tau", *["channels"] * (size.channels > 1)):
        if other != sought:
            value, power = getattr(size, other), PARAMETERS[other].time_power or 0
            is_measured = other != "channels" and getattr(given, other) is None
            text = quantity(value, 0, power, given.units, 4 if is_measured else 9)
            is_idle = other == "rate" and given.optional.get("sources", math.inf) < math.inf
            lines.append(f"{other} = {text}{' (with all sources idle)' * is_idle}")
    if size.offered_rate and not math.isnan(size.offered_rate):
        lines.append(offered_line(size.offered_rate, size.tau, given.units))
    value, error, low, high = (getattr(size, name + end) for end in ("", "_error", "_low", "_high"))
    text = (
        quantity(value, error, 0, NO_UNITS, 4)
        if low is None
        else with_interval(value, low, high, 0, NO_UNITS)
    )
    if target.is_risk:
        by = "that time" if sought == "t" else f"t = {quantity(size.t, 0, 1, given.units)}"
        text += f" by {by}, against a risk of {target.risk:g}"
    else:
        text += f", against a goal of {target.risk:g}"
    lines.append(f"{name} = {text}  [{size.method}]")
    if size.fullest is not None:
        lines.append(
            f"the record's fullest window holds {size.fullest:,.15g}, so the record itself would "
            f"not block with N = {math.ceil(size.fullest) + 1} or more"
        )
    lines += [] if is_refuted else sizing.basis
    return lines + [part.summary for part in (size.trend, size.backtest) if part]


def _count(value: int, low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return str(value)
    ends = f"from {low} up" if high == math.inf else f"{low} to {high}"
    return f"{value} (95% interval {'unknown' if math.isnan(low + high) else ends})"


def _found(sizing: Sizing, given: Arguments) -> str:
    size, sought = sizing.size, sizing.sought
    value, low, high = (getattr(size, sought + end) for end in ("", "_low", "_high"))
    if sought == "channels":
        return _count(value, low, high)
    power = -1 if sought == "rate" else 1
    if low is not None:
        return with_interval(value, low, high, power, given.units)
    # Round down, which is the safe side, to the digits that the search has determined.
    error = sizing.estimate.error / value if sizing.estimate else 1
    digits = 6 if error < 2e-6 else 4 if error < 2e-4 else 3 if error < 0.03 else 2
    unit, factor = given.units.of(value, power)
    return f"{rounded(value * factor, digits, math.floor)} {unit}".strip()
