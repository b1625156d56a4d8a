"""`blockage scan`."""

from typing import Any

import click

from blockage.cli.options import (
    allowed_option,
    file_options,
    json_option,
    plot_option,
    record_options,
)


@click.command()
@click.option("--tau", metavar="TIME", help="The length of a window: 3, or with a unit, 60s.")
@click.option(
    "-N", "N", metavar="COUNT", help="The count inside that is one too many: 11 if 10 are allowed."
)
@allowed_option
@click.option(
    "--when-full",
    metavar="NAME",
    help="refuse (the default), or refuse_and_count if refused events count against the limit.",
)
@file_options
@record_options
@plot_option("Draw the count inside and the share refused")
@click.option("--events", metavar="COUNT", help="Instead of a file: how many events there are.")
@click.option("--at", metavar="TIME", help="The length of time that the events spread over.")
@click.option(
    "--seed", default="0", metavar="S", show_default=True, help="Seeds a chance that is sampled."
)
@json_option
def scan(**options: Any) -> None:
    """Find how full a record got, and what a limit would refuse.

    With --events instead of --data: the chance that N of so many events fall within tau.

    \b
    blockage scan --tau 10s --data access.log --by client --allowed 20 --plot limit.png
    blockage scan --data jobs.csv --column start --end end --weight cores
    blockage scan --tau 3min --events 5 -N 2 --at 1h
    """
    from blockage.cli.scan_output import answer

    answer(options)
