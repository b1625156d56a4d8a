"""What the Snakefile needs: each rule's inputs and resources, and which jobs are out of date.

Reading the Snakefile only checks the config. The store is first looked at when Snakemake asks for
the inputs of one of our rules, and the folder is written to only if jobs will really be executed.
"""

import contextlib
import math
import re
import shlex
import sys
import time
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from snakemake.checkpoints import Checkpoint
from snakemake.io import ancient, flag
from snakemake.path_modifier import PATH_MODIFIER_FLAG

from blockage.files import read_json
from blockage.fingerprint import PACKAGE
from blockage.model.errors import InputError
from blockage.study.snakemake import terminal
from blockage.study.snakemake.backlog import find_backlog
from blockage.study.snakemake.planning import make_plan
from blockage.study.snakemake.receipts import STEPS, read_receipt, why_stale
from blockage.study.snakemake.report import ReportFacts
from blockage.study.snakemake.run_plan import PlannedJob, RunPlan
from blockage.study.snakemake.running import Run
from blockage.study.snakemake.settings import (
    Settings,
    check_options,
    check_storage,
    is_given,
    module_data,
    module_settings,
    own_settings,
)
from blockage.study.store.folder import Results
from blockage.study.store.packs import shelves_in
from blockage.study.store.points import Store

_RULES = {
    "compute": "compute_points",
    "collect": "collect_dataset",
    "validate": "validate_dataset",
    "draw": "draw_figures",
}
# A job gets some minutes to start, and this many times its estimated cost.
_START_MINUTES, _SLACK = 5, 3


class Pipeline:
    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow, self._config, modifier = workflow, config, workflow.modifier
        # Paths as the rules spell them. Snakemake adds a module's prefix itself.
        self._spelled = Results(Path(workflow.pathvars.apply("<results>")))
        self._data_files: list[str] = []
        self._holding = contextlib.ExitStack()
        self.is_module = not modifier.is_main_snakefile()
        self._rule_names = {step: modifier.modify_rulename(name) for step, name in _RULES.items()}
        self._with_prefix = lambda path: str(modifier.modify_path(str(path)))
        self._to_run: dict[str, set[str]] = {}
        self._run: Run | None = None
        try:
            storage = workflow.storage_settings
            shared = {usage.name for usage in storage.shared_fs_usage}
            check_storage(storage.default_storage_provider, "INPUT_OUTPUT" in shared)
            self.results = Results(Path(self._with_prefix(self._spelled.store)).parent)
            if workflow.is_main_process:
                check_options(sys.argv)
                if is_given(sys.argv, "--delete-all-output", "--delete-temp-output"):
                    self._holding.enter_context(self.results.locked())
                if self.is_module:
                    self.studies, self._data_files = module_data(config)
                if not self._data_files:
                    self.studies = [study.name for study in self._settings.config.studies]
            else:
                # Cluster jobs read the Snakefile again, and follow the run that sent them.
                known = read_json(self.results.plan) or (config if self.is_module else {})
                self.studies = list(known.get("studies", []))
        except (InputError, OSError) as error:
            terminal.refuse(error)

    @cached_property
    def _settings(self) -> Settings:
        if self.is_module:
            return module_settings(self._config, self.results)
        return own_settings(self._workflow, self.results)

    @property
    def data_files(self) -> list[Any]:
        """Of a module's studies. They are the caller's files, so they get no prefix."""
        return [flag(path, PATH_MODIFIER_FLAG) for path in self._data_files]

    def _wait_for_data(self) -> None:
        """A rule of the caller's may still have to make them, and only then can we plan."""
        if self._data_files:
            # By its output, since the caller chooses the rule's name.
            checksums = self._with_prefix(self._spelled.state / "data.txt")
            rule = next(rule for rule in self._workflow.rules if checksums in rule.output)
            Checkpoint(rule, self._workflow.checkpoints).get()

    @property
    def study_pattern(self) -> str:
        return "|".join(map(re.escape, self.studies)) or r"[\w-]+"

    @property
    def command(self) -> str:
        methods = self._workflow.deployment_settings.deployment_method
        conda = any(method.name == "CONDA" for method in methods)
        python = "python" if conda else shlex.quote(sys.executable)
        # A checkout runs its own source, whatever is installed.
        if conda or PACKAGE.parent.name == "src":
            python = f"PYTHONPATH={shlex.quote(str(PACKAGE.parent))} {python}"
        root = shlex.quote(str(self.results.root))
        return f"{python} -P -m blockage.study.snakemake.steps {root}"

    @cached_property
    def _plan(self) -> RunPlan:
        try:
            if not self._workflow.is_main_process:
                return RunPlan.load(self.results, self._latency)
            return self._make_plan()
        except (InputError, OSError) as error:
            terminal.refuse(error)

    @property
    def _latency(self) -> float:
        return getattr(self._workflow.execution_settings, "latency_wait", 0)

    def _make_plan(self) -> RunPlan:
        workflow, settings = self._workflow, self._settings
        executes = workflow.executor_plugin is not None and not (workflow.dryrun or workflow.touch)
        if executes and self.results in Run.active:
            self._run = Run.active[self.results]
            self._to_run = self._run.to_run
            return self._run.plan_for(settings.config)
        if executes:
            self._run = Run(self.results)
        forced = {rule.name for rule in workflow.dag.forcerules}
        recomputes = self._rule_names["compute"] in forced
        not_before = _after_all_records(self.results) if recomputes else 0
        store = Store(self.results.store, settings.keep_results, not_before)
        backlog = find_backlog(settings.config, settings.source, self.results, store)
        terminal.say(*backlog.remarks())
        for study, stale in backlog.stale.items():
            steps = set(stale)
            if self._is_forced_by_user("collect", study):
                steps = set(STEPS)
            self._to_run[study] = steps | {s for s in STEPS if self._is_forced_by_user(s, study)}
        plan = make_plan(backlog, settings, store, self._latency)
        if self._run:
            self._run.announce(backlog, plan, self._to_run)
        return plan

    def _is_forced_by_user(self, step: str, study: str) -> bool:
        dag = self._workflow.dag
        outputs = {
            "collect": [
                self._spelled.dataset(study),
                self._spelled.table(study),
                self._spelled.exponents(study),
            ],
            "validate": [self._spelled.validation(study), self._spelled.validation_page(study)],
            "draw": [self._spelled.figures(study)],
        }[step]
        by_rule = any(rule.name == self._rule_names[step] for rule in dag.forcerules)
        return by_rule or any(self._with_prefix(path) in dag.forcefiles for path in outputs)

    def _inputs(self, paths: Iterable[Path], output: Path, must_run: bool) -> list[Any]:
        """Dates decide nothing: a job is forced, or else its inputs count as ancient."""
        if not must_run:
            return [ancient(str(path)) for path in paths]
        # Unlike --forcerun, this does not make the file a target.
        self._workflow.dag.forcefiles.add(self._with_prefix(output))
        return [str(path) for path in paths]

    def _step_inputs(self, step: str, study: str, paths: Iterable[Path]) -> list[Any]:
        self._wait_for_data()
        must_run = self._must_run(step, study)
        if must_run and self._run:
            self._run.expect(step, study)
        return self._inputs(paths, self._spelled.receipt(step, study), must_run)

    def _must_run(self, step: str, study: str) -> bool:
        return study in self._plan.studies and step in self._to_run.get(study, ())

    def _job(self, name: str) -> PlannedJob:
        if name not in self._plan.jobs and not self._workflow.is_main_process:
            self._plan = RunPlan.load(self.results, self._latency, name)
        return self._plan.jobs[name]

    def shares_of(self, wildcards: Any) -> list[Any]:
        self._wait_for_data()
        job = self._job(wildcards.job)
        shares = map(self._spelled.done, job["needs"])
        return self._inputs(shares, self._spelled.done(wildcards.job), bool(job["points"]))

    def jobs_of(self, wildcards: Any) -> list[Any]:
        self._wait_for_data()
        study, planned = wildcards.study, self._plan.jobs
        jobs = self._plan.waits_for[study]
        if not self._must_run("collect", study):
            # Snakemake runs a job again if its list of inputs has changed.
            before = read_receipt(self.results, "collect", study).get("waited_for", [])
            jobs = [job for job in before if job in planned and not planned[job]["points"]]
        return self._step_inputs("collect", study, map(self._spelled.done, jobs))

    def _collected(self, study: str) -> list[Path]:
        return [self._spelled.dataset(study), self._spelled.receipt("collect", study)]

    def dataset_to_validate(self, wildcards: Any) -> list[Any]:
        return self._step_inputs("validate", wildcards.study, self._collected(wildcards.study))

    def dataset_to_draw(self, wildcards: Any) -> list[Any]:
        return self._step_inputs("draw", wildcards.study, self._collected(wildcards.study))

    def receipts_to_judge(self, wildcards: Any) -> list[Any]:
        self._wait_for_data()
        steps = [(step, study) for study in self._plan.studies for step in ("validate", "draw")]
        must_run = any(
            self._must_run(step, study) or read_receipt(self.results, step, study).get("complaints")
            for step, study in steps
        )
        return self._inputs(
            [self._spelled.receipt(*s) for s in steps], self._spelled.verdict, must_run
        )

    def threads(self, wildcards: Any) -> int:
        return self._job(wildcards.job)["threads"]

    def megabytes(self, wildcards: Any, attempt: int) -> int:
        return self._job(wildcards.job)["megabytes"] * attempt

    def minutes(self, wildcards: Any, threads: int, attempt: int) -> int:
        """Generous, since estimates are rough. A job that runs out loses none of its points."""
        expected = self._job(wildcards.job)["seconds"] / threads / 60
        return math.ceil(_START_MINUTES + _SLACK * expected) * 2 ** (attempt - 1)

    def report_facts(self, wildcards: Any, output: Any) -> ReportFacts:
        """Naming `output` keeps Snakemake from recording this among the params to compare."""
        return ReportFacts(wildcards.study, self.results)

    def report_labels(self, wildcards: Any) -> dict[str, str]:
        """Snakemake calls this only when it writes a report, so a stale one is stopped here."""
        study = wildcards.study
        for step in STEPS:
            if why := why_stale(self.results, step, study, self._plan.keys[study][step]):
                message = f"study {study} is out of date ({why}): run the workflow, then report"
                terminal.refuse(InputError(message))
        return dict(wildcards.items())

    def finish(self) -> None:
        if self._run:
            self._run.finish()


def _after_all_records(results: Results) -> int:
    """Now, unless a machine whose clock is fast has written to the store."""
    shelves = shelves_in(results.store)
    latest = [entries[0].stamp for shelf in shelves for entries in shelf.by_key.values()]
    return max([time.time_ns(), *latest]) + 1
