"""Solves that run in processes of their own, so that they can race and be killed."""

import errno
import itertools
import os
import signal
import sys
import warnings

from spark_coreset import CoresetError, CoresetWarning, SketchStore
from tests.store import writers
from tests.store.batches import rows


def recluster_with_fault(folder, step, fault):
    steps, store = itertools.count(), SketchStore(folder)

    def before(event, arguments):
        is_write = event in ("os.mkdir", "os.rename") or (
            event == "open" and "r" not in (arguments[1] or "w")
        )
        if is_write and str(folder) in str(arguments[0]) and next(steps) == step:
            if fault == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            raise OSError(errno.EIO, "Injected fault")

    warnings.simplefilter("ignore", CoresetWarning)
    sys.addaudithook(before)
    try:
        store.recluster()
    except CoresetError:
        os._exit(writers.REFUSED)
    os._exit(writers.NO_FAULT if next(steps) <= step else writers.ABSORBED)


def rename_and_solve(folder, number, gate):
    store = SketchStore(folder)
    gate.wait(120)
    store.apply(rows(number + 1), number + 1)
    store.rename({f"c{number}": f"Name {number}"})
    store.recluster()
