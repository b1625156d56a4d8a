"""`blockage solve`."""

from typing import Any

import click

from blockage.cli.options import channel_options, plot_option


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
