"""The files of the store, damaged, shared and compacted."""

import hashlib
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockage import InputError
from blockage.fingerprint import digest
from blockage.methods.core.estimate import Status
from blockage.study.store import compaction
from blockage.study.store.packs import FORMAT, HEADING, POINTS, SAMPLES, Shelf, line_of

RECORDS = {digest(i): {"status": 0, "value": i, "note": "x" * 700 * i} for i in range(6)}


def filled(store):
    shelf = Shelf(store, "exact", POINTS)
    for key, record in RECORDS.items():
        shelf.append(key, "1", record)
    return shelf


def contents(store, area=POINTS):
    shelf = Shelf(store, "exact", area)
    found = {key: list(filter(None, map(shelf.read, same))) for key, same in shelf.by_key.items()}
    return {key: records for key, records in found.items() if records}


@given(st.floats(0, 1, exclude_max=True), st.sampled_from([b"", b"\n", b"9", b"\xff"]))
def test_a_damaged_byte_loses_at_most_its_neighbours_and_alters_nothing(tmp_path_factory, at, byte):
    store = tmp_path_factory.mktemp("store")
    pack = filled(store).own_pack
    content = pack.read_bytes()
    place = len(HEADING) + int(at * (len(content) - len(HEADING)))
    pack.write_bytes(content[:place] + byte + content[place + 1 :])
    found = contents(store)
    assert len(found) >= len(RECORDS) - 2
    assert all(records == [RECORDS[key]] for key, records in found.items())


def test_a_torn_pack_keeps_what_came_before(tmp_path):
    pack = filled(tmp_path).own_pack
    os.truncate(pack, pack.stat().st_size - 9)
    assert set(contents(tmp_path)) == set(list(RECORDS)[:-1])


def test_a_damaged_heading_loses_nothing_and_a_newer_format_is_refused(tmp_path):
    pack = filled(tmp_path).own_pack
    pack.write_bytes(pack.read_bytes().replace(b"format 2", b"format 3"))
    assert set(contents(tmp_path)) == set(RECORDS)
    pack.write_bytes(b"blockage store, format 3\nrecords of another kind\n")
    with pytest.raises(InputError, match="format 3: it needs a newer blockage"):
        contents(tmp_path)


def test_a_pack_that_names_a_later_format_is_never_rewritten(tmp_path):
    pack = filled(tmp_path).own_pack
    pack.write_bytes(content := pack.read_bytes().replace(b"format 2", b"format 3"))
    for name in ("a", "b"):
        Shelf(tmp_path, "exact", POINTS).append(digest(name), "1", {"status": 0})
    compaction.compact_store(tmp_path)
    assert pack.read_bytes() == content and len(list(tmp_path.glob("packs/*"))) == 2
    assert len(contents(tmp_path)) == len(RECORDS) + 2


@pytest.mark.parametrize("heading", [b"format 3", b"format 3, compressed"])
def test_a_later_format_that_adds_a_kind_of_line_is_refused_and_kept(tmp_path, heading):
    pack, _ = filled(tmp_path).own_pack, filled(tmp_path)
    content = pack.read_bytes().replace(b"format 2", heading) + b"a record of a new kind\n"
    pack.write_bytes(content)
    with pytest.raises(InputError, match="format 3: it needs a newer blockage"):
        compaction.compact_store(tmp_path)
    assert pack.read_bytes() == content


def test_a_later_format_must_have_other_checksums():
    """Otherwise the releases that know only format 2 would read its records as their own."""
    line = line_of(digest(0), "1", 0, {"status": 0})
    passes_as_format_2 = hashlib.sha256(line[16:]).hexdigest()[:16].encode() == line[:16]
    assert passes_as_format_2 == (FORMAT == 2)


def test_compaction_keeps_the_latest_of_each_version_and_no_failure_replaces_a_value(tmp_path):
    first, second = list(RECORDS)[:2]
    filled(tmp_path)
    later, failure = Shelf(tmp_path, "exact", POINTS), {"status": int(Status.FAILED)}
    later.append(first, "1", {"status": 0, "value": "again"})
    later.append(first, "1+abc", {"status": 0, "value": "edited"})
    later.append(second, "1", failure)
    for chunks in ({"0/1": 1}, {"1/1": 2}, {"0/1": 1, "2/1": 3}):
        Shelf(tmp_path, "exact", SAMPLES).append(first, "1", {"chunks": chunks})
    compaction.compact_store(tmp_path)
    assert len(list(tmp_path.glob("packs/*"))) == 2
    assert [record["value"] for record in contents(tmp_path)[first]] == ["edited", "again"]
    assert contents(tmp_path)[second] == [failure, RECORDS[second]]
    samples = [record["chunks"] for record in contents(tmp_path, SAMPLES)[first]]
    assert samples == [{"0/1": 1, "2/1": 3}, {"1/1": 2}]


def test_a_reader_and_a_writer_outlive_a_compaction(tmp_path):
    writer, _ = filled(tmp_path), filled(tmp_path)
    reader = Shelf(tmp_path, "exact", POINTS)
    compaction.compact_store(tmp_path)
    assert {key: reader.read(reader.entries(key)[0]) for key in RECORDS} == RECORDS
    writer.append(digest("late"), "1", {"status": 0})
    assert len(contents(tmp_path)) == len(RECORDS) + 1

    # This one writes between the copy and the removal.
    shelf = Shelf(tmp_path, "exact", POINTS)
    writer.append(digest("later"), "1", {"status": 0})
    compaction.rewrite(shelf, set(shelf.pack_sizes))
    assert len(contents(tmp_path)) == len(RECORDS) + 2


def test_a_large_pack_is_not_copied_for_a_small_addition(tmp_path, monkeypatch):
    monkeypatch.setattr(compaction, "_LARGE_BYTES", 1000)
    large = filled(tmp_path).own_pack
    for name in ("a", "b"):
        Shelf(tmp_path, "exact", POINTS).append(digest(name), "1", {"status": 0})
    compaction.compact_store(tmp_path)
    assert large.exists() and len(list(tmp_path.glob("packs/*"))) == 2


def test_a_new_record_replaces_one_from_a_machine_whose_clock_is_fast(tmp_path):
    shelf, key = Shelf(tmp_path, "exact", POINTS), digest(0)
    shelf.append(key, "1", {"value": "old"}, not_before=2**62)
    assert shelf.entries(key)[0].stamp == 2**62
    shelf.append(key, "1", {"value": "new"})
    assert contents(tmp_path)[key][0] == {"value": "new"}
