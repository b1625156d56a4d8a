"""Printing the answer of `scan`."""

import datetime
import math
from typing import Any

import click

from blockage.cli.options import number, read_data, refuse_without_data
from blockage.cli.printing import check_plot, print_json, quantity, warn, write_plot
from blockage.inputs.events import agree_on_seconds
from blockage.inputs.timeline import Moment
from blockage.model.errors import InputError
from blockage.model.quantities import NO_UNITS, Units
from blockage.questions.scanning import Group, Question, Scan
from blockage.records.occupancy import REFUSE

_LISTED_GROUPS, _LONGEST_NAME = 10, 60


def answer(options: dict[str, Any]) -> None:
    N, events, seed = (number(options, name) for name in ("N", "events", "seed"))
    if (options["data"] is None) == (events is None):
        raise InputError("give a file of events with --data, or else their number with --events")
    refuse_without_data(options)
    question = Question(options["tau"], options["at"], N, seed, options["when_full"], "--at")
    if (has_stays := bool(options["end"] or options["stay"])) == (question.tau is not None):
        raise InputError("give one of --tau, a window's length, and each event's --end or --stay")
    if options["plot"] and events is not None:
        raise InputError("--plot draws a record, so it needs --data")
    check_plot(options["plot"])
    seconds, warnings = question.has_units, []
    if events is None:
        record = read_data(options, needs_gaps=False, needs_seconds=question.has_units)
        unit_given = options["unit"] is not None and not has_stays
        seconds = agree_on_seconds(record, unit_given, question.has_units)
        if seconds and not (question.has_units or has_stays):
            click.echo("the file holds dates, so plain numbers are taken as seconds", err=True)
        found, warnings = question.about_record(record), list(record.warnings)
    else:
        found = question.about_count(events)
    warn(list(found.warnings))
    units = Units.typed(seconds, [options["tau"], options["at"]])
    if options["as_json"]:
        content = {name: value for name, value in _in_json(found).items() if value is not None}
        # A tuple is not searched for NaN, which no group has and which takes long among many.
        content |= {"groups": tuple(map(_in_json, found.groups))} if found.groups else {}
        content |= {"when_full": question.when_full} if found.refused is not None else {}
        content |= {"N": question.N, "tau": question.tau, "warnings": [*warnings, *found.warnings]}
        print_json(content, units)
    else:
        click.echo("\n".join(_as_lines(found, question, units)))
    if options["plot"]:
        write_plot(found, options["plot"])


def _in_json(found: Scan | Group) -> dict[str, Any]:
    content: dict[str, Any] = {name: getattr(found, name) for name in found.__match_args__}
    if isinstance(found.fullest_at, datetime.datetime):
        content["fullest_at"] = found.fullest_at.isoformat()
    return content


def _in_text(moment: Moment, seconds: bool) -> str:
    if isinstance(moment, float):
        return repr(moment).removesuffix(".0") + (" s" if seconds else "")
    return str(moment).replace("+00:00", " UTC")


def _as_lines(found: Scan, question: Question, units: Units) -> list[str]:
    tau = None if question.tau is None else quantity(question.tau, 0, 1, units)
    has_chance, lines = not math.isnan(found.chance), []
    if found.fullest_at is not None:
        what = "event(s) " * has_chance + ("inside at once" if tau is None else f"within {tau}")
        start = _in_text(found.fullest_at, units.seconds)
        lines.append(f"fullest = {found.fullest:,.15g} {what}, from {start}")
    if has_chance:
        chance = quantity(found.chance, found.chance_error, 0, NO_UNITS)
        if not found.chance and found.chance_error:
            chance = f"below {found.chance_error:.2g}"
        lines.append(
            f"chance = {chance} that {found.events:,} event(s), spread at random over "
            f"{quantity(found.t, 0, 1, units, 4)}, put {found.fullest or question.N:,} "
            f"within {tau}  [{found.method}]"
        )
    if question.N and found.refused is not None:
        each = " for each group" if found.groups else ""
        counting = ", where refused events count too" if question.when_full != REFUSE else ""
        lines += [
            f"refused = {found.refused:,} of {found.events:,} event(s), or "
            f"{100 * found.refused / found.events:.3g}%, with {question.N - 1:,} allowed "
            f"inside{each}{counting}",
            f"blocks = {found.blocks:,} at N = {question.N} if one channel takes all events "
            "and is emptied after each; this is not a count of refusals",
        ]
    return lines + (_table(found.groups, units.seconds) if found.groups else [])


def _table(groups: list[Group], seconds: bool) -> list[str]:
    summary = f"{len(groups):,} group(s), each by itself"
    columns, order = ["events", "fullest"], "fullest"
    if groups[0].refused is not None:
        summary += f"; {sum(1 for group in groups if group.refused):,} would have events refused"
        columns += ["refused", "blocks"]
        groups, order = sorted(groups, key=lambda group: -(group.refused or 0)), "most refused"
    if len(groups) > _LISTED_GROUPS:
        summary += f"; the {order} {_LISTED_GROUPS} follow, and --json lists all"
    rows = [["name", *columns, "from"]]
    for group in groups[:_LISTED_GROUPS]:
        counts = (f"{getattr(group, column):,.15g}" for column in columns)
        # A name keeps to one line, since its control characters are escaped.
        name = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in group.name[:_LONGEST_NAME])
        name += "…" * (len(group.name) > _LONGEST_NAME)
        rows.append([name, *counts, _in_text(group.fullest_at, seconds)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [summary] + [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, counts, widths[1:]), start])
        for name, *counts, start in rows
    ]
