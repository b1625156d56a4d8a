"""The files of the store: packs/<method>.<area>.<writer>.pack.

A pack is a heading and then a line for each record: `checksum key version stamp size JSON`. Each
process appends to packs of its own, so writers need no lock. A half-written or damaged line loses
only its own record.
"""

import hashlib
import json
import re
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from blockage.model.errors import InputError
from blockage.study.store import format_1
from blockage.study.store.records import Record

FORMAT = 2
HEADING = b"blockage store, format %d\n" % FORMAT
POINTS, SAMPLES = "points", "samples"

_HEADING = re.compile(rb"blockage store, format (\d+)\b")
_LINE_START = re.compile(rb"[0-9a-f]{16} ([0-9a-f]{32}) ([\w+]+) (\d+) (\d{1,12}) ")
_CHECKSUM_DIGITS = 16
_PEEK_BYTES = 1024
_BLOCK_BYTES = 2**16


class Entry(NamedTuple):
    """Where a record is on disk."""

    stamp: int  # when it was written, in nanoseconds; the later of two records counts
    key: str
    version: str
    path: Path
    start: int = 0
    size: int = 0  # 0 for a file of format 1


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest()[:_CHECKSUM_DIGITS].encode()


def _passes_checksum(line: bytes) -> bool:
    return _checksum(line[_CHECKSUM_DIGITS:]) == line[:_CHECKSUM_DIGITS]


def line_of(key: str, version: str, stamp: int, record: Record) -> bytes:
    body = json.dumps(record, separators=(",", ":"))
    content = f" {key} {version} {stamp} {len(body)} {body}\n".encode()
    return _checksum(content) + content


def _may_be_rewritten(path: Path) -> bool:
    """False if the pack's heading names a later format. Raises unless it can be read all the same.

    A later format must have other checksums. So if every line passes ours, only the heading is
    damaged. Even then the pack is left as it is, so that no later release's results can be lost.
    """
    with path.open("rb") as file:
        heading = _HEADING.match(file.readline(_PEEK_BYTES))
        if not heading or int(heading[1]) <= FORMAT:
            return True
        if _passes_checksum(file.readline()) and all(map(_passes_checksum, file)):
            return False
    raise InputError(f"{path} is of format {int(heading[1])}: it needs a newer blockage")


def _entries_in(path: Path) -> Iterator[Entry]:
    """Long records are stepped over, so that this is quick on a pack of any size."""
    with path.open("rb") as file:
        start = 0
        while peeked := file.readline(_PEEK_BYTES):
            if found := _LINE_START.match(peeked):
                size = found.end() + int(found[4]) + 1
                version = sys.intern(found[2].decode())
                yield Entry(int(found[3]), found[1].decode(), version, path, start, size)
                if size > len(peeked) == _PEEK_BYTES:
                    file.seek(start + size - 1)
                    if file.read(1) != b"\n":
                        file.seek(start + len(peeked))
            start = file.tell()


class Shelf:
    """The points, or the samples, of one method: all its packs and any files of format 1."""

    def __init__(self, store: Path, method: str, area: str) -> None:
        self.store, self.method, self.area = store, method, area
        self.own_pack = self.new_pack()
        self._block: tuple[Path | None, int, bytes] = (None, 0, b"")
        self.reload()

    def new_pack(self) -> Path:
        return self.store / "packs" / f"{self.method}.{self.area}.{uuid.uuid4().hex[:16]}.pack"

    def reload(self) -> None:
        # Format 1 is listed first: whatever a migration removes meanwhile is in a pack by then.
        old = format_1.record_files(self.store, self.area, self.method)
        entries = [Entry(0, key, version, path) for key, version, path in old]
        try:
            packs = sorted(self.store.glob(f"packs/{self.method}.{self.area}.*.pack"))
            self.pack_sizes = {p: p.stat().st_size for p in packs if _may_be_rewritten(p)}
            entries += [entry for path in packs for entry in _entries_in(path)]
        except FileNotFoundError as error:
            if Path(error.filename).is_symlink():
                raise
            return self.reload()  # another process has just compacted them
        self.by_key: dict[str, list[Entry]] = {}
        for entry in sorted(entries, key=lambda entry: entry.stamp, reverse=True):
            self.by_key.setdefault(entry.key, []).append(entry)

    def entries(self, key: str) -> list[Entry]:
        """The latest first."""
        return self.by_key.get(key, [])

    def entries_in(self, packs: set[Path]) -> list[Entry]:
        """Those in these packs or in files of format 1. Within a key, the latest comes first."""
        return [e for same in self.by_key.values() for e in same if e.path in packs or not e.size]

    def read(self, entry: Entry) -> Record | None:
        """None if it is damaged."""
        try:
            if not entry.size:
                return format_1.read_record(entry.path)
            line = self._line(entry)
        except FileNotFoundError:
            return self._read_moved(entry)
        if not _passes_checksum(line):
            return None
        record: Record = json.loads(line[line.index(b"{") :])
        return record

    def _line(self, entry: Entry) -> bytes:
        path, start, block = self._block
        if path != entry.path or not start <= entry.start <= start + len(block) - entry.size:
            with entry.path.open("rb") as file:
                start = file.seek(entry.start)
                block = file.read(min(max(entry.size, _BLOCK_BYTES), entry.path.stat().st_size))
            self._block = (entry.path, start, block)
        return block[entry.start - start :][: entry.size]

    def _read_moved(self, entry: Entry) -> Record | None:
        """Another process has compacted the store, so look for the record in the new pack."""
        self.reload()
        for moved in self.entries(entry.key):
            if moved.version == entry.version and moved.path != entry.path:
                return self.read(moved)
        return None

    def append(self, key: str, version: str, record: Record, not_before: int = 0) -> None:
        # The stamp must be later than those it replaces, even if their machine's clock was fast.
        stamp = max(time.time_ns(), not_before, *(e.stamp + 1 for e in self.entries(key)[:1]))
        line = line_of(key, version, stamp, record)
        if self.own_pack not in self.pack_sizes or not self.own_pack.exists():
            self.own_pack = self.new_pack()
            self.own_pack.parent.mkdir(parents=True, exist_ok=True)
        try:
            with self.own_pack.open("ab") as file:
                file.write(line if file.tell() else HEADING + line)
                end = file.tell()
        except OSError as error:
            # The pack may end in half a line, so nothing more goes into it.
            path, self.own_pack = self.own_pack, self.new_pack()
            raise OSError(error.errno, error.strerror, str(path)) from None
        self.pack_sizes[self.own_pack] = end
        entry = Entry(stamp, key, version, self.own_pack, end - len(line), len(line))
        self.by_key[key] = [entry, *self.entries(key)]


def shelves_in(store: Path) -> Iterator[Shelf]:
    for area in (POINTS, SAMPLES):
        packed = {path.name.split(".")[0] for path in store.glob(f"packs/*.{area}.*.pack")}
        for method in sorted({*packed, *format_1.methods_in(store, area)}):
            yield Shelf(store, method, area)
