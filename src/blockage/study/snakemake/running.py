"""A run that really executes: it holds the folder, tells the jobs the plan, and tidies up."""

import atexit
import contextlib
from typing import ClassVar

from blockage.model.errors import InputError
from blockage.study.config.loading import Config
from blockage.study.plan.working import save_gaps
from blockage.study.snakemake import housekeeping, terminal
from blockage.study.snakemake.backlog import Backlog
from blockage.study.snakemake.progress import Progress
from blockage.study.snakemake.pruning import claim
from blockage.study.snakemake.receipts import STEPS
from blockage.study.snakemake.run_plan import RunPlan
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
        self._plan: RunPlan | None = None
        self._progress: Progress | None = None
        # By study: the steps that are out of date or forced.
        self.to_run: dict[str, set[str]] = {}
        Run.active[results] = self
        # A workflow that uses ours as a module calls none of our handlers.
        atexit.register(self.finish)
        housekeeping.bring_back(results)
        housekeeping.clear_scratch(results)
        fold_store(results.store)

    def announce(self, backlog: Backlog, plan: RunPlan, to_run: dict[str, set[str]]) -> None:
        self.to_run = to_run
        claim(self._results, plan.config, backlog.config.studies)
        for study in backlog.config.studies:
            save_gaps(study, self._results.gaps)
            if "collect" in to_run.get(study.name, ()):
                housekeeping.set_aside(self._results, study.name)
        housekeeping.undo_future_dates(
            path
            for name in plan.studies
            for path in (
                self._results.dataset(name),
                *(self._results.receipt(step, name) for step in STEPS),
            )
        )
        plan.save(self._results)
        if terminal.Diversion.current:
            terminal.Diversion.current.log_to(self._results.logs / "run.log")
        self._plan, self._progress = plan, Progress(self._results, backlog, plan.identifier)

    def plan_for(self, config: Config) -> RunPlan:
        assert self._plan is not None
        if self._plan.studies != {study.name: study.to_json() for study in config.studies}:
            raise InputError(
                f"two modules with different configs write to {self._shown.root}/: "
                "give each its own prefix"
            )
        return self._plan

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
                    lines += summary(self._results, self.to_run, self._progress)
                housekeeping.clear_scratch(self._results)
                fold_store(self._results.store)
                # The log of a failed job stays where the message says it is.
                if self._progress and self._progress.steps == self._progress.steps_done():
                    housekeeping.join_job_logs(self._results)
            except OSError as error:
                lines.append(f"warning: the store was not tidied, and loses nothing: {error}")
            if not terminal.Diversion.current or not terminal.Diversion.current.is_interrupted:
                terminal.say(*lines)
