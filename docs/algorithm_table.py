"""The manual's page on what each algorithm covers. Run this script to print it."""

from blockage.methods.core.contract import Algorithm, in_words
from blockage.methods.core.table import ALGORITHMS, NAMED_METHODS
from blockage.model.observables import NAMES
from blockage.model.parameters import PARAMETERS

_HEAD = """\
# What each algorithm covers

A question goes to the first algorithm of its method that covers it. Each may still refuse within
its row, for instance where blockage is not rare enough for it, and then says why. Two values
check each other only if they share no algorithm.

`make coverage-table` writes this page from `methods/core/table.py`.

| algorithm | methods | how | gaps | N | needs | also takes | observables |
|---|---|---|---|---|---|---|---|
"""


def _line(row: Algorithm) -> str:
    def settings(words: tuple[str, ...]) -> str:
        known = [in_words(word) for word in words if word.partition("=")[0] in PARAMETERS]
        return ", ".join(known) or "nothing"

    methods, observables = (
        ", ".join(f"`{name}`" for name in names)
        for names in (row.methods, filter(row.observables.__contains__, NAMES))
    )
    cells = [f"`{row.name}`", methods, row.description, row.entries, row.range_of_N]
    return f"| {' | '.join([*cells, settings(row.needs), settings(row.takes), observables])} |\n"


def page() -> str:
    return _HEAD + "".join(_line(row) for row in ALGORITHMS if row.methods[0] in NAMED_METHODS)


if __name__ == "__main__":
    print(page(), end="")
