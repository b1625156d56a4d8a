"""A run that really executes: it locks the results folder, prepares it, and tidies up."""

import atexit
import contextlib
from typing import ClassVar

from blockage.model.errors import InputError
from blockage.study.config.loading import Config
from blockage.study.snakemake import housekeeping, terminal
from blockage.study.snakemake.backlog import Backlog
from blockage.study.snakemake.progress import Progress
from blockage.study.snakemake.pruning import claim
from blockage.study.snakemake.receipts import STEPS
from blockage.study.snakemake.settings import Launch
from blockage.study.snakemake.summary import summary
from blockage.study.store.folder import Results
from blockage.study.store.folding import fold_store


class Run:
    # A workflow may read the Snakefile several times, once for each `use rule`.
    active: ClassVar[dict[Results, "Run"]] = {}

    def __init__(self, results: Results) -> None:
        # Snakemake leaves its working directory before the process ends.
        self._results, self._shown = Results(results.root.absolute()), results
        self._holding = contextlib.ExitStack()
        self._holding.enter_context(results.locked())
        self._backlog: Backlog | None = None
        self._progress: Progress | None = None
        Run.active[results] = self
        # A workflow that uses ours as a module calls none of our handlers.
        atexit.register(self.finish)
        housekeeping.bring_back(results)
        housekeeping.clear_scratch(results)
        fold_store(results.store)

    def begin(self, backlog: Backlog) -> None:
        results = self._results
        claim(results, backlog.source, backlog.config.studies)
        for study, stale in backlog.stale.items():
            receipts = [results.receipt(step, study) for step in STEPS]
            housekeeping.undo_future_dates(
                [results.dataset(study), results.validation(study), *receipts]
            )
            if "collect" in stale:
                housekeeping.set_aside(results, study)
        if terminal.Diversion.current:
            terminal.Diversion.current.log_to(results.logs / "run.log")
        self._backlog, self._progress = backlog, Progress(results, backlog)

    def backlog_of(self, config: Config) -> Backlog:
        """For a further reading of the Snakefile, which must have the same studies."""
        assert self._backlog is not None
        ours, theirs = (
            {study.name: study.to_json() for study in each.studies}
            for each in (self._backlog.config, config)
        )
        if ours != theirs:
            raise InputError(
                f"two modules with different configs write to {self._shown.root}/: "
                "give each its own prefix"
            )
        return self._backlog

    def expect(self, step: str, study: str) -> None:
        assert self._progress is not None
        is_first = not self._progress.steps
        self._progress.steps.add((step, study))
        if is_first:
            self._progress.start()

    def finish(self) -> None:
        if Run.active.get(self._shown) is not self:
            return
        del Run.active[self._shown]
        with self._holding:
            lines = []
            if self._progress:
                self._progress.stop()
            try:
                restored = housekeeping.bring_back(self._results)
                lines += [f"study {name}: its previous dataset is kept" for name in restored]
                # With nothing to do, Snakemake says so itself, unless `blockage run` hides that.
                if self._progress and (self._progress.steps or Launch.current):
                    lines += summary(self._results, self._progress)
                housekeeping.clear_scratch(self._results)
                fold_store(self._results.store)
                # The log of a failed job stays where the message says it is.
                if self._progress and self._progress.steps == self._progress.steps_done():
                    housekeeping.join_job_logs(self._results)
            except OSError as error:
                lines.append(f"warning: the store was not tidied, and loses nothing: {error}")
            if not terminal.Diversion.current or not terminal.Diversion.current.is_interrupted:
                terminal.say(*lines)
