"""`blockage solve`, and the options of a channel that it shares with `blockage size`."""

import functools
from collections.abc import Callable
from typing import Any

import click

from blockage.cli.options import file_options, json_option, plot_option, with_options
from blockage.model.parameter_kinds import Count, Parameter
from blockage.model.parameters import CORE, OPTIONAL, blocking_count


def _parameter_option(parameter: Parameter) -> Any:
    metavar = {1: "TIME", -1: "RATE", 0: "NUMBER", None: "NAME"}[parameter.time_power]
    if isinstance(parameter.kind, Count) or not parameter.is_axis:
        metavar = "COUNT" if parameter.is_axis else "PIECES"
    return click.option(*parameter.flags, parameter.name, metavar=metavar, help=parameter.help)


def allowed_option(command: Callable[..., None]) -> Callable[..., None]:
    """Add --allowed to a command that takes -N. The command sees only N."""

    @functools.wraps(command)
    def with_N(*, N: str | None, allowed: str | None, **options: Any) -> None:
        count = blocking_count(N, allowed, ("-N", "--allowed"))
        command(N=None if count is None else str(count), **options)

    text = "In place of -N: the most that may be inside at once, which is N - 1."
    return click.option("--allowed", metavar="COUNT", help=text)(with_N)


normalise_option = click.option(
    "--normalise", "--normalize", is_flag=True, help="Rescale the law to mean gap 1/rate."
)
channel_options = with_options(
    *map(_parameter_option, CORE),
    allowed_option,
    *map(_parameter_option, OPTIONAL),
    normalise_option,
    file_options,
    click.option(
        "--method",
        default="auto",
        metavar="NAME",
        help="auto (the default), simulation, exact, numerical, rare_event, kernel_lower, "
        "kernel_upper, erlang_lower or asymptotic; for size with --data, also record.",
    ),
    click.option("--runs", metavar="R", help="Sample this many runs."),
    click.option("--precision", metavar="P", help="Or sample to this relative standard error."),
    click.option(
        "--max-entries",
        default="1e9",
        metavar="E",
        show_default=True,
        help="The most entries to sample.",
    ),
    click.option("--seed", default="0", metavar="S", show_default=True, help="Seeds the sampling."),
    click.option(
        "--threads", default="1", metavar="K", help="Sample on K threads; the values stay the same."
    ),
    json_option,
)


@click.command()
@click.option(
    "--at",
    multiple=True,
    metavar="TIME",
    help="A time at which to give curves, or a range from:to:points such as 0:10:101, with :log "
    "for equal ratios; may be repeated.",
)
@click.option(
    "--observable",
    multiple=True,
    metavar="NAME",
    help="What to compute; may be repeated. By default mean_time, "
    "or refused_share for a channel that refuses, and with --at survival and blocked too.",
)
@channel_options
@click.option("--n-max", metavar="COUNT", help="The largest n (entries) in a table.")
@click.option("--m-max", metavar="COUNT", help="The largest m (exits) in a table.")
@plot_option("Draw the curves")
def solve(**options: Any) -> None:
    """Compute the mean blocking time, or other observables, of one channel.

    \b
    blockage solve -N 4 --rate 1
    blockage solve -N 11 --rate 3/min --tau 60s --at 1h
    blockage solve -N 3 --rate 1 --at 0:10:101 --plot curves.png
    blockage solve -N 3 --rate 2 --reopen-after 5 --observable throughput
    blockage solve --allowed 18 --rate 200/h --tau 3min --when-full refuse
    blockage solve -N 3 --tau 2 --data headways.csv
    """
    from blockage.cli import solve_output

    solve_output.answer(options)
