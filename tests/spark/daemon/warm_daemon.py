"""Spark's Python daemon, with the libraries loaded before it forks its workers.

Spark discards a worker whose task fails or stops reading early, as many tests make it do, and a
new one spends seconds on imports. Our own package is left for each worker to import.
"""

import gc
import sys
from pathlib import Path

# Spark puts its zips first, and Python compiles what it imports from a zip anew each time. The
# same code is installed, with its bytecode.
for archive in [path for path in sys.path if Path(path).suffix in (".zip", ".jar")]:
    sys.path.remove(archive)
    sys.path_importer_cache.pop(archive, None)

import pandas  # noqa: E402, F401
import pyarrow.compute  # noqa: E402, F401
import pyspark.worker  # noqa: E402, F401
from pyspark import daemon  # noqa: E402

run_task = daemon.worker


def run_task_and_freeze(*arguments):
    """Spark collects garbage after every task. This keeps it from walking all the libraries."""
    code = run_task(*arguments)
    gc.collect()
    gc.freeze()
    return code


gc.freeze()
daemon.worker = run_task_and_freeze
daemon.manager()
