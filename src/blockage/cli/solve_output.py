"""Printing the answer of `solve`."""

import math
from typing import Any

import click
import numpy as np

from blockage.cli.arguments import parse
from blockage.cli.options import number
from blockage.cli.printing import (
    check_plot,
    offered_line,
    print_json,
    quantity,
    warn,
    with_interval,
    write_plot,
)
from blockage.cli.progress import Progress
from blockage.methods.core.estimate import Status
from blockage.methods.core.table import METHODS
from blockage.methods.sampling.settings import Execution
from blockage.model.channel import Channel
from blockage.model.errors import InputError
from blockage.model.observables import OBSERVABLES, observable_names
from blockage.model.parameters import MAX_N, PARAMETERS
from blockage.model.quantities import Units
from blockage.questions.solution import Solution
from blockage.questions.solving import (
    Notice,
    find_solution,
    offered_rate,
    weigh_data,
    with_survival,
)

_KINDS = {
    "lower": ", a lower bound",
    "upper": ", an upper bound",
    "approximation": ", for rate × tau ≪ 1 only",
}


def answer(options: dict[str, Any]) -> None:
    if options["N"] is None and options["counter_rate"] is None:
        raise InputError("give -N, the count inside that blocks the channel, or --allowed")
    if options["rate"] is None and options["data"] is None:
        raise InputError("give --rate, or a file of events with --data")
    defaults = ["mean_time", "blocked"] if options["at"] else ["mean_time"]
    if PARAMETERS["when_full"].parse(options["when_full"] or "block") != "block":
        defaults = ["refused_share", *defaults[1:]]
    names = observable_names(options["observable"] or defaults)
    given = parse(options)
    if given.tau is None and given.units.seconds:
        raise InputError("with units, tau has no default: give --tau with a unit, like 60s")
    check_plot(options["plot"])
    most_dims = max(len(OBSERVABLES[name].dims) for name in names)
    if options["plot"] and most_dims < (1 if len(set(given.at)) > 1 else 2):
        raise InputError("--plot draws curves: ask for one at several times, like --at 0:10:101")
    channel = Channel(N=given.N, tau=given.tau or 1, entries=given.law, **given.optional)  # type: ignore[arg-type]
    extent = number(options, "n_max"), number(options, "m_max")
    with Progress("solving") as progress:
        execution = Execution(given.threads, on_progress=progress.sampled, on_cost=Notice().expect)
        solution = find_solution(
            channel, names, given.at, options["method"], given.sampling, execution, *extent
        )
        if options["at"] and not options["observable"]:
            solution = with_survival(channel, solution, given.sampling, execution)
        statuses = {answer.estimate.status for answer in solution.answers.values()}
        if statuses == {Status.NOT_APPLICABLE}:
            raise InputError(f"not applicable: {solution.warnings[0]}")
        solution = weigh_data(channel, solution, given.sampling, execution, *extent)
        offered = None
        if "refused_share" in names and channel.sources < math.inf:
            offered = offered_rate(channel, given.sampling, execution)
    warn(solution.warnings)
    if options["as_json"]:
        warnings = [*solution.warnings, *given.file_warnings]
        content = _as_object(channel, solution) | ({"offered_rate": offered} if offered else {})
        print_json(content | {"warnings": warnings}, given.units)
    else:
        click.echo("\n".join(_as_lines(channel, solution, given.units)))
        if offered and not math.isnan(offered):
            click.echo(offered_line(offered, channel.tau, given.units))
    if options["plot"]:
        from blockage.questions.labels import solution_dataset

        write_plot(solution_dataset(channel, solution, given.units.seconds), options["plot"])


def _as_object(channel: Channel, solution: Solution) -> dict[str, Any]:
    law = channel.entries
    found: dict[str, Any] = {"method": solution.method}
    for name, (_, estimate) in solution.answers.items():
        found |= {name: estimate.value.tolist(), f"{name}_error": estimate.error.tolist()}
        if interval := solution.intervals.get(name):
            found |= {f"{name}_low": interval.low.tolist(), f"{name}_high": interval.high.tolist()}
    found |= {"N": channel.N, "rate": law.rate, "tau": channel.tau, "distribution": law.name}
    found |= {"alpha": law.alpha} if law.has_shape else {}
    found["normalise"] = law.normalise
    found |= {name: PARAMETERS[name].as_json(value) for name, value in channel.changed.items()}
    found |= {"t": solution.t.tolist()} if len(solution.t) else {}
    found |= {} if solution.bins is None else {"bins": solution.bins.tolist()}
    found |= {} if solution.entries is None else {"entries": solution.entries}
    found["methods"] = {name: answer.method for name, answer in solution.answers.items()}
    found["status"] = {
        name: Status(answer.estimate.flags.max()).name.lower()
        for name, answer in solution.answers.items()
    }
    if replay := solution.replay:
        found["replay"] = {"observed": replay.observed, "predicted": replay.predicted}
    return found


def _as_lines(channel: Channel, solution: Solution, units: Units) -> list[str]:
    lines = [_channel_line(channel, units)]
    for name in solution.answers:
        lines += _lines_of(name, solution, units)
    if replay := solution.replay:
        lines.insert(0 if replay.contradicts else len(lines), replay.summary)
    return lines


def _channel_line(channel: Channel, units: Units) -> str:
    law = channel.entries
    limit = f"N = {channel.N} blocks ({channel.N - 1} allowed inside)"
    if channel.refuses:
        limit = f"{channel.N - 1} allowed inside (N = {channel.N})"
    if channel.counter_rate and channel.N == MAX_N:
        limit = "no limit on N"
    parts = [limit, f"tau = {quantity(channel.tau, 0, 1, units)}", f"{law.name} gaps"]
    idle = " (with all sources idle)" if channel.sources < math.inf else ""
    parts += [f"rate = {quantity(law.rate, 0, -1, units)}{idle}"]
    parts += [f"alpha = {law.alpha:g}"] if law.has_shape else []
    parts += ["normalised"] if law.normalise else []
    for name, value in channel.changed.items():
        if isinstance(value, float):
            value = quantity(value, 0, PARAMETERS[name].time_power or 0, units)
        elif name == "schedule":
            value = f"{len(value.factors):,} piece(s) in {quantity(value.period, 0, 1, units)}"
        parts.append(f"{name} = {value}")
    return ", ".join(parts)


def _lines_of(name: str, solution: Solution, units: Units) -> list[str]:
    (method, found), observable = solution.answers[name], OBSERVABLES[name]
    source = method + _KINDS.get(METHODS[method].kind, "")
    status = found.status.name.lower().replace("_", " ")
    if np.isnan(found.value).all():
        return [f"{name}: no value, {status}  [{source}]"]
    if found.status != Status.OK:
        source += f", {status}"
    is_binned = observable.integral and METHODS[method].sampled
    lines, flags, interval = [], found.flags, solution.intervals.get(name)
    for index in np.ndindex(found.value.shape):
        value, power = found.value[index], observable.time_power
        if flags[index] == Status.OUT_OF_RANGE:
            text = "positive, but below the range of a float"
        elif np.isnan(value):
            text = "no value"
        elif interval:
            text = with_interval(value, interval.low[index], interval.high[index], power, units)
        else:
            text = quantity(value, found.error[index], power, units)
        if len(index) == 2:
            text += f" for {observable.dims[1]} = {index[1]}"
        if is_binned and solution.bins is not None:
            start, end = (quantity(edge, 0, 1, units) for edge in solution.bins[index[0]])
            text += f" averaged from t = {start} to {end}"
        elif index:
            text += f" at t = {quantity(solution.t[index[0]], 0, 1, units)}"
        lines.append(f"{name} = {text}  [{source}]")
    return lines
