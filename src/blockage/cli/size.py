"""`blockage size`."""

from typing import Any

import click

from blockage.cli.options import channel_options, record_options


@click.command()
@click.option("--risk", metavar="P", help="The largest chance of blocking: 0.01 or 1%.")
@click.option("--at", metavar="TIME", help="The time by which that chance is taken.")
@click.option(
    "--refused", metavar="P", help="In place of both: the largest share of entries to refuse."
)
@channel_options
@record_options
def size(**options: Any) -> None:
    """Find the smallest limit, largest rate, longest tau or fewest channels within a goal.

    Give two of -N, --rate and --tau to find the third. With all three and --risk it finds
    --channels, or without --at, the time by which the risk is reached. With --data the file
    supplies the rate, unless that is the one thing left to find.

    \b
    blockage size --refused 1% --rate 200/h --tau 3min
    blockage size --risk 1% --at 1h --rate 3/min --tau 60s
    blockage size --risk 5% --at 1day --tau 1min --data access.log --by client
    blockage size --refused 0.1% --data jobs.csv --column start --end end
    """
    from blockage.cli import size_output

    size_output.answer({**options, "at": [] if options["at"] is None else [options["at"]]})
