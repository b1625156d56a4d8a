"""A run that really executes jobs: it locks the results folder, prepares it, and tidies up."""

import atexit
import contextlib
import os
import shutil
import time
from typing import ClassVar

from blockage.study.plan.backlog import Backlog
from blockage.study.plan.jobs import Job
from blockage.study.pruning import claim
from blockage.study.snakemake.progress import Console, Progress, say
from blockage.study.store.compaction import compact_store
from blockage.study.store.folder import STEPS, Results, read_manifest

_MAX_JOB_LOGS = 20


class Run:
    active: ClassVar[dict[Results, "Run"]] = {}
    progress: Progress

    def __init__(self, results: Results) -> None:
        # The path must be absolute, since Snakemake changes directory before `finish` is called.
        self._results, self._key = Results(results.root.absolute()), results
        self._lock = contextlib.ExitStack()
        self._lock.enter_context(results.locked())
        self._tidy()

    def begin(self, backlog: Backlog, jobs: dict[Job, str]) -> None:
        results = self._results
        claim(results, backlog.source, backlog.config.studies)
        # Snakemake would take a file from a machine with a fast clock for newer than its stamp.
        for pattern in ("datasets/*", "tables/*", "validation/*", ".state/**/*"):
            for path in results.root.glob(pattern):
                with contextlib.suppress(OSError):
                    if path.stat().st_mtime > time.time():
                        os.utime(path, (time.time() - 60,) * 2)
        for study in backlog.stale:
            if any(read_manifest(results, step, study).get("complaints") for step in STEPS):
                results.verdict.unlink(missing_ok=True)
        if Console.log:
            Console.log.save_to(results.logs / "run.log")
        self.progress = Progress(results, backlog, jobs)
        Run.active[self._key] = self
        # In a module, Snakemake does not call the Snakefile's `onsuccess` and `onerror`.
        atexit.register(Run.finish_all)

    @classmethod
    def finish_all(cls) -> None:
        while cls.active:
            cls.active.popitem()[1]._finish()

    def _finish(self) -> None:
        with self._lock:
            self.progress.stop()
            # With nothing to do, Snakemake says so itself, unless `blockage run` hides that.
            lines = self.progress.summary() if self.progress.steps or Console.log else []
            try:
                self._tidy()
                # After a failure the logs stay apart, since the error message names one of them.
                if self.progress.steps <= self.progress.steps_done():
                    self._join_job_logs()
            except OSError as error:
                lines.append(f"warning: tidying up failed, but no result is lost: {error}")
            if not Console.is_interrupted:
                say(*lines)

    def _tidy(self) -> None:
        results = self._results
        shutil.rmtree(results.state / "progress", ignore_errors=True)
        for folder in ("datasets", "tables", "validation", "figures/*", ".state/*"):
            for half_written in results.root.glob(f"{folder}/.*.part"):
                half_written.unlink(missing_ok=True)
        compact_store(results.store)

    def _join_job_logs(self) -> None:
        """Clusters limit the number of files, so many logs become one."""
        logs = sorted(self._results.logs.glob("compute_points/*.log"))
        if len(logs) > _MAX_JOB_LOGS:
            with (self._results.logs / "compute_points.log").open("ab") as joined:
                for log in logs:
                    joined.write(f"# {log.stem}\n".encode() + log.read_bytes())
            for log in logs:
                log.unlink()
