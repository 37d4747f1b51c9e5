"""A Delta table with no key, whose feed `deltalake` gets wrong, and random histories of it."""

import warnings
from collections import Counter

import pyarrow as pa

from spark_coreset import CoresetError, CoresetWarning, Sketch

FEED = {"delta.enableChangeDataFeed": "true"}


class Keyless:
    """Its values are so few that most rows equal another. With `gaps`, some are null."""

    def __init__(self, path, rng, *, gaps):
        import deltalake

        self._lake, self.path, self._rng = deltalake, path, rng
        self._values = [1, 2, 3, *([None] if gaps else [])]
        self.handle_invalid = "skip" if gaps else "error"
        deltalake.write_deltalake(path, self._fresh(["x", "y", "p"]), configuration=FEED)

    @property
    def _delta(self):
        return self._lake.DeltaTable(self.path)

    @property
    def _names(self):
        fields = [field.name for field in self._delta.schema().fields]
        return [next(name for name in fields if name.lower() == own) for own in "xyp"]

    def _fresh(self, names):
        size = self._rng.randint(2, 9)
        x, y = (pa.array(self._rng.choices(self._values, k=size), "int64") for _ in "xy")
        return pa.table([x, y, self._rng.choices([0, 1], k=size)], names)

    def _some(self):
        return f'"{self._rng.choice(self._names[:2])}" >= {self._rng.randint(1, 3)}'

    def append(self):
        self._lake.write_deltalake(self.path, self._fresh(self._names), mode="append")

    def update(self):
        x = f'"{self._names[0]}"'
        self._delta.update({x: self._rng.choice(["2", f"4 - {x}"])}, predicate=self._some())

    def delete(self):
        self._delta.delete(f"{self._some()} AND p = 0")

    def merge(self):
        source, y = self._fresh(self._names).slice(0, 1), f'"{self._names[1]}"'
        merger = self._delta.merge(source, "s.p = t.p", source_alias="s", target_alias="t")
        merger.when_matched_update({y: f"s.{y}"}).execute()

    def replace_some(self):
        rows = self._fresh(self._names)
        rows = rows.set_column(2, "p", pa.array([1] * len(rows)))
        self._lake.write_deltalake(self.path, rows, mode="overwrite", predicate="p = 1")

    def reshape(self):
        """Overwrites it, and may respell its features or partition it anew."""
        names = [self._rng.choice("xX"), self._rng.choice("yyY"), "p"]
        options = {
            "schema_mode": "overwrite",
            "partition_by": self._rng.choice([[], ["p"], names[1:2]]),
        }
        self._lake.write_deltalake(self.path, self._fresh(names), mode="overwrite", **options)

    def restore(self):
        if newest := self._delta.version():
            self._delta.restore(self._rng.randrange(max(newest - 4, 0), newest))

    def step(self):
        rare = [self.delete, self.merge, self.replace_some, self.restore]
        self._rng.choice([*[self.append, self.update, self.reshape] * 2, *rare])()

    def sketch(self, spec):
        rows = pa.table(self._delta.scan()).to_pylist()
        pairs = [[row[name] for name in self._names[:2]] for row in rows]
        sketch = Sketch(spec)
        if whole := [pair for pair in pairs if None not in pair]:
            sketch.insert(whole)
        return sketch


def follow_a_history(table, store, engine, nights):
    """Counts how the nights ended. After each, the store equals the table."""
    outcomes = Counter()

    def follow(**options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CoresetWarning)
            store.follow(engine, table.path, handle_invalid=table.handle_invalid, **options)
        return "snapshot" if any("trusted" in str(one.message) for one in caught) else "feed"

    follow()
    for steps in nights:
        for _ in range(steps):
            table.step()
        try:
            outcomes[follow()] += 1
        except CoresetError as error:
            assert "--rebuild" in str(error)
            outcomes["refused"] += 1
            follow(rebuild=True)
        assert store.sketch() == table.sketch(store.spec)
    return outcomes
