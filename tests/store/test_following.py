"""Following a Delta table with no Java. test_delta.py has Spark, and the two engines together."""

import json
import random
import shutil
from collections import Counter
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from spark_coreset import CoresetError, Sketch, SketchSpec, SketchStore
from spark_coreset.engines.delta.commits import Commit
from spark_coreset.engines.delta.table import DeltaTable
from tests.cli.running import run
from tests.store.batches import files_in, rows

deltalake = pytest.importorskip("deltalake")

SPEC = SketchSpec(dim=2, k=3, columns=["x", "y"], epsilon=0.3)
FEED = "delta.enableChangeDataFeed"


class Table:
    """Each method is one or more commits."""

    def __init__(self, path):
        self.path, self._batches = path, 0
        self.create()

    @property
    def delta(self):
        return deltalake.DeltaTable(self.path)

    def fresh(self, kind="float64"):
        self._batches += 1
        x, y = rows(self._batches).T
        ids = np.arange(30) + 20 * self._batches
        return pa.table({"id": ids, "x": x.astype(kind), "y": y, "w": ids % 4 / 2 + 0.5})

    def sketch(self, spec=SPEC, **columns):
        sketch = Sketch(spec)
        sketch.update(self.delta.scan(), **columns)
        return sketch

    def write(self, table, mode, **options):
        deltalake.write_deltalake(self.path, table, mode=mode, **options)

    def create(self):
        shutil.rmtree(self.path, ignore_errors=True)
        self.write(self.fresh(), "error", configuration={FEED: "true"})

    def append(self):
        self.write(self.fresh(), "append", schema_mode="merge")

    def delete(self):
        self.delta.delete(f"id % 7 = {self._batches % 7}")

    def update(self):
        self.delta.update({"y": "y + 1"}, predicate="id % 5 = 0")

    def merge(self):
        merger = self.delta.merge(self.fresh(), "s.id = t.id", source_alias="s", target_alias="t")
        merger.when_matched_update({"y": "s.y"}).when_not_matched_insert_all().execute()

    def overwrite(self):
        self.write(self.fresh(), "overwrite", schema_mode="overwrite")

    def compact(self):
        self.delta.optimize.compact()

    def add_a_column(self):
        table = self.fresh().append_column(f"note{self._batches}", pa.array(["a"] * 30))
        self.write(table, "append", schema_mode="merge")

    def change_a_type(self):
        self.write(self.fresh("float32"), "overwrite", schema_mode="overwrite")

    def leave_a_gap(self):
        self.delta.alter.set_table_properties({FEED: "false"})
        self.delete()
        self.delta.alter.set_table_properties({FEED: "true"})

    def vacuum(self):
        self.overwrite()
        self.delta.vacuum(0, dry_run=False, enforce_retention_duration=False)

    def expire_the_log(self):
        self.append(), self.append()
        self.delta.create_checkpoint()
        for path in sorted(self.path.glob("_delta_log/*.json"))[:-1]:
            path.unlink()

    def change_rows_behind_the_feed(self):
        """As a writer would that mislabels its commit, and keeps no counts to check it by."""
        self.append()
        last = max(self.path.glob("_delta_log/*.json"))
        text = last.read_text().replace('"dataChange":true', '"dataChange":false')
        last.write_text(text.replace('"operationMetrics"', '"a"').replace('"stats"', '"b"'))


@pytest.fixture
def table(tmp_path):
    return Table(tmp_path / "table")


@pytest.fixture
def store(folder, table):
    store = SketchStore(folder, SPEC)
    store.follow(None, table.path)
    return store


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 7))]
)
def test_any_history_leaves_the_store_equal_to_the_table_or_refused(table, store, folder, seed):
    rng, outcomes = random.Random(seed), Counter()

    def restore():
        newest = table.delta.version()
        try:
            table.delta.restore(rng.randint(max(newest - 6, 0), newest))
        except deltalake.exceptions.DeltaError:  # it is the newest, or its files are gone
            table.append()
        table.delta.alter.set_table_properties({FEED: "true"})

    usual = [table.append, table.delete, table.update, table.merge, table.overwrite, table.compact]
    rare = [table.add_a_column, table.change_a_type, table.leave_a_gap, table.vacuum, table.create]
    for _ in range(12):
        for step in rng.choices([*usual * 3, *[restore] * 5, *rare], k=rng.randint(1, 3)):
            step()
        before = files_in(folder)
        try:
            store.follow(None, table.path)
            outcomes["followed"] += 1
        except CoresetError as error:
            assert "--rebuild" in str(error) and files_in(folder) == before
            store.follow(None, table.path, rebuild=True)
        assert store.sketch().to_bytes() == table.sketch().to_bytes()
    assert outcomes["followed"] >= 4


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        (Table.leave_a_gap, "was off for some of those versions"),
        (Table.vacuum, "VACUUM has removed files"),
        (Table.expire_the_log, "history has expired"),
        (Table.create, "it has been replaced"),
        (Table.change_a_type, r"were \(x double, y double\) and are now \(x float"),
    ],
)
def test_a_broken_feed_names_its_cause(table, store, mishap, cause):
    mishap(table)
    with pytest.raises(CoresetError, match=f"{cause}.*--rebuild"):
        store.follow(None, table.path)


def test_types_are_recorded_as_spark_spells_them(tmp_path):
    values = {"A": [1], "b": pa.array([1], "int16"), "c": [Decimal("1.50")], "d": [[0.5, 1]]}
    path, store = tmp_path / "typed", SketchStore(tmp_path / "other", SketchSpec(dim=5, k=2))
    deltalake.write_deltalake(path, pa.table(values), configuration={FEED: "true"})
    store.follow(None, path)
    recorded = store._writer.head().contents.table.fingerprint
    assert recorded == "a bigint, b smallint, c decimal(3,2), d array<double>"
    deltalake.DeltaTable(path).delete()
    assert store.follow(None, path).removed == 1


class History(DeltaTable):
    size = snapshot = changes = None

    def __init__(self, *steps):
        super().__init__("table", "id", {"delta.columnMapping.mode": "name"})
        self._commits = [Commit(version, *step) for version, step in enumerate(steps)][::-1]

    def newest_commits(self, limit):
        return self._commits[:limit]

    def redefined(self, since):
        return {name for _, name in self.redefinitions(self.history(since), since)}


def test_a_restore_takes_back_the_renames_since_its_target():
    write, rename = ("WRITE", {}), ("RENAME COLUMN", {"oldColumnPath": "a", "newColumnPath": "x"})
    start = [write, rename, *[write] * 40]
    assert History(*start, ("RESTORE", {"version": "1"})).redefined(41) == set()
    assert History(*start, ("RESTORE", {"version": "0"})).redefined(41) == {"a", "x"}
    assert History(*start, ("RESTORE", {"version": None})).redefined(41) == {"a", "x"}
    back_and_forth = [("RESTORE", {"version": "0"}), ("RESTORE", {"version": "41"})]
    assert History(*start, *back_and_forth).redefined(42) == {"a", "x"}
    assert History(write, ("CREATE OR REPLACE TABLE", {})).redefined(0) == {None}


def test_verify_reads_the_version_that_the_store_has_reached(table, folder):
    spec = SketchSpec(dim=2, k=3, weight_unit=0.5)
    store = SketchStore(folder, spec)
    store.follow(None, table.path, features=["x", "y"], weight="w")
    table.change_rows_behind_the_feed()
    assert store.verify(table.path).equal

    store.follow(None, table.path, weight="w")
    table.delete()
    with pytest.raises(CoresetError, match="path or name, and not its rows"):
        store.verify(table.fresh(), repair=True)
    found = store.verify(table.path, repair=True)
    assert (len(found.missing), found.table_version, store.table_version) == (30, 1, 1)
    store.follow(None, table.path, weight="w")
    assert store.sketch() == table.sketch(spec, features=["x", "y"], weight="w")

    table.vacuum()
    with pytest.raises(CoresetError, match=r"Cannot read version 2.*VACUUM"):
        store.verify(table.path)
    table.create()
    with pytest.raises(CoresetError, match="not the table that this store follows"):
        store.verify(table.path)


def test_the_commands(table, folder, tmp_path):
    local, output = ("--engine", "local", "--json"), tmp_path / "results"
    command = ("update", folder, table.path, "--follow", "--verify-every", 2, *local)
    first = ("--k", 3, "--columns", "x,y", "--weight-col", "w", "--scale", "standard")
    assert "verified" not in run(*command, *first).json
    spec = SketchStore(folder).spec
    assert spec.scale and spec.weight_unit < 1

    table.change_rows_behind_the_feed()
    for _ in ("the run", "its retry"):
        drift = run(*command, *first, "--output", output)
        assert drift.code == 4 and not output.exists()
        assert len(json.loads(drift.out)["verified"]["missing"]) == 30
    assert run("verify", folder, table.path, *local).code == 4

    repaired = run(*command, *first, "--repair").json
    assert (repaired["version"], repaired["verified"]["repaired"]) == (3, 3)
    assert SketchStore(folder).sketch() == table.sketch(spec, weight="w")
    assert run("verify", folder, table.path, *local).json["equal"]
    assert run("verify", folder, table.path, *local, "--missing", -9999).code == 2
    assert run("fit", table.path, *first, *local).json["rows"] == repaired["rows"]


def test_the_error_s_own_code_turns_the_feed_on(tmp_path):
    path, store = tmp_path / "plain", SketchStore(tmp_path / "kept", SPEC)
    deltalake.write_deltalake(path, pa.table({"x": [1.0, 2.0], "y": [3.0, 4.0]}))
    with pytest.raises(CoresetError, match="is off") as refusal:
        store.follow(None, path)
    code = str(refusal.value).partition("With no Spark: ")[2].partition(". Then")[0]
    exec(code, {"deltalake": deltalake, "path": path})
    assert store.follow(None, path).rows == 2
    deltalake.DeltaTable(path).delete("x = 1")
    assert store.follow(None, path).removed == 1
