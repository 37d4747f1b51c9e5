"""Writers that run in processes of their own, so that they can race and be killed."""

import errno
import itertools
import multiprocessing
import os
import signal
import sys
import warnings

from spark_coreset import CoresetError, CoresetWarning, SketchStore
from spark_coreset.store.folders import LocalFolder
from tests.store.batches import SPEC, rows, sketch_of

#: Forks from a clean process that has the imports done. This one may hold a JVM's threads.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["pytest", __name__])

sketch_of(0).to_bytes()  # so are the imports that happen on first use

NO_FAULT, REFUSED, ABSORBED = 10, 11, 12
_FILE_EVENTS = {"open", "os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.listdir", "fsync"}


def start(work, *arguments):
    process = PROCESSES.Process(target=work, args=arguments, daemon=True)
    process.start()
    return process


def exit_code(process):
    process.join(150)
    return process.exitcode


def apply_with_fault(folder, settings, batch, step, fault):
    """Applies a batch, with `fault` at the given one of all its calls to the file system."""
    store, steps = SketchStore(folder, SPEC, **settings), itertools.count()
    sync = os.fsync

    def audited_sync(descriptor):
        sys.audit("fsync", descriptor)
        sync(descriptor)

    def before(event, arguments):
        if event not in _FILE_EVENTS:
            return
        now = next(steps)
        if now == step and fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if now == step or (now > step and fault == "outage"):
            raise OSError(errno.EIO, "Injected fault")

    os.fsync = audited_sync
    warnings.simplefilter("ignore", CoresetWarning)
    sys.addaudithook(before)
    try:
        store.apply(rows(batch), batch)
    except CoresetError:
        os._exit(REFUSED)
    os._exit(NO_FAULT if next(steps) <= step else ABSORBED)


def apply_for_ever(folder, first, acknowledged):
    store = SketchStore(folder, SPEC, keep=2)
    for batch in itertools.count(first):
        store.apply(rows(batch, 3), batch)
        acknowledged.send(batch)


def race(location, options, batches, gate, applied):
    warnings.simplefilter("error", CoresetWarning)
    store = SketchStore(location, SPEC, keep=2, storage_options=options)
    store.exists()
    gate.wait(120)
    applied.put([batch for batch in batches if store.apply(rows(batch), batch).applied])


def check_race(location, options=None, *, own=3, shared=2):
    """Eight writers make a store. Each has batches of its own, and some that all of them have."""
    gate, applied = PROCESSES.Barrier(8), PROCESSES.SimpleQueue()
    total = shared + 8 * own
    plans = [[*range(shared + writer, total, 8), *range(shared)] for writer in range(8)]
    writers = [start(race, location, options, plan, gate, applied) for plan in plans]
    assert [exit_code(writer) for writer in writers] == [0] * 8
    assert sorted(batch for _ in writers for batch in applied.get()) == list(range(total))
    store = SketchStore(location, storage_options=options)
    assert store.sketch().to_bytes() == sketch_of(*range(total)).to_bytes()
    assert [version.number for version in store.history()] == [total - 1, total]


def stall_before_commit(monkeypatch, meanwhile):
    """Runs `meanwhile` between a writer's last look at the store and its commit."""
    create = LocalFolder.create

    def stalled(self, name, data, *, draft):
        if name.startswith("versions"):
            monkeypatch.setattr(LocalFolder, "create", create)
            meanwhile()
        create(self, name, data, draft=draft)

    monkeypatch.setattr(LocalFolder, "create", stalled)


def fill_the_disk(folder):
    """Run on a small file system of its own: every amount of free space, from none to enough."""
    store, ballast = SketchStore(f"{folder}/store", SPEC), f"{folder}/ballast"
    store.apply(rows(0), 0)
    with open(ballast, "wb", buffering=0) as file:  # noqa: PTH123
        size = file.write(bytes(2**21))
    refusals = 0
    while True:
        try:
            store.apply(rows(1, 600), 1)
            break
        except CoresetError as error:
            assert "No space left on device" in str(error)
            assert store.sketch() == sketch_of(0) and not store.has_batch(1)
        refusals += 1
        os.truncate(ballast, size - 4096 * refusals)
    assert store.sketch() == sketch_of(0, rows(1, 600))
    print(refusals)


if __name__ == "__main__":
    fill_the_disk(sys.argv[1])
