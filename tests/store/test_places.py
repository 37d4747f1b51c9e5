"""Where a store may live, and what a commit costs there."""

import pytest
from pyarrow.fs import LocalFileSystem

from spark_coreset import CoresetWarning, SketchStore
from spark_coreset.store.folders import LocalFolder
from tests.store.batches import SPEC, rows, sketch_of


def test_a_driver_that_looks_before_it_writes_is_warned_of_once(folder, monkeypatch):
    """HDFS's driver is this one, over Hadoop's client in place of a disk."""
    arrow = pytest.importorskip("fsspec.implementations.arrow")
    files = arrow.ArrowFSWrapper(LocalFileSystem())
    write = files.pipe_file

    def with_parents(path, *data, **options):  # as HDFS makes them
        files.makedirs(path.rpartition("/")[0], exist_ok=True)
        write(path, *data, **options)

    monkeypatch.setattr(files, "pipe_file", with_parents)
    monkeypatch.setattr("fsspec.core.url_to_fs", lambda url: (files, str(folder)))
    store = SketchStore("hdfs:///store", SPEC, keep=2)
    with pytest.warns(CoresetWarning, match="hdfs:///store may let two writers both commit"):
        store.apply(rows(0), 0)
    for batch in range(1, 4):
        store.apply(rows(batch), batch)
    assert sorted(path.name[-1] for path in folder.glob("*/*") if path.is_dir()) == ["3", "4"]
    assert store.sketch() == sketch_of(*range(4))


def test_commits_read_no_more_files_as_versions_pile_up(folder, monkeypatch):
    store, reads, read = SketchStore(folder, SPEC, keep=64), [], LocalFolder.read
    for batch in range(64):
        store.apply(rows(batch, 1), batch)
    monkeypatch.setattr(LocalFolder, "read", lambda *args: reads.append(args[1]) or read(*args))
    for batch in range(64, 72):
        store.apply(rows(batch, 1), batch)
    assert sum(name.endswith("manifest") for name in reads) < 8 * 16
    assert len(store.history()) == len(list(folder.glob("data/*.sketch"))) == 64
    store.apply(rows(0, 1), "one more")
    store.purge()
    assert len(list(folder.glob("data/*.sketch"))) == 1
