"""Writes the golden stores of the current format: `python -m tests.golden.make_store`.

Every release must open those of all earlier formats, so never write a released one again.
"""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from spark_coreset import Sketch, SketchSpec, SketchStore
from spark_coreset.store.batch import Batch
from spark_coreset.store.manifest import Position
from spark_coreset.store.records import STORE_FORMAT

HERE = Path(__file__).parent
SPEC = SketchSpec(dim=2, k=3, seed=7, epsilon=0.5, columns=["lat", "lon"])
_PREPARED = [{"name": "lat", "kind": "number", "spread": 2}, {"name": "lon", "kind": "log"}]
SPECS = {
    1: SPEC,
    2: replace(SPEC, scale=(2, 1), weight_unit=0.5),
    3: replace(SPEC, prepare=_PREPARED),
}
TABLE = Position("table-id", 4, "lat double, lon double")


def night(spec, number, rows=30):
    """Whole-number arithmetic, so that the rows are the same on every machine."""
    index = np.arange(rows)
    sketch = Sketch(spec)
    sketch.insert(np.column_stack([index % 3 * 1000 + index // 3, (index * 7 + number) % 11]))
    return sketch


def batch(spec, number):
    return replace(Batch.of_sketch(night(spec, number)), features=SPEC.columns)


def write_batches(path, spec):
    store = SketchStore(path, spec, keep=3)
    store.apply(night(spec, 1), "monday")
    store.sink("unused").apply(batch(spec, 2), "query-id", 0)
    store.recluster()
    store.apply(night(spec, 3, rows=600), "a mistake")  # enough rows to be stored as tables
    store.rollback(2)
    store.recluster(metric="manhattan", outliers=0.1)


def write_window(path, spec):
    store = SketchStore(path, spec, keep=1, window=2)
    for number in (1, 2, 3):
        store.apply(night(spec, number), number)


def write_table(path, spec):
    writer = SketchStore(path, spec)._writer
    event = batch(spec, 1).event("snapshot", "delta:4")
    writer.commit(
        lambda _, draft: (event, replace(writer.start(None, draft, batch(spec, 1)), table=TABLE))
    )


if __name__ == "__main__":
    folder = HERE / f"store-{STORE_FORMAT}"
    shutil.rmtree(folder, ignore_errors=True)
    write_batches(folder / "batches", SPECS[STORE_FORMAT])
    write_window(folder / "window", SPECS[STORE_FORMAT])
    write_table(folder / "table", SPECS[STORE_FORMAT])
