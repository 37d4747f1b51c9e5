"""A skipped delete whose insert was not skipped is never silent."""

import random
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchSpec, SketchStore
from spark_coreset.tables import skipped
from tests.cli.running import run
from tests.store.batches import files_in

SPEC = SketchSpec(dim=2, k=2, columns=["x", "y"], epsilon=0.3)
SKIP = {"op": "op", "handle_invalid": "skip"}


def batch(*changes):
    return pd.DataFrame(changes, columns=["op", "x", "y"]).astype({"x": float, "y": float})


@pytest.fixture
def strict(folder):
    store = SketchStore(folder, SPEC, strict=True)
    store.apply(batch(("I", 1, 2), ("I", None, 5), ("I", 6, None)), 0, **SKIP)
    return store


@pytest.mark.parametrize("values", [(None, None), (None, 2), (5, None)])
def test_unrelated_skipped_inserts_excuse_no_delete(strict, folder, values):
    before = files_in(folder)
    with pytest.raises(CoresetError, match="other values than any skipped insert"):
        strict.apply(batch(("D", *values)), 1, **SKIP)
    assert files_in(folder) == before


def test_a_delete_finds_its_insert_in_any_form_and_after_a_rollback(strict, folder, tmp_path):
    strict.apply(batch(("D", np.inf, 5)).astype({"y": "float32"}), 1, **SKIP)
    strict.rollback(1)
    (path := tmp_path / "changes.csv").write_text("y,op,x\n5,delete,\n3,insert,3\n")
    command = ("update", folder, path, "--op-col", "op", "--handle-invalid", "skip")
    assert "invalid delete" not in run(*command, "--batch-id", 2).err
    assert "invalid delete" in run(*command, "--batch-id", 3).err


def test_spark_s_executors_tell_which_rows_they_skipped(spark, strict):
    changes = batch(("D", None, 5), ("D", 6, None), ("I", None, 7), ("D", None, 7))
    assert strict.apply(spark.createDataFrame(changes), 1, **SKIP).skipped == 4


@pytest.mark.parametrize("most_listed", [2, 100])
def test_any_history(folder, monkeypatch, most_listed):
    """With too many rows to list, a sound delete may be doubted, but no unsound one passes."""
    monkeypatch.setattr(skipped, "MOST_LISTED", most_listed)
    rng, held, store, unsound = random.Random(0), Counter(), SketchStore(folder, SPEC), 0
    for number in range(25):
        changes = [(rng.choice("IID"), None, rng.randrange(5)) for _ in range(3)]
        for op, _, y in changes:
            held[y] += 1 if op == "I" else -1
        is_unsound, held = bool(-held), +held
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CoresetWarning)
            store.apply(batch(*changes), number, **SKIP)
        assert bool(caught) == is_unsound or (caught and most_listed == 2)
        unsound += is_unsound
    assert 0 < unsound < 25


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("columns", [["x"], ["x", "y"]])
def test_a_row_with_no_value_is_deleted_as_often_as_it_was_skipped(folder, columns):
    store = SketchStore(folder, SketchSpec(len(columns), 2, columns=columns), keep=1, strict=True)
    store.apply(batch(("I", 1, 2), ("I", None, None)), 0, **SKIP)
    store.apply(batch(("I", 3, 4)), 1, **SKIP)
    assert store.apply(batch(("D", None, None)), 2, **SKIP).skipped == 1
    with pytest.raises(CoresetError, match="at most 0 skipped insert"):
        store.apply(batch(("D", None, None)), 3, **SKIP)
