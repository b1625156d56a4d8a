"""What the rules ask for: their inputs, params and resources. Snakemake decides what runs.

Each step of a study has a stamp among its inputs: a small file that says what to make. A step that
is out of date gets a new stamp, which is newer than its outputs, and so Snakemake runs it. A step
that is up to date gets the inputs that it had last time. Stamps and batches of points lie outside
results/, so that a dry run changes nothing there, and a new one never replaces that of a live run.
"""

import math
import os
import shlex
import sys
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from blockage.files import read_json, write_json
from blockage.fingerprint import PACKAGE, digest
from blockage.model.errors import InputError
from blockage.study.config.loading import Config
from blockage.study.outputs.provenance import verdict_of
from blockage.study.plan.backlog import Backlog, find_backlog
from blockage.study.plan.batch import batch_of
from blockage.study.snakemake.progress import exit_on_error, say
from blockage.study.snakemake.running import Run
from blockage.study.snakemake.settings import ConfigSource, Options
from blockage.study.store.folder import STEPS, Results, read_manifest, why_stale
from blockage.study.store.packs import shelves_in
from blockage.study.store.points import Store

PLANS = Path(".snakemake/blockage")
# A job gets some minutes to start, and this many times its estimated cost.
_START_MINUTES, _SLACK = 5, 3


class Plan:
    """The batches and stamps that one reading of a config needs."""

    def __init__(self, backlog: Backlog, results: Results, cores: int) -> None:
        self.backlog, self._results = backlog, results
        # File names hold this, since several modules and runs may share the folder.
        self._owner = digest(str(results.root))[:4]
        self._label = f"{self._owner}-{uuid.uuid4().hex[:8]}"
        self.jobs = {
            job: f"{self._label}-{index}" + ("-{}of{}".format(*job.share) if job.share else "")
            for index, job in enumerate(backlog.jobs(cores))
        }
        marks: dict[str, list[str]] = {study: [] for study in backlog.points}
        for job, name in self.jobs.items():
            batch = batch_of(job, backlog.store)
            batch["after"] = [f"{PLANS}/{self.jobs[share]}.done" for share in job.needs]
            batch |= {"threads": job.threads, "seconds": job.seconds, "megabytes": job.megabytes}
            write_json(PLANS / f"{name}.batch", batch)
            for study in () if job.share else batch["studies"]:
                marks[study].append(f"{PLANS}/{name}.done")
        self.inputs = {
            (step, study): self._stamp(step, study, marks[study] if step == "collect" else [])
            for study in backlog.points
            for step in STEPS
        }

    def _stamp(self, step: str, name: str, after: list[str]) -> dict[str, Any]:
        """Write the step's stamp. Return its path, and the outputs of the jobs that it follows."""
        backlog, stamp = self.backlog, PLANS / f"{self._label}-{name}.{step}"
        if is_current := step not in backlog.stale[name]:
            # Snakemake would run the step again if its list of inputs changed.
            last = read_manifest(self._results, step, name)
            stamp = PLANS / Path(last["stamp"]).name
            after = [str(PLANS / Path(mark).name) for mark in last["after"]]
        study = backlog.config.study(name).to_json()
        inputs = {"stamp": str(stamp), "after": after}
        facts = {"key": backlog.keys[name], "config": backlog.source, "definition": digest(study)}
        content = {"study": study, "store": backlog.store.settings, "facts": facts | inputs}
        if not stamp.exists():
            write_json(stamp, content)
        for path in [stamp, *map(Path, after)] if is_current else []:
            path.touch()
            os.utime(path, (1, 1))
        return inputs

    def remove_earlier_plans(self) -> None:
        used = {path for own in self.inputs.values() for path in [own["stamp"], *own["after"]]}
        for path in PLANS.glob(f"{self._owner}-*"):
            if not path.name.startswith(self._label) and str(path) not in used:
                path.unlink(missing_ok=True)


@dataclass(frozen=True)
class Captions:
    """Those of a study's figures. They are read on use, since params come before the job."""

    study: str
    results: Results = field(repr=False)

    def of(self, figure: str) -> str:
        return str(read_manifest(self.results, "draw", self.study)["captions"].get(figure, ""))


class Pipeline:
    """One reading of the Snakefile. A calling workflow reads it once for each `use rule`."""

    # By results folder, for all the readings in this process.
    _plans: dict[tuple[int, Results], Plan] = {}  # noqa: RUF012

    def __init__(
        self, workflow: Any, config: Any, rules: Any, checkpoints: Any, local: Callable[[str], Any]
    ) -> None:
        """These are the Snakefile's own names. A `local` path gets no prefix from a module."""
        self._options, self._rules, self._checkpoints = Options(workflow), rules, checkpoints
        self._local, self.is_module = local, self._options.is_module
        with exit_on_error():
            self._source = ConfigSource(self._options, config)
        self.data_files = [local(file) for file in self._source.input_files]

    @cached_property
    def results(self) -> Results:
        """Only a rule's output shows the prefix and the path variables of a module."""
        return Results(Path(str(self._rules.collect_dataset.output.dataset)).parents[1])

    @cached_property
    def studies(self) -> list[str]:
        with exit_on_error():
            self._options.refuse_unsupported()
            return self._source.study_names(self.results)

    @cached_property
    def _plan(self) -> Plan:
        key = (self._options.identity, self.results)
        if key not in self._plans and self.data_files:
            # Until the data are there, this raises the exception by which Snakemake waits.
            self._checkpoints.read_data.get()
        with exit_on_error():
            config, source = self._source.load(self.results)
            if key not in self._plans:
                self._plans[key] = self._new_plan(config, source)
            if self._plans[key].backlog.config.to_json() != config.to_json():
                raise InputError(
                    f"two modules with different configs write to {self.results.root}/: "
                    "give each its own prefix"
                )
        return self._plans[key]

    def _new_plan(self, config: Config, source: str) -> Plan:
        options, results = self._options, self.results
        run = Run(results) if options.writes_results else None
        not_before = _after_all_records(results) if options.forces_computing else 0
        store = Store(results.store, self._source.keep_results, not_before)
        backlog = find_backlog(config, source, results, store)
        say(*backlog.remarks)
        plan = Plan(backlog, results, options.cores)
        if run:
            plan.remove_earlier_plans()
            run.begin(backlog, plan.jobs)
        return plan

    # Inputs

    def each_study(self, pattern: str) -> Callable[[Any], list[str]]:
        return lambda _: [pattern.format(study=study) for study in self.studies]

    def _is_planned(self, study: str) -> bool:
        """A cluster job reads the Snakefile again, and plans nothing."""
        return self._options.is_main_process and study in self.studies

    def stamp_of(self, step: str) -> Callable[[Any], Any]:
        def stamp(wildcards: Any) -> Any:
            if not self._is_planned(study := wildcards.study):
                # A missing input leaves the file to a rule of the calling workflow.
                return self._local(f"{PLANS}/there is no study {study}")
            path = self._plan.inputs[step, study]["stamp"]
            if run := Run.active.get(self.results):
                run.progress.expect(step, study)
            return self._local(path)

        return stamp

    def jobs_of(self, wildcards: Any) -> list[Any]:
        if not self._is_planned(study := wildcards.study):
            return []
        return list(map(self._local, self._plan.inputs["collect", study]["after"]))

    def law_files_of(self, wildcards: Any) -> list[Any]:
        if not self._is_planned(study := wildcards.study):
            return []
        laws = self._plan.backlog.config.study(study).laws.values()
        return [self._local(path) for path in sorted({law.path for law in laws if law.path})]

    def shares_of(self, wildcards: Any) -> list[Any]:
        return [self._local(path) for path in _batch(wildcards.job)["after"]]

    # Params. Snakemake does not record those that take `output`, so a new value reruns no job.

    def command(self, wildcards: Any, output: Any) -> str:
        python, source = shlex.quote(sys.executable), PACKAGE.parent
        if self._options.uses_conda:
            # The environment has its own libraries, so it must see our package and nothing else.
            python, source = "python", PLANS.absolute() / digest(str(PACKAGE))[:8]
            source.mkdir(parents=True, exist_ok=True)
            if not (source / "blockage").is_symlink():
                (source / "blockage").symlink_to(PACKAGE)
        elif source.name != "src":
            return f"{python} -P -m blockage.study.steps"
        # A checkout runs its own source, whatever is installed.
        return f"PYTHONPATH={shlex.quote(str(source))} {python} -P -m blockage.study.steps"

    def folder(self, wildcards: Any) -> str:
        return str(self.results.root)

    def latency_wait(self, wildcards: Any, output: Any) -> float:
        return self._options.latency_wait

    def captions(self, wildcards: Any, output: Any) -> Captions:
        return Captions(wildcards.study, self.results)

    def report_labels(self, wildcards: Any) -> dict[str, str]:
        """Snakemake calls this only when it writes a report, so a stale report is refused here."""
        study = wildcards.study
        with exit_on_error():
            for step in STEPS:
                if why := why_stale(self.results, step, study, self._plan.backlog.keys[study]):
                    raise InputError(
                        f"study {study} is out of date ({why}): run the workflow, then report"
                    )
        checked = read_manifest(self.results, "validate", study)
        verdict = verdict_of(checked["comparisons"], len(checked["complaints"]))
        return dict(wildcards.items()) | {"validation": verdict}

    # Resources

    def threads(self, wildcards: Any) -> int:
        return int(_batch(wildcards.job)["threads"])

    def megabytes(self, wildcards: Any, attempt: int) -> int:
        return int(_batch(wildcards.job)["megabytes"] * attempt)

    def minutes(self, wildcards: Any, threads: int, attempt: int) -> int:
        """Generous, since estimates are rough. A job that times out keeps its finished points."""
        expected = _batch(wildcards.job)["seconds"] / threads / 60
        return int(math.ceil(_START_MINUTES + _SLACK * expected) * 2 ** (attempt - 1))


@lru_cache(maxsize=8)
def _batch(job: str) -> dict[str, Any]:
    """That of an earlier run is gone. Snakemake then takes the job's output as a plain file."""
    no_work = {"after": [], "threads": 1, "seconds": 0, "megabytes": 0}
    return read_json(PLANS / f"{job}.batch") or no_work


def _after_all_records(results: Results) -> int:
    """A time later than every record's: now, unless a machine with a fast clock wrote some."""
    shelves = shelves_in(results.store)
    latest = [entries[0].stamp for shelf in shelves for entries in shelf.by_key.values()]
    return max([time.time_ns(), *latest]) + 1
