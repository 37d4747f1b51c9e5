import json
import os
import random
import shutil
import tracemalloc

import pytest

from spark_coreset import CoresetError, SketchStore
from spark_coreset.store.records import seal
from spark_coreset.support.sealed import digest
from tests.store.batches import SPEC, files_in, rows, sketch_of

MANIFEST = "versions/0000000002/manifest"
FILES = [MANIFEST, "data/0000000002-*.sketch", "data/0000000002-*.ledger"]


@pytest.fixture(autouse=True)
def two_versions(store):
    store.apply(rows(1), 1), store.recluster(), store.apply(rows(2), 2)


def refusal(folder):
    with pytest.raises(CoresetError) as caught:
        SketchStore(folder).apply(rows(3), 3)
    return str(caught.value)


def manifest_fields(folder):
    return json.loads((folder / MANIFEST).read_bytes().partition(b"\n")[2])


@pytest.mark.parametrize("pattern", FILES)
def test_changed_bits_and_lengths_are_refused(folder, pattern):
    path, rng = next(folder.glob(pattern)), random.Random(0)
    sound = path.read_bytes()
    versions = [sound + b"\n", *(sound[:size] for size in (0, 1, len(sound) // 2, len(sound) - 1))]
    for bit in [*range(0, 8 * 24, 3), *rng.sample(range(8 * len(sound)), 60)]:
        changed = bytearray(sound)
        changed[bit // 8] ^= 1 << bit % 8
        versions.append(bytes(changed))
    for data in versions:
        path.write_bytes(data)
        message = refusal(folder)
        assert "damaged" in message and path.name in message
    path.write_bytes(sound)
    assert SketchStore(folder).sketch() == sketch_of(1, 2)


@pytest.mark.parametrize("pattern", FILES)
def test_a_missing_file_is_named(folder, pattern):
    path = next(folder.glob(pattern))
    path.unlink()
    assert f"{path.name} is missing" in refusal(folder)
    path.mkdir()
    assert f"{path.name} is missing" in refusal(folder)


@pytest.mark.parametrize("pattern", FILES)
def test_a_huge_file_is_not_read(folder, pattern):
    os.truncate(next(folder.glob(pattern)), 2**34)  # sparse
    assert "is too long" in refusal(folder)


def test_a_claimed_size_is_not_allocated(folder):
    fields = manifest_fields(folder)
    fields["contents"]["sketch"]["size"] = 2**33
    (folder / MANIFEST).write_bytes(seal(fields))
    tracemalloc.start()
    message, peak = refusal(folder), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "is truncated" in message and peak < 2**24


def paths_in(value, path=()):
    for key, item in value.items() if isinstance(value, dict) else ():
        yield (*path, key)
        yield from paths_in(item, (*path, key))


def test_a_sealed_manifest_with_any_field_wrong_is_refused(folder):
    sound = manifest_fields(folder)
    for *parents, key in paths_in(sound):
        for wrong in [[[1.5]], {"no": 1}] + ["missing"] * ("spec" not in parents):
            fields = parent = json.loads(json.dumps(sound))
            for name in parents:
                parent = parent[name]
            parent[key] = wrong
            if wrong == "missing":
                del parent[key]
            (folder / MANIFEST).write_bytes(seal(fields))
            with pytest.raises(CoresetError):
                SketchStore(folder).sketch()


def test_a_manifest_cannot_name_a_file_outside_the_store(folder):
    fields = manifest_fields(folder)
    fields["contents"]["sketch"]["name"] = "../../elsewhere"
    (folder / MANIFEST).write_bytes(seal(fields))
    assert "is not a data file" in refusal(folder)


@pytest.mark.usefixtures("no_collection")
def test_deep_nesting_is_refused(folder):
    body = b"[" * 10**6
    (folder / MANIFEST).write_bytes(b"spark-coreset-store 1 %s\n%s" % (digest(body).encode(), body))
    assert "is malformed" in refusal(folder)


def test_a_newer_store_asks_for_an_upgrade_and_is_left_alone(folder):
    (folder / MANIFEST).write_bytes(b"spark-coreset-store 4 whatever\ncomes next")
    before = files_in(folder)
    assert "has format 4" in refusal(folder) and "Upgrade spark-coreset" in refusal(folder)
    assert files_in(folder) == before


def test_a_store_without_its_versions_is_not_taken_for_a_new_one(folder):
    shutil.rmtree(folder / "versions")
    with pytest.raises(CoresetError, match="its versions are missing"):
        SketchStore(folder, SPEC).apply(rows(1), 1)


@pytest.mark.parametrize("name", ["part-0.parquet", "data/notes.txt", "versions/v1"])
def test_a_foreign_folder_is_left_alone(tmp_path, name):
    path = tmp_path / "foreign" / name
    path.parent.mkdir(parents=True)
    path.write_bytes(b"theirs")
    for location in (tmp_path / "foreign", path):
        with pytest.raises(CoresetError, match="is not a sketch store"):
            SketchStore(location, SPEC).apply(rows(1), 1)
    assert files_in(tmp_path / "foreign") == {name: b"theirs"}


def test_a_version_from_another_store_is_noticed(folder, tmp_path):
    SketchStore(tmp_path / "other", SPEC).apply(rows(1), 1)
    shutil.copy(tmp_path / "other/versions/0000000001/manifest", folder / "versions/0000000001")
    with pytest.raises(CoresetError, match="version 1 is not the parent of version 2"):
        SketchStore(folder).history()


def test_a_rollback_mends_a_damaged_sketch(store, folder):
    next(folder.glob(FILES[1])).write_bytes(b"junk")
    with pytest.raises(CoresetError, match="damaged"):
        store.rollback(2)
    store.rollback(1), store.apply(rows(2), 2)
    assert store.sketch() == sketch_of(1, 2)


def test_deleting_the_newest_folder_mends_a_damaged_manifest(folder):
    store = SketchStore(folder, keep=2)
    store.apply(rows(3), 3)
    shutil.rmtree(folder / "versions/0000000003")
    store.rollback(2)
    assert store.apply(rows(3), 3).applied
    assert [version.rows for version in store.history()] == [60, 90]
