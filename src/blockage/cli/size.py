"""`blockage size`."""

from typing import Any

import click

from blockage.cli.questions import channel_options


@click.command()
@click.option(
    "--risk", required=True, metavar="P", help="The largest chance of blocking: 0.01 or 1%."
)
@click.option("--at", required=True, metavar="TIME", help="The time by which that chance is taken.")
@channel_options
def size(**options: Any) -> None:
    """Find the smallest N, largest rate, longest tau or fewest channels within a risk.

    Give two of -N, --rate and --tau to find the third, or all three to find --channels. With --data
    the file supplies the rate, unless -N and --tau are both given.

    \b
    blockage size --risk 1% --at 1h --rate 3/min --tau 60s
    blockage size --risk 1% --at 1day --tau 1min --data access.log
    """
    from blockage.cli import size_output

    size_output.answer({**options, "at": [options["at"]]})
