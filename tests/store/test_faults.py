"""Real processes, real signals and a real full disk."""

import errno
import itertools
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchStore
from tests.store import writers
from tests.store.batches import SPEC, files_in, rows, sketch_of

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "fault", ["kill", *(pytest.param(name, marks=slow) for name in ("error", "outage"))]
)
@pytest.mark.parametrize(
    ("batch", "window"),
    [(2, None), pytest.param(0, None, marks=slow), pytest.param(2, 2, marks=slow)],
)
def test_a_fault_at_any_step_leaves_the_old_version_or_the_new(
    tmp_path, monkeypatch, fault, batch, window
):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # only here, and not in the writer
    settings, base = {"keep": 1, "window": window}, tmp_path / "base"
    base.mkdir()
    for earlier in range(batch):
        SketchStore(base, SPEC, **settings).apply(rows(earlier), earlier)
        SketchStore(base).recluster()
    old, new, next_one = (sketch_of(*range(batch + n)[-(window or 9) :]) for n in range(3))

    outcomes = set()
    for step in itertools.count():
        folder = shutil.copytree(base, tmp_path / str(step))
        code = writers.exit_code(
            writers.start(writers.apply_with_fault, folder, settings, batch, step, fault)
        )
        if code == writers.NO_FAULT:
            break
        assert code in (
            [-signal.SIGKILL] if fault == "kill" else [writers.REFUSED, writers.ABSORBED]
        )
        store = SketchStore(folder, SPEC, **settings)
        committed = store.has_batch(batch)
        outcomes.add(committed)
        assert committed or code != writers.ABSORBED
        if batch or committed:
            assert store.sketch() == (new if committed else old)
        assert store.apply(rows(batch), batch).applied != committed
        store.apply(rows(batch + 1), batch + 1)
        assert store.sketch() == next_one
        # No litter stays: a manifest, its annex, a sketch, a ledger, and any inherited solution.
        journal = [name for name in files_in(folder) if name.startswith("journal/")]
        assert all(name.endswith("/entry") for name in journal) and len(journal) <= batch
        kept = files_in(folder).keys() - set(journal)
        assert len(kept) == 4 + 2 * bool(batch) + (window or 0), kept
    assert outcomes == {False, True} and step > 30


def test_kill_9_at_50_random_moments(folder):
    rng, store, count = random.Random(0), SketchStore(folder), 0
    for _ in range(50):
        heard, acknowledged = writers.PROCESSES.Pipe(duplex=False)
        writer = writers.start(writers.apply_for_ever, folder, max(count - 1, 0), acknowledged)
        # Kills are spread over the time that a commit takes here, however busy the machine is.
        moments = []
        for _ in range(2):
            assert heard.poll(120)
            promised = heard.recv() + 1
            moments.append(time.monotonic())
        time.sleep(rng.uniform(0, 0.005 + 1.5 * (moments[1] - moments[0])))
        writer.kill()
        assert writers.exit_code(writer) == -signal.SIGKILL
        while heard.poll():
            promised = heard.recv() + 1
        count = store.history()[-1].number
        assert count in (promised, promised + 1)
        assert store.sketch() == sketch_of(*(rows(batch, 3) for batch in range(count)))
    assert count > 50


def test_8_racing_writers(folder):
    writers.check_race(folder)


@slow
def test_8_racing_writers_for_longer(folder):
    writers.check_race(folder, own=25, shared=25)


def test_a_full_disk(tmp_path):
    """The file system is mounted in a namespace that ends with the test's process."""
    in_small_disk = [
        *("unshare", "--mount", "--map-root-user", "sh", "-c"),
        'mount -t tmpfs -o size=1m tmpfs "$0" && exec "$@"',
        tmp_path,
    ]
    if not shutil.which("unshare") or subprocess.run([*in_small_disk, "true"]).returncode:
        pytest.skip("cannot mount a small file system here")
    command = [*in_small_disk, sys.executable, "-m", writers.__name__, tmp_path]
    refusals = subprocess.check_output(command, cwd=Path(__file__).parents[2], timeout=120)
    assert int(refusals) >= 5


@pytest.mark.parametrize("overtaken_by", [1, 3])
def test_a_stalled_writer_retries_even_if_its_number_is_free_again(
    folder, monkeypatch, overtaken_by
):
    store, others = SketchStore(folder, SPEC, keep=1), range(2, 2 + overtaken_by)
    store.apply(rows(0), 0)
    writers.stall_before_commit(monkeypatch, lambda: [store.apply(rows(n), n) for n in others])
    assert store.apply(rows(1), 1).version == 2 + overtaken_by
    assert store.sketch() == sketch_of(0, 1, *others)


def test_of_two_racers_with_one_id_and_other_rows_the_second_is_refused(store, monkeypatch):
    writers.stall_before_commit(monkeypatch, lambda: store.apply(rows(1), "same"))
    with pytest.raises(CoresetError, match="different content"):
        store.apply(rows(2), "same")
    assert store.sketch() == sketch_of(1)


def test_a_mounted_volume_needs_no_link_append_or_sync(store, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    for name in ("link", "symlink", "fsync"):
        monkeypatch.setattr(os, name, unsupported)
    store.apply(rows(1), 1), store.apply(rows(2), 2)
    assert store.sketch() == sketch_of(1, 2)


def test_a_file_system_that_cannot_commit_exclusively_is_reported(store, monkeypatch):
    def replacing(source, target):
        shutil.rmtree(target, ignore_errors=True)
        source.replace(target)

    monkeypatch.setattr(Path, "rename", replacing)
    with pytest.warns(CoresetWarning, match="one writer at a time"):
        store.apply(rows(1), 1)
