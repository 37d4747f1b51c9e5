"""Writes a release's golden pickles: `python tests/golden/make_pickles.py FORMAT`.

Run it once, with that release on PYTHONPATH and the oldest libraries that it supports: NumPy 2
reads what NumPy 1 pickled, but not the reverse. It makes only public calls.
"""

import gzip
import json
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import spark_coreset
from spark_coreset import Sketch, SketchSpec, SketchStore, paper

MIDDLES = np.array([[0.0, 0.0], [100.0, 0.0], [0.0, 100.0]])
SMALL = {"k": 3, "seed": 7, "epsilon": 0.5}
SPEC = SketchSpec(2, columns=["x", "y"], **SMALL)
GRID = {"bounds": (-128, 128), "resolution": 8}
#: A store's pickle holds its absolute path. The tests put a folder of their own in place of this.
STORE_FOLDER = "folder-of-the-store"
KEYS, COUNTS = np.array([3, 14, 1592, 2**40]), np.array([65, -35, 1, 9])


def crowd(rows, start=0):
    """Distinct rows within 2 of each middle in turn, by integer arithmetic alone."""
    index = np.arange(start, start + rows)
    offsets = np.column_stack([index * 37 % 257, index * 91 % 251]) / 64 - 2
    return pd.DataFrame(MIDDLES[index % 3] + offsets, columns=["x", "y"])


def directions(rows, start=0):
    """Rows of 16 columns, near each of the first three axes in turn."""
    index, column = np.arange(start, start + rows)[:, None], np.arange(16)
    noise = ((index * 16 + column) ** 2 * 7919 % 1009 - 504) / 8192
    return pd.DataFrame(noise + (column == index % 3)).add_prefix("e")


def sketched(spec, rows):
    sketch = Sketch(spec)
    sketch.insert(rows)
    return sketch


def primitives():
    """Empty ones. Each key is a cell of its own, since a pickle cannot hold a lambda."""
    return {
        "KSet": paper.KSet(8, seed=7),
        "HeavyHitters": paper.HeavyHitters(16, seed=7),
        "SparseCells": paper.SparseCells(4, 2, np.ravel, seed=7),
        "SparseCellsSingle": paper.SparseCellsSingle(4, 1, np.ravel, seed=7),
    }


def coresets(version):
    sampled = sketched(SPEC, crowd(3000)).coreset()
    signed = sketched(SketchSpec(2, method="signed", **SMALL, **GRID), crowd(700).to_numpy())
    found = {
        "exact": sketched(SPEC, crowd(30)).coreset(),
        "sampled": sampled,
        "reduced": sampled.reduce(30),
        "signed": signed.coreset(),
    }
    if version >= 2:
        for name, rows, options in [
            ("scaled", crowd(900), {"scale": (2, 3)}),
            ("haversine", crowd(900) / 2, {"space": "haversine"}),
            ("coded", directions(900), {"space": "cosine", "dtype": "int4"}),
        ]:
            spec = SketchSpec(rows.shape[1], **SMALL, **options)
            found[name] = sketched(spec, rows.to_numpy()).coreset()
    return found


def measures(name, coreset):
    """What a coreset says of the true centres, and of centres that leave a cluster out."""
    centers = true_centers(name)
    costs = [coreset.cost(centers), coreset.cost(centers[:2])]
    return costs if name == "signed" else [*costs, *coreset.cost_interval(centers[:2])]


def true_centers(name):
    return {"coded": np.eye(3, 16), "haversine": MIDDLES / 2}.get(name, MIDDLES)


def store_results(version):
    with tempfile.TemporaryDirectory() as folder:
        store = SketchStore(folder, SPEC)
        results = {"update": store.apply(crowd(30), "monday")}
        results |= {"history": store.history(), "clustering": store.recluster()}
        return results, store.verify(crowd(30, start=1)) if version >= 2 else None


def spark_objects(version):
    options = {"scale": [2.0, 3.0], "outliers": 0.01, "medoids": True} if version >= 2 else {}
    estimator = spark_coreset.KMedian(
        inputCols=["x", "y"], metric="manhattan", distanceCol="far", maxK=4, **SMALL, **GRID
    )
    model = estimator.fitSketch(sketched(SPEC, crowd(30)))
    return {"estimator": estimator.setParams(**options), "model": model, "summary": model.summary}


def sklearn_estimators():
    from spark_coreset.sklearn import KMedian

    options = {"epsilon": 0.5, "random_state": 7, "max_clusters": 4}
    return {
        "unfitted": KMedian(3, metric="manhattan", **options),
        "fitted": KMedian(3, scale="standard", outliers=0.01, **options).fit(
            crowd(60), sample_weight=np.full(60, 0.5)
        ),
        "unsolved": KMedian(3, medoids=True, **options).partial_fit(crowd(60)),
    }


def main(version):
    import joblib

    folder = Path(__file__).with_name(f"pickles-{version}")
    folder.mkdir()

    def save(name, value, protocol=pickle.DEFAULT_PROTOCOL):
        data = gzip.compress(pickle.dumps(value, protocol), mtime=0)
        (folder / f"{name}.pickle.gz").write_bytes(data)

    made = coresets(version)
    answers = {name: measures(name, coreset) for name, coreset in made.items()}
    (folder / "coresets.json").write_text(json.dumps(answers, indent=1) + "\n")
    save("coresets", made)
    save("sketches", [sketched(SPEC, crowd(rows)) for rows in (30, 600)])
    save("spark", spark_objects(version))
    results, verification = store_results(version)
    save("store-results", results)
    store = SketchStore(f"/{STORE_FOLDER}", SPEC, keep=2, window=2, strict=True)
    save("store", store, protocol=0)  # as text, in which the folder can be replaced
    filled = primitives()
    for each in filled.values():
        each.update(KEYS, COUNTS)
    save("primitives", filled)
    save("grid", paper.NestedGrid(2, 5, seed=7))
    save("parameters", paper.Parameters(2, 3, 256, 0.25, 0.1))
    joblib.dump(SPEC, folder / "spec.joblib")
    joblib.dump(made["exact"].solve(3, metric="manhattan"), folder / "solution.joblib")
    if version >= 2:
        save("verification", verification)
        sites = made["scaled"].solve(3, candidates=[[50, 50], *MIDDLES], outliers=0.01)
        joblib.dump(sites, folder / "solution-of-sites.joblib")
        joblib.dump(sklearn_estimators(), folder / "sklearn.joblib", compress=3)


if __name__ == "__main__":
    main(int(sys.argv[1]))
