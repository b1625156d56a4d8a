"""`blockage run`. Snakemake runs in this process, so that a kill ends it and frees the lock."""

import contextlib
import itertools
import os
import re
import runpy
import signal
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import platformdirs
import psutil

import snakemake_logger_plugin_blockage as failures
from blockage.model.errors import InputError
from blockage.study.config.loading import load_config
from blockage.study.plan.batch import cause_in
from blockage.study.snakemake.progress import Console, ReportedExit, RunLog, say, shown
from blockage.study.snakemake.running import Run
from blockage.study.snakemake.settings import (
    DEFAULT_CONFIG,
    UNSUPPORTED,
    check_overrides,
    snakefile,
)
from blockage.study.steps import INTERRUPTED

_MAX_CAUSES = 5
_TAIL_LINES = 12
_ALL_CORES = ["--cores", "all"]


def launch(config: Path | None, arguments: list[str], keep_results: bool, verbose: bool) -> int:
    """Run the workflow and return the exit status.

    Without `config`, use config.yaml in the current folder, or else in that of Snakemake's -d.
    """

    words = [p for w in arguments for p in (w.split("=", 1) if w.startswith("--") else [w])]
    _refuse_at_once(words)
    if config or DEFAULT_CONFIG.exists() or not {"-d", "--directory"} & set(words):
        # It is read now, so that a mistake in it is reported before Snakemake's slow start.
        path = config or DEFAULT_CONFIG
        Console.config, Console.path = load_config(path), path.absolute()
    Console.keep_results, Console.start_folder = keep_results, Path.cwd()
    try:
        return _run(words, is_quiet=not verbose and "--verbose" not in words)
    finally:
        Console.config = Console.path = Console.log = Console.terminal = None


def _run(words: list[str], is_quiet: bool) -> int:
    # Cluster jobs find their tools beside this Python, whether or not its environment is active.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    _ensure_a_cache()
    signal.signal(signal.SIGINT, _interrupt)
    Console.terminal = sys.stderr if is_quiet else None
    # Snakemake has no default for --cores, and ours must not override a profile or limit a cluster.
    # So where there may be one, all cores are offered only once Snakemake has refused its settings.
    may_be_set = "SNAKEMAKE_PROFILE" in os.environ or Path("profiles/default").is_dir()
    may_be_set |= any(re.match("--(prof|workflow-prof|exec|jobs)|-[ej]", word) for word in words)
    for cores in [[], _ALL_CORES] if may_be_set else [_ALL_CORES]:
        Console.log = log = RunLog()
        failures.clear()
        with contextlib.redirect_stderr(log) if is_quiet else contextlib.nullcontext():
            status = _snakemake([*cores, *_with_profiles(words)])
        if "ApiError" not in failures.exceptions:
            break
    if Console.is_interrupted:
        say("interrupted: finished points are kept, so run again to go on")
        return INTERRUPTED
    if not isinstance(status, ReportedExit) and log.path is None:
        # No run began: this is a dry run, a report or the like, and the output is the answer.
        say(*log.getvalue().splitlines())
    elif not isinstance(status, ReportedExit) and status.code and log.path:
        say(*_causes(failures.jobs, log.getvalue(), log.path))
    return status.code if isinstance(status.code, int) else int(bool(status.code))


def _refuse_at_once(words: list[str]) -> None:
    """What was typed is refused before Snakemake's slow start. The Snakefile checks profiles."""
    for index, word in enumerate(words):
        if word in UNSUPPORTED:
            raise InputError(UNSUPPORTED[word])
        if word in ("--config", "-C"):
            entries = itertools.takewhile(lambda w: not w.startswith("-"), words[index + 1 :])
            check_overrides(entry.partition("=")[0] for entry in entries)


def _ensure_a_cache() -> None:
    """Snakemake must write to the user's cache, and on a cluster a home is often read-only."""

    try:
        cache = platformdirs.user_cache_dir("snakemake", ensure_exists=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        os.environ["XDG_CACHE_HOME"] = str(Path(".snakemake", "cache").absolute())


def _with_profiles(words: list[str]) -> list[str]:
    ours = Path(snakefile()).parent / "workflow" / "profiles"
    words = [
        str(ours / word) if (before, word) == ("--profile", "slurm") and not Path(word).is_dir()
        else word
        for before, word in itertools.pairwise(["", *words])
    ]  # fmt: skip
    # Snakemake takes only one workflow profile, and the user's comes first. Two options of ours
    # are needed in any case, to start again after a kill.
    profile = Path("profiles/default") if Path("profiles/default").is_dir() else ours / "default"
    start = ["--snakefile", snakefile(), "--workflow-profile", str(profile.absolute())]
    return [*start, "--logger", "blockage", "--nolock", "--rerun-incomplete", *words]


def _snakemake(command_line: list[str]) -> SystemExit:
    sys.argv = ["snakemake", *command_line]
    try:
        runpy.run_module("snakemake", run_name="__main__")
    except SystemExit as status:
        return status
    except KeyboardInterrupt:
        pass
    finally:
        Run.finish_all()
        # Python would wait for the timers that are left, which adds a second to every run.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()
    return SystemExit(1)


def _interrupt(*_: Any) -> None:
    """Ctrl-C reaches the jobs too. A signal sent to this process alone is passed on to them."""
    Console.is_interrupted = True
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if "blockage.study.steps" in child.cmdline():
                child.terminate()
    raise KeyboardInterrupt


def _causes(jobs: list[tuple[str, str, list[Path]]], output: str, run_log: Path) -> list[str]:
    """Why the run failed: what each job said last, or else what the cluster said of it."""

    causes, logs = [], []
    for rule, message, files in jobs:
        logs += [file for file in files if file.is_file() and file.stat().st_size][:1]
        said = next(filter(None, map(cause_in, files)), None)
        silent = "it may have been killed, or run out of memory or of room for its log"
        causes.append(said or f"a job of {rule} failed: {message.partition(chr(10))[0] or silent}")
    lines = [f"error: {cause}" for cause in list(dict.fromkeys(causes))[:_MAX_CAUSES]]
    lines = lines or [*output.splitlines()[-_TAIL_LINES:], "error: Snakemake failed"]
    paths = [*list(dict.fromkeys(logs))[:_MAX_CAUSES], run_log]
    return [*lines, f"see {', '.join(map(shown, paths))}"]
