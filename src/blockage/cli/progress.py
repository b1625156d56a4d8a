"""Showing that long work is going on: one line on a terminal, and a few plain ones when piped."""

import sys
import threading
import time

_QUIET_SECONDS = 2.0
_TERMINAL_SECONDS = 0.25
_LONGEST_PAUSE = 60.0


class Progress:
    """Reports from its own thread, since not every solver can report its progress."""

    def __init__(self, activity: str) -> None:
        self._activity = activity
        self._sampled: float | None = None
        self._stream, self._ended = sys.stderr, threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __enter__(self) -> "Progress":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def sampled(self, fraction: float) -> None:
        self._sampled = fraction if fraction < 1 else None

    def _show(self) -> None:
        began, pause, on_terminal = time.monotonic(), _QUIET_SECONDS, self._stream.isatty()
        shown = False
        while not self._ended.wait(pause):
            fraction = self._sampled
            sampling = "" if fraction is None else f", sampling at {fraction:.0%}"
            jit = sys.modules.get("blockage.methods.simulation.jit")
            if getattr(getattr(jit, "compilations", None), "running", 0):
                sampling = ", compiling (only once on each machine)"
            line = f"{self._activity}: {time.monotonic() - began:.0f} s so far{sampling}"
            self._write(f"\r{line}\x1b[K" if on_terminal else f"{line}\n")
            pause = _TERMINAL_SECONDS if on_terminal else min(2 * pause, _LONGEST_PAUSE)
            shown = True
        if shown and on_terminal:
            self._write("\r\x1b[K")

    def _write(self, text: str) -> None:
        print(text, end="", file=self._stream, flush=True)
