"""`blockage solve` and `blockage size`."""

from collections.abc import Callable
from typing import Any

import click

_OPTIONS = [
    click.option(
        "--rate",
        "--lambda",
        "rate",
        metavar="RATE",
        help="The law's rate: 0.5, or with a unit, 3/min.",
    ),
    click.option(
        "--tau", metavar="TIME", help="How long a particle stays: 1, or with a unit, 60s."
    ),
    click.option(
        "--distribution",
        metavar="LAW",
        help="exponential (the default; also poisson), gamma, weibull, lognormal, pareto, "
        "uniform or empirical.",
    ),
    click.option(
        "--alpha", metavar="SHAPE", help="The shape of a gamma, weibull, lognormal or pareto law."
    ),
    click.option(
        "--normalise",
        "--normalize",
        "normalise",
        is_flag=True,
        help="Rescale the law to mean gap 1/rate.",
    ),
    click.option("--data", metavar="FILE", help="Resample the gaps of this text or .xlsx file."),
    click.option("--column", metavar="C", help="Its column, by name or by number from 1."),
    click.option("--holds", metavar="gaps|times", help="What the column holds."),
    click.option("--unit", metavar="UNIT", help="The unit of its numbers, such as s or min."),
    click.option("--decimal", metavar=".|,", help="Its decimal mark, where that is not evident."),
    click.option("--date-order", metavar="day|month", help="Which comes first in its dates."),
    click.option("--encoding", metavar="NAME", help="Its code page, such as cp1251."),
    click.option("--sheet", metavar="NAME", help="Its sheet, if a workbook has several."),
    click.option(
        "--method",
        default="auto",
        metavar="NAME",
        help="auto (the default), simulation, exact, numerical, rare_event, kernel_lower, "
        "kernel_upper, erlang_lower or asymptotic.",
    ),
    click.option("--runs", metavar="R", help="Sample this many runs."),
    click.option("--precision", metavar="P", help="Or sample to this relative standard error."),
    click.option(
        "--max-entries", default="1e9", metavar="E", show_default=True, help="The sampling budget."
    ),
    click.option("--seed", default="0", metavar="S", show_default=True, help="Seeds the sampling."),
    click.option(
        "--threads", default="1", metavar="K", help="Sample on K threads; the values stay the same."
    ),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
]
_N = click.option(
    "-N", "N", metavar="COUNT", help="The count inside that blocks: 11 if 10 are allowed."
)


def _shared_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@click.command()
@_N
@click.option(
    "--at", multiple=True, metavar="TIME", help="A time at which to give curves; may be repeated."
)
@click.option(
    "--observable",
    multiple=True,
    metavar="NAME",
    help="What to compute; may be repeated. By default mean_time, "
    "and with --at survival and blocked too.",
)
@_shared_options
@click.option("--n-max", metavar="COUNT", help="Cut tables over n here.")
@click.option("--m-max", metavar="COUNT", help="Cut tables over m here.")
def solve(**options: Any) -> None:
    """Answer for one channel.

    \b
    blockage solve -N 4 --rate 1
    blockage solve -N 11 --rate 3/min --tau 60s --at 1h
    blockage solve -N 3 --tau 2 --data headways.csv
    """
    from blockage.cli import answers

    answers.solve(options)


@click.command()
@click.option(
    "--risk", required=True, metavar="P", help="The largest chance of blocking: 0.01 or 1%."
)
@click.option("--at", required=True, metavar="TIME", help="The time by which that chance is taken.")
@_N
@_shared_options
def size(**options: Any) -> None:
    """Find the smallest N, largest rate or longest tau within a risk.

    Give two of -N, --rate and --tau. With --data the file supplies the rate, unless -N and --tau
    are both given.

    \b
    blockage size --risk 1% --at 1h --rate 3/min --tau 60s
    """
    from blockage.cli import answers

    answers.size({**options, "at": [options["at"]]})
