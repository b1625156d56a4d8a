"""The answers to one question."""

from dataclasses import dataclass, field

import numpy as np

from blockage.methods.core.table import METHODS
from blockage.methods.selection.auto import Answer
from blockage.model.floats import Array
from blockage.model.observables import OBSERVABLES
from blockage.questions.intervals import Interval
from blockage.records.model_checks import Replay


@dataclass(frozen=True)
class Solution:
    """Answers by observable. Every array has its full shape, with times in the order asked."""

    answers: dict[str, Answer]
    t: Array
    bins: Array | None  # [t, 2], if a density was sampled
    # The rest is for measured gaps.
    intervals: dict[str, Interval] = field(default_factory=dict)
    replay: Replay | None = None
    data_warnings: tuple[str, ...] = ()

    @property
    def method(self) -> str:
        """The method of the first observable with a value. `auto` may use others for the rest."""
        answers = sorted(
            self.answers.values(), key=lambda answer: bool(np.isnan(answer.estimate.value).all())
        )
        return answers[0].method

    @property
    def entries(self) -> int | None:
        """The entries drawn, if anything was sampled. Observables of one family share theirs."""
        drawn: dict[tuple[str, str], int] = {}
        for name, (method, found) in self.answers.items():
            if METHODS[method].sampled:
                key = method, OBSERVABLES[name].family
                drawn[key] = max(drawn.get(key, 0), found.entries)
        return sum(drawn.values()) if drawn else None

    @property
    def warnings(self) -> list[str]:
        names: dict[tuple[str, str], list[str]] = {}
        for name, (method, found) in self.answers.items():
            if found.note:
                names.setdefault((method, found.note), []).append(name)
        own = [f"{', '.join(group)} by {method}: {text}" for (method, text), group in names.items()]
        return [*self.data_warnings, *own]
