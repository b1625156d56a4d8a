"""`blockage run`. Snakemake runs in this process, so that a kill ends it and frees the lock."""

import contextlib
import os
import re
import signal
import sys
import tempfile
from pathlib import Path
from typing import Any

import platformdirs

from blockage.study.config.loading import load_config
from blockage.study.snakemake import terminal
from blockage.study.snakemake.location import profile, snakefile
from blockage.study.snakemake.running import Run
from blockage.study.snakemake.settings import (
    DEFAULT_CONFIG,
    Launch,
    check_options,
    check_overrides,
    check_storage,
)
from blockage.study.snakemake.steps import INTERRUPTED

_MAX_CAUSES = 5
_TAIL_LINES = 12
_FAILED_JOB = re.compile(r"^Error in rule (\w+):\n(?:.*\n)*?\s+log: (.+?\.log)\b", re.MULTILINE)
_CAUSE = re.compile(r"^error: (.*)", re.MULTILINE)
_NO_ROOM = re.compile(r"No space left on device|Disk quota exceeded|File too large")


def launch(config: Path | None, arguments: list[str], keep_results: bool, verbose: bool) -> int:
    """Run the workflow and return the exit status.

    Without `config`, use config.yaml in the current folder, or else in that of Snakemake's -d.
    """
    words = [part for word in arguments for part in _split_option(word)]
    check_overrides(entry.partition("=")[0] for entry in _values_of(words, "--config", "-C"))
    check_options(words)
    check_storage(_values_of(words, "--default-storage-provider"))
    if config is None:
        folders = [] if DEFAULT_CONFIG.exists() else _values_of(words, "--directory", "-d")
        config = Path(*folders[:1], DEFAULT_CONFIG)
    # The config is read now, so that a mistake in it is reported before Snakemake's slow start.
    Launch.current = Launch(config.absolute(), load_config(config), keep_results)
    # Cluster jobs find their tools beside this Python, whether or not its environment is active.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    _ensure_a_cache()
    interruption = _Interruption()
    if verbose or "--verbose" in words:
        status = _snakemake(_command_line(words))
    else:
        with terminal.CapturedStderr() as captured:
            status = _snakemake(_command_line(words))
        if not interruption.happened and not isinstance(status, terminal.ReportedExit):
            terminal.say(*_closing_lines(captured, status))
    if interruption.happened:
        terminal.say("interrupted: finished points are kept, so run again to go on")
        return INTERRUPTED
    return int(status.code or 0) if isinstance(status, terminal.ReportedExit) else status


def _ensure_a_cache() -> None:
    """Snakemake must write to the user's cache, and on a cluster a home is often read-only."""
    try:
        with tempfile.TemporaryFile(
            dir=platformdirs.user_cache_dir("snakemake", ensure_exists=True)
        ):
            pass
    except OSError:
        os.environ["XDG_CACHE_HOME"] = str(Path(".snakemake", "cache").absolute())


def _split_option(word: str) -> list[str]:
    return word.split("=", 1) if word.startswith("--") else [word]


def _values_of(words: list[str], *options: str) -> list[str]:
    values, is_open = [], False
    for word in words:
        if word.startswith("-"):
            is_open = word in options
        elif is_open:
            values.append(word)
    return values


def _command_line(words: list[str]) -> list[str]:
    for i in range(1, len(words)):
        if words[i - 1 : i + 1] == ["--profile", "slurm"] and not Path("slurm").is_dir():
            words[i] = profile("slurm")
    if "--workflow-profile" not in words and Path("profiles/default").is_dir():
        words = ["--workflow-profile", str(Path("profiles/default").absolute()), *words]
    if "--workflow-profile" in words:
        # Snakemake takes only one workflow profile, so ours is not read. Two of its options are
        # still needed to start again after a kill.
        return ["--snakefile", snakefile(), "--nolock", "--rerun-incomplete", *words]
    return ["--workflow-profile", profile("default"), "--snakefile", snakefile(), *words]


def _snakemake(command_line: list[str]) -> int | terminal.ReportedExit:
    sys.argv = ["snakemake", *command_line]
    try:
        return 0 if _call_snakemake(command_line) else 1
    except terminal.ReportedExit as reported:
        return reported
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(bool(stop.code))
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        for run in list(Run.active.values()):
            run.finish()


def _call_snakemake(command_line: list[str]) -> bool:
    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception
    from snakemake.utils import available_cpu_count

    try:
        # Parsing reads the profiles, so their cores and jobs count as given.
        parser, options = parse_args(command_line)
        if options.cores is None and options.jobs is None and options.executor in (None, "local"):
            options.cores = available_cpu_count()
        return bool(args_to_api(options, parser))
    except Exception as error:
        print_exception(error)
        return False


class _Interruption:
    """Ctrl-C reaches the jobs too. A signal sent to this process alone is passed on to them."""

    def __init__(self) -> None:
        self.happened = False
        signal.signal(signal.SIGINT, self._handle)

    def _handle(self, *_: Any) -> None:
        import psutil

        self.happened = True
        if captured := terminal.CapturedStderr.current:
            captured.is_interrupted = True
        for child in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if "blockage.study.snakemake.steps" in child.cmdline():
                    child.terminate()
        raise KeyboardInterrupt


def _closing_lines(captured: terminal.CapturedStderr, status: int) -> list[str]:
    """What to show of Snakemake's output: nothing after a success, or the causes of a failure."""
    text, log = captured.text(), captured.log_path
    if log is None and status and (no_room := _NO_ROOM.search(text)):
        return [f"error: {no_room[0]}"]
    if log is None:
        # No run began: this is a dry run, a report or the like, and the output is the answer.
        return text.splitlines()
    if not status:
        return []
    causes = list(dict.fromkeys(_CAUSE.findall(text) or _NO_ROOM.findall(text)))
    failed = dict.fromkeys(_FAILED_JOB.findall(text))
    if not causes and failed:
        causes = [
            f"a job of {rule} died with no message: it may have been killed, or run out of "
            "memory or time"
            for rule in dict(failed.keys())
        ]
    lines = [f"error: {cause}" for cause in causes[:_MAX_CAUSES]]
    if not lines:
        lines = [*text.splitlines()[-_TAIL_LINES:], "error: Snakemake failed"]
    workdir = log.parents[2]
    job_logs = [workdir / path for _, path in list(failed)[:_MAX_CAUSES]]
    logs = [*filter(Path.exists, job_logs), log]
    return [*lines, f"see {', '.join(map(terminal.shown, logs))}"]
