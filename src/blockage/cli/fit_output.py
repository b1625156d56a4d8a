"""Reading the runs of `fit`, and printing its answer."""

import math
from dataclasses import asdict
from typing import Any

import click

from blockage.cli.options import flag_of
from blockage.cli.printing import check_plot, print_json, quantity, warn, with_interval, write_plot
from blockage.cli.progress import Progress
from blockage.inputs.events import read_columns
from blockage.model.errors import InputError
from blockage.model.parameters import blocking_count
from blockage.model.quantities import Units, parse_rate
from blockage.questions.fitting import Fit, check_flag_name, find_fit


def answer(options: dict[str, Any]) -> None:
    for one, other in (("time", "exits"), ("rate", "rate_column")):
        if (options[one] is None) == (options[other] is None):
            raise InputError(f"give either {flag_of(one)} or {flag_of(other)}")
    keys = {key: options[key] for key in ("distribution", "alpha", "normalise", "tau")}
    keys["N"] = N = blocking_count(options["N"], options["allowed"], ("-N", "--allowed"))
    check_plot(options["plot"])
    times, exits, rates, flags, file_warnings = _read(options)
    with Progress("fitting"):
        found, seconds = find_fit(times, exits, rates, flags, keys)
    censored = f"{found.censored:,}" if found.censored else "none"
    click.echo(f"read {found.runs:,} runs, and took {censored} as stopped while open", err=True)
    warn([*file_warnings, *found.warnings])
    units = Units.typed(seconds, [options["tau"]])
    if options["as_json"]:
        content = asdict(found) | {"candidates": [one._asdict() for one in found.candidates]}
        print_json(content | {"warnings": [*file_warnings, *found.warnings]}, units)
    else:
        click.echo("\n".join(_as_lines(found, units, N is not None, options["tau"] is not None)))
    if options["plot"]:
        write_plot(found, options["plot"])


def _read(options: dict[str, Any]) -> tuple[Any, Any, Any, Any, list[str]]:
    """The times, exits, rates and censoring as `find_fit` takes them, and the file's warnings."""
    time, exits = options["time"], options["exits"]
    by_run = options["rate_column"]
    flagged = {key: options[key] for key in ("censored", "event") if options[key]}
    described = {key: options[key] for key in ("decimal", "encoding", "sheet", "where")}
    needed = [name for name in (time, exits, by_run) if name is not None]
    columns, units, warnings = read_columns(
        options["data"], needed, list(flagged.values()), **described
    )
    rate = options["rate"]
    is_plain = bool(by_run) or not parse_rate("rate", rate).has_unit
    rate_has_unit = options["rate_unit"] or not is_plain
    unit = options["unit"] or (units[time] if time and rate_has_unit else None)
    per = options["rate_unit"] or (unit and f"/{unit}")

    def with_unit(name: str, suffix: str | None) -> list[Any]:
        values = columns[name]
        return [f"{v!r}{suffix}" if suffix and not isinstance(v, str) else v for v in values]

    if time and rate_has_unit and not unit and not isinstance(columns[time][0], str):
        raise InputError("the rate has a unit but the times have none: set their unit (--unit)")
    if not by_run and is_plain and time and options["rate_unit"]:
        rate = f"{rate}{options['rate_unit']}"
    rates = with_unit(by_run, per) if by_run else rate
    flags = {key: columns[column] for key, column in flagged.items()}
    check_flag_name(options["censored"], flags.get("censored"))
    return (
        time and with_unit(time, unit),
        exits and columns[exits],
        rates,
        flags,
        warnings,
    )


def _as_lines(found: Fit, units: Units, fixes_N: bool, fixes_tau: bool) -> list[str]:
    tau = with_interval(found.tau, found.tau_low, found.tau_high, 1, units)
    lines = [
        f"N = {found.N} "
        + ("(given)" if fixes_N else f"(95% range {found.N_low} to {found.N_high})"),
        f"tau = {quantity(found.tau, 0, 1, units)} (given)" if fixes_tau else f"tau = {tau}",
    ]
    if not math.isnan(found.p_value):
        verdict = "does not fit" if found.p_value < 0.05 else "fits"
        lines.append(f"p_value = {found.p_value:.2g}: the model {verdict}")
    best = max(one.log_likelihood for one in found.candidates)
    rivals = [one for one in found.candidates if 0 < abs(one.N - found.N) <= 2]
    return lines + [
        f"with N = {one.N}, tau = {quantity(one.tau, 0, 1, units, 3)} and the log-likelihood is "
        f"lower by {best - one.log_likelihood:.1f}"
        for one in rivals
    ]
