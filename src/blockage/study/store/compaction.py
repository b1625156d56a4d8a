"""Compaction: the packs of many jobs, and the files of format 1, become one pack for each shelf.

Nothing is removed until its copy is safe on disk, so a kill at any moment loses nothing. The caller
holds the lock of the results folder.
"""

import os
from collections.abc import Iterator, Set
from pathlib import Path

from blockage.files import replacing
from blockage.methods.core.estimate import Status
from blockage.study.store import format_1
from blockage.study.store.packs import HEADING, SAMPLES, Entry, Shelf, line_of, shelves_in
from blockage.study.store.records import Record

# A pack of this size is copied again only once the smaller ones together are as large.
_LARGE_BYTES = 2**26


def compact_store(store: Path) -> None:
    for leftover in store.glob("packs/.*.part"):
        leftover.unlink(missing_ok=True)
    for shelf in shelves_in(store):
        sizes = shelf.pack_sizes
        packs = sorted(sizes, key=sizes.__getitem__)
        while packs and sizes[packs[-1]] > max(_LARGE_BYTES, sum(sizes[p] for p in packs[:-1])):
            packs.pop()
        has_format_1 = bool(shelf.entries_in(packs=set()))
        if len(packs) > 1 or has_format_1:
            rewrite(shelf, set(packs))
    format_1.remove_leftovers(store)


def rewrite(shelf: Shelf, packs: set[Path], unwanted: Set[Entry] = frozenset()) -> None:
    """Replace `packs` and the files of format 1 with one pack of the current, wanted records."""
    sizes = dict(shelf.pack_sizes)
    entries = shelf.entries_in(packs)
    kept = sorted(_not_replaced(shelf, [entry for entry in entries if entry not in unwanted]))
    if kept:
        with replacing(shelf.new_pack()) as temporary, temporary.open("wb") as file:
            file.write(HEADING)
            for entry in kept:
                if (record := shelf.read(entry)) is not None:
                    file.write(line_of(entry.key, entry.version, entry.stamp, record))
            file.flush()
            os.fsync(file.fileno())
        _sync_folder(temporary.parent)
    for path in packs:
        # A pack that has grown is still being written, perhaps by a sweep. Leave it for next time.
        if path.exists() and path.stat().st_size == sizes[path]:
            path.unlink(missing_ok=True)
    for entry in entries:
        if not entry.size:
            entry.path.unlink(missing_ok=True)


def _not_replaced(shelf: Shelf, entries: list[Entry]) -> Iterator[Entry]:
    """The entries that no later record replaces. Within a key, `entries` has the latest first."""
    by_version: dict[tuple[str, str], list[Entry]] = {}
    for entry in entries:
        by_version.setdefault((entry.key, entry.version), []).append(entry)
    for same in by_version.values():
        if len(same) == 1:
            yield same[0]
            continue
        seen: set[str] = set()
        for entry in same:
            if record := shelf.read(entry):
                parts = set(record["chunks"]) if shelf.area == SAMPLES else _replaces(record)
                if not parts <= seen:
                    seen |= parts
                    yield entry


def _replaces(record: Record) -> set[str]:
    """A value replaces earlier values and failures, but a failure never replaces a value."""
    return {"failure"} if record["status"] == Status.FAILED else {"failure", "value"}


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        pass  # some network filesystems cannot, and need not
    finally:
        os.close(descriptor)
