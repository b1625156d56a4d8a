"""`blockage solve`, `size`, `scan` and `fit`."""

from typing import Any

import click

from blockage.cli import options as shared
from blockage.cli.options import option

_TIMES = """A time at which to give curves, or a range from:to:points such as 0:10:101, with :log
for equal ratios; may be repeated."""
_OBSERVABLES = """What to compute; may be repeated. By default mean_time, or refused_share for a
channel that refuses, and with --at survival and blocked too."""
_AHEAD = """With --data: how long after the record's end the limit must hold. By default a tenth of
the record, or --at if that is longer."""
_WHEN_FULL = "refuse (the default), or refuse_and_count if refused events count against the limit."


@click.command()
@option("--at", "TIME", _TIMES, multiple=True)
@option("--observable", "NAME", _OBSERVABLES, multiple=True)
@shared.channel_options
@option("--n-max", "COUNT", "The largest n (entries) in a table.")
@option("--m-max", "COUNT", "The largest m (exits) in a table.")
@shared.plot_option("Draw the curves")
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


@click.command()
@option("--risk", "P", "The largest chance of blocking: 0.01 or 1%.")
@option("--at", "TIME", "The time by which that chance is taken.")
@option("--refused", "P", "In place of both: the largest share of entries to refuse.")
@option("--ahead", "TIME", _AHEAD)
@shared.channel_options
@shared.record_options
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


@click.command()
@option("--tau", "TIME", "The length of a window: 3, or with a unit, 60s.")
@option("-N", "COUNT", "The count inside that is one too many: 11 if 10 are allowed.")
@shared.allowed_option
@option("--when-full", "NAME", _WHEN_FULL)
@shared.file_options
@shared.record_options
@shared.plot_option("Draw the count inside and the share refused")
@option("--events", "COUNT", "Instead of a file: how many events there are.")
@option("--at", "TIME", "The length of time that the events spread over.")
@option("--seed", "S", "Seeds a chance that is sampled.", default="0", show_default=True)
@shared.json_option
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


@click.command()
@option("--data", "FILE", "A table with a row for each run.", required=True)
@option("--time", "C", "The column with the time at which each run clogged.")
@option("--exits", "C", "Or the column with how many got through first.")
@option("--rate", "RATE", "The rate of the entries, if all runs share it.")
@option("--rate-column", "C", "Or the column with each run's rate.")
@option("--censored", "C", "The column with 1 or yes for a run stopped while open.")
@option("--event", "C", "Or the column with 1 or yes for a run that clogged.")
@option("--unit", "UNIT", "The unit of plain times, such as s or min.")
@option("--rate-unit", "UNIT", "The unit of plain rates, like /min; by default, per --unit.")
@shared.with_options(*map(shared.file_option, ("where", "decimal", "encoding", "sheet")))
@option("-N", "COUNT", "Fix the count that blocks.")
@option("--allowed", "COUNT", "In place of -N: the most that may be inside.")
@option("--tau", "TIME", "Fix the stay.")
@option("--distribution", "NAME", "The law of the gaps.", default="exponential")
@option("--alpha", "NUMBER", "The shape parameter of that law.")
@shared.normalise_option
@shared.plot_option("Draw the runs over the model")
@shared.json_option
def fit(**options: Any) -> None:
    """Fit N and tau to measured clogs: their times, or how many got through before each.

    \b
    blockage fit --data clogs.csv --time seconds --rate-column flow --plot fit.pdf
    blockage fit --data clogs.csv --exits grains --rate 40/s -N 4
    """
    from blockage.cli import fit_output

    fit_output.answer(options)
