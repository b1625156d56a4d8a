"""Running the workflow as a user does, or its steps within the test's own process."""

import contextlib
import io
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import xarray as xr
from helpers import call, command

from blockage.study import steps
from blockage.study.config.loading import load_config
from blockage.study.plan.backlog import find_backlog
from blockage.study.snakemake.pipeline import PLANS, Plan
from blockage.study.snakemake.progress import say
from blockage.study.snakemake.running import Run
from blockage.study.store.folder import STEPS, Results
from blockage.study.store.packs import shelves_in
from blockage.study.store.points import Store


class Project:
    """A folder in which a user runs the workflow."""

    def __init__(self, folder, config=None, env=None):
        self.folder, self.env = folder, env or {}
        self.results = folder / "results"
        folder.mkdir(exist_ok=True)
        if config:
            self.write(config)

    def write(self, config):
        (self.folder / "config.yaml").write_text(config, encoding="utf-8")
        return self

    def command(self, *arguments, **options):
        return command(*arguments, cwd=self.folder, env=self.env, **options)

    def call(self, *arguments, **options):
        """Any command but `run`, within this process."""
        return call(*arguments, cwd=self.folder, **options)

    def run(self, *arguments, flags=(), **options):
        """Run, and keep what the run said it did."""
        self._hear(self.command("run", *flags, "--", *arguments, **options).stderr)
        log = self.results / "logs/run.log"
        self.log = log.read_text() if log.exists() else ""
        self.rules = set(re.findall(r"^(?:local)?rule (\w+):", self.log, re.MULTILINE)) - {"all"}
        return self

    def work(self, until="collect", config="config.yaml", keep_results=False):
        """The jobs and steps of a run without Snakemake, which costs seconds to start."""
        results = Results()
        with contextlib.chdir(self.folder), contextlib.redirect_stderr(io.StringIO()) as said:
            run = Run(results)
            try:
                store, source = Store(results.store, keep_results), results.name_of(Path(config))
                backlog = find_backlog(load_config(Path(config)), source, results, store)
                say(*backlog.remarks)
                plan = Plan(backlog, results, cores=1)
                run.begin(backlog, plan.jobs)
                self.jobs = list(plan.jobs.values())
                for job in self.jobs:
                    _compute(results, job)
                for study, stale in backlog.stale.items():
                    for step in filter(stale.get, STEPS[: STEPS.index(until) + 1]):
                        run.progress.expect(step, study)
                        _step(results, Path(plan.inputs[step, study]["stamp"]), step, study)
            finally:
                Run.finish_all()
        self._hear(said.getvalue())
        if self.computed is None:  # with nothing to do, a run leaves the talking to Snakemake
            assert not self.jobs
            self.computed = self.drawn = 0
        return self

    def _hear(self, said):
        self.said = said
        counts = re.search(r"([\d,]+) of [\d,]+ points computed in this run, ([\d,]+) entr", said)
        self.computed, self.drawn = (
            (int(n.replace(",", "")) for n in counts.groups()) if counts else (None, None)
        )

    def start(self, *arguments):
        with (self.folder / "stderr.txt").open("w") as said:
            return subprocess.Popen(
                [sys.executable, "-m", "blockage", "run", "--", *map(str, arguments)],
                cwd=self.folder,
                env=os.environ | self.env,
                stdout=subprocess.DEVNULL,
                stderr=said,
                start_new_session=True,
            )

    def dataset(self, name):
        return xr.load_dataset(self.results / "datasets" / f"{name}.nc")

    def packs(self, pattern="*"):
        return sorted(self.results.glob(f"store/packs/{pattern}.*.pack"))

    def stamps(self, area="points"):
        """When each sound record was written, which tells one that was computed again."""
        return {
            (shelf.method, entry.key, entry.stamp)
            for shelf in shelves_in(self.results / "store")
            for entries in shelf.by_key.values()
            for entry in entries
            if shelf.area == area and shelf.read(entry)
        }

    def snapshot(self):
        """Enough to show any change under results/."""
        paths = [self.results, *self.results.rglob("*")] if self.results.exists() else []
        return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in paths}


def _compute(results, job):
    """What the rule compute_points does."""
    steps.compute(
        batch=PLANS / f"{job}.batch",
        store=results.store,
        inputs=results.inputs,
        progress=results.progress(job),
        threads=1,
    )


def _step(results, stamp, step, study):
    """What the rule of a study's step does."""
    more = {"latency_wait": 0} if step == "collect" else {"dataset": results.dataset(study)}
    getattr(steps, step)(stamp=stamp, results=results, **more)


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)
