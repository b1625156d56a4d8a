"""Writing to the user's terminal, while Snakemake's output is captured into a log."""

import contextlib
import os
import sys
import threading
from collections import deque
from pathlib import Path
from typing import BinaryIO, ClassVar, NoReturn, TextIO

from blockage.model.errors import InputError

_STDERR = 2
_REMEMBERED_LINES = 20_000
_DRAIN_SECONDS = 2


class CapturedStderr:
    """Captures all that this process and its jobs write to standard error.

    It goes to a log once a run names one. The last lines also stay in memory, since a dry run must
    not write a log, and a full disk cannot take one.
    """

    current: ClassVar["CapturedStderr | None"] = None

    def __init__(self) -> None:
        self.lines: deque[bytes] = deque(maxlen=_REMEMBERED_LINES)
        self.log_path: Path | None = None
        self.is_interrupted = False
        self.start_folder = Path.cwd()
        self._log: BinaryIO | None = None
        self._lock = threading.Lock()

    def __enter__(self) -> "CapturedStderr":
        sys.stderr.flush()
        self.terminal = os.fdopen(
            os.dup(_STDERR), "w", encoding=sys.stderr.encoding, errors="backslashreplace"
        )
        source, sink = os.pipe()
        os.dup2(sink, _STDERR)
        os.close(sink)
        self._reader = threading.Thread(target=self._read, args=(source,), daemon=True)
        self._reader.start()
        CapturedStderr.current = self
        return self

    def __exit__(self, *_: object) -> None:
        CapturedStderr.current = None
        sys.stderr.flush()
        os.dup2(self.terminal.fileno(), _STDERR)
        self._reader.join(_DRAIN_SECONDS)  # a stray job may hold the pipe open

    def log_to(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with self._lock:
            self._log, self.log_path = path.open("wb", buffering=0), path.absolute()
            self._write(b"".join(self.lines))

    def text(self) -> str:
        with self._lock:
            return b"".join(self.lines).decode(errors="replace")

    def _read(self, descriptor: int) -> None:
        with os.fdopen(descriptor, "rb") as source:
            for line in source:
                with self._lock:
                    self.lines.append(line)
                    self._write(line)

    def _write(self, content: bytes) -> None:
        if self._log:
            with contextlib.suppress(OSError):
                self._log.write(content)


def stream() -> TextIO:
    return CapturedStderr.current.terminal if CapturedStderr.current else sys.stderr


def shown(path: Path) -> str:
    """The path relative to the folder where the user typed the command, if it is inside that."""
    start = CapturedStderr.current.start_folder if CapturedStderr.current else Path.cwd()
    near = path.relative_to(start) if path.is_relative_to(start) else path
    return f"{near}/" if path.is_dir() else str(near)


def say(*lines: str) -> None:
    for line in lines:
        print(line, file=stream(), flush=True)


class ReportedExit(SystemExit):
    """An exit whose cause is already printed. Snakemake gives other exceptions a traceback."""


def exit_with(error: InputError | OSError) -> NoReturn:
    say(f"error: {error}")
    raise ReportedExit(2 if isinstance(error, InputError) else 1) from None
