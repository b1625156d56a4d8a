"""The tallies of each chunk of sampled runs, kept so that a tighter target can reuse them."""

import time
from collections.abc import Callable
from typing import Any

from blockage.methods.sampling.settings import SampleLog, Tally
from blockage.study.store.packs import Shelf
from blockage.study.store.records import decode, encode

_FLUSH_SECONDS = 5

# Encoded tallies by "chunk/runs".
Chunks = dict[str, Any]


def stored_chunks(shelf: Shelf, key: str, version: str, not_before: int = 0) -> Chunks:
    """A chunk counts once, however many records hold it."""
    chunks: Chunks = {}
    for entry in shelf.entries(key):
        if entry.version == version and entry.stamp >= not_before:
            chunks = (shelf.read(entry) or {}).get("chunks", {}) | chunks
    return chunks


class StoredSamples(SampleLog):
    def __init__(
        self, stored: Chunks, save: Callable[[Chunks], None], on_drawn: Callable[[int], None]
    ) -> None:
        self._stored, self._save, self._on_drawn = stored, save, on_drawn
        self._unsaved: Chunks = {}
        self._saved_at = time.monotonic()

    def get(self, chunk: int, runs: int) -> Tally | None:
        tally = self._stored.pop(f"{chunk}/{runs}", None)
        return tally and {name: decode(part) for name, part in tally.items()}

    def put(self, chunk: int, runs: int, tally: Tally) -> None:
        self._unsaved[f"{chunk}/{runs}"] = {name: encode(part) for name, part in tally.items()}
        self._on_drawn(int(tally["entries"]))
        if time.monotonic() > self._saved_at + _FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._unsaved:
            self._save(self._unsaved)
        self._unsaved, self._saved_at = {}, time.monotonic()
