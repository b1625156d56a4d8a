"""`blockage fit`."""

from typing import Any

import click

from blockage.cli.options import file_option, json_option, normalise_option, plot_option


@click.command()
@click.option("--data", required=True, metavar="FILE", help="A table with a row for each run.")
@click.option("--time", metavar="C", help="The column with the time at which each run clogged.")
@click.option("--exits", metavar="C", help="Or the column with how many got through first.")
@click.option("--rate", metavar="RATE", help="The rate of the entries, if all runs share it.")
@click.option("--rate-column", metavar="C", help="Or the column with each run's rate.")
@click.option(
    "--censored", metavar="C", help="The column with 1 or yes for a run stopped while open."
)
@click.option("--unit", metavar="UNIT", help="The unit of plain times, such as s or min.")
@click.option(
    "--rate-unit",
    metavar="UNIT",
    help="The unit of plain rates, such as /min or Hz; by default, per --unit.",
)
@file_option("decimal")
@file_option("encoding")
@file_option("sheet")
@click.option("-N", "N", metavar="COUNT", help="Fix the count that blocks.")
@click.option("--allowed", metavar="COUNT", help="In place of -N: the most that may be inside.")
@click.option("--tau", metavar="TIME", help="Fix the stay.")
@click.option("--distribution", default="exponential", metavar="NAME", help="The law of the gaps.")
@click.option("--alpha", metavar="NUMBER", help="The shape parameter of that law.")
@normalise_option
@plot_option("Draw the runs over the model")
@json_option
def fit(**options: Any) -> None:
    """Fit N and tau to measured clogs: their times, or how many got through before each.

    \b
    blockage fit --data clogs.csv --time seconds --rate-column flow --plot fit.pdf
    blockage fit --data clogs.csv --exits grains --rate 40/s -N 4
    """
    from blockage.cli import fit_output

    fit_output.answer(options)
