"""Times cosine clustering of real embeddings beside faiss and MLlib.

    python -m benchmarks.embeddings [solver] [change] [spark] [--sentences FILE.npy] [--rows N]

It needs faiss-cpu, huggingface-hub and safetensors, and downloads three public models for their
tables of token vectors. `benchmarks.sentences` writes FILE.npy.

Most of a cost in high dimension is a floor that no centres remove. So quality is given as gain:
what k centres save over one, as a share of what faiss's save.
"""

from __future__ import annotations

import argparse
import functools
import statistics
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import faiss
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from huggingface_hub import hf_hub_download
from safetensors import safe_open

from benchmarks.common import local_spark, print_table, timed
from spark_coreset import Sketch, SketchSpec, SketchStore

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

SMALL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
LARGE = "FacebookAI/xlm-roberta-base"
SHORT = "openai-community/gpt2"
K = 256
_TURNS = 3
_ROW_GROUP = 8192


def tokens(model: str, rows: int | None) -> np.ndarray:
    with safe_open(hf_hub_download(model, "model.safetensors"), "np") as weights:
        endings = "word_embeddings.weight", "wte.weight"
        (name,) = (key for key in weights.keys() if key.endswith(endings))  # noqa: SIM118
        return weights.get_tensor(name)[:rows]


class Judge:
    """Costs centres on a whole table, with none of the package's code."""

    def __init__(self, table: np.ndarray) -> None:
        self.directions = _normalised(table)
        self._one = self.mean_cost(self.directions.sum(axis=0, keepdims=True, dtype=float))

    def mean_cost(self, centers: np.ndarray) -> float:
        cosines = faiss.knn(self.directions, _normalised(centers), 1, faiss.METRIC_INNER_PRODUCT)[0]
        return 1 - float(cosines.mean(dtype=float))

    def saving(self, centers: np.ndarray) -> float:
        return self._one - self.mean_cost(centers)

    def faiss_fit(self, k: int, seed: int) -> tuple[float, np.ndarray]:
        """The seconds and centres of faiss's default fit, on rows that are normalised already."""
        means = faiss.Kmeans(self.directions.shape[1], k, spherical=True, seed=seed)
        return timed(lambda: means.train(self.directions))[0], means.centroids


def _normalised(rows: np.ndarray) -> np.ndarray:
    copy = np.array(rows, np.float32)
    faiss.normalize_L2(copy)
    return copy


def _spec(table: np.ndarray, k: int, seed: int) -> SketchSpec:
    return SketchSpec(dim=table.shape[1], k=k, seed=seed, space="cosine", dtype="int4")


def _spread(values: Sequence[float], digits: int = 2) -> str:
    low, middle, high = (f"{f(values):.{digits}f}" for f in (min, statistics.median, max))
    return f"{middle} ({low} to {high})"


def solver_row(name: str, table: np.ndarray, k: int) -> list[str]:
    """Medians and ranges over seeds, each of which has its own sketch and faiss fit."""
    judge, turns = Judge(table), []
    for seed in range(_TURNS):
        sketch = Sketch(_spec(table, k, seed))
        sketch.insert(table)
        coreset = sketch.coreset()
        rival_seconds, rival = judge.faiss_fit(k, seed)
        seconds, solution = timed(coreset.solve)
        theirs = judge.saving(rival)
        gains = [judge.saving(each.centers) / theirs for each in (solution, solution.refine(table))]
        turns.append([len(coreset), seconds, seconds / rival_seconds, *gains])
    points, seconds, *ratios = zip(*turns, strict=True)
    return [
        f"{name}, {len(table):,} × {table.shape[1]}, k = {k}",
        f"{statistics.median(points):,}",
        f"{statistics.median(seconds):.2f}",
        *map(_spread, ratios),
    ]


def change(table: np.ndarray) -> None:
    """Each night deletes 0.5% of the rows and inserts as many, commits, and solves again."""
    half = len(table) // 200
    table = np.random.default_rng(0).permutation(table)
    held, lines = len(table) - _TURNS * half, []
    with tempfile.TemporaryDirectory() as folder:
        store = SketchStore(folder, _spec(table, K, 0))
        store.apply(table[:held], "first")
        store.recluster()

        def night(start: int) -> np.ndarray:
            changes = Sketch(store.spec)
            changes.delete(table[start : start + half])
            changes.insert(table[held + start : held + start + half])
            store.apply(changes, start)
            return store.recluster().solution.centers

        for start in range(0, _TURNS * half, half):
            seconds, centers = timed(functools.partial(night, start))
            judge = Judge(table[start + half : held + start + half])
            rival_seconds, rival = judge.faiss_fit(K, start)
            gain = judge.saving(centers) / judge.saving(rival)
            lines.append([seconds, rival_seconds, seconds / rival_seconds, gain])
    headers = ["A 1% change, seconds", "A faiss refit, seconds", "Ratio", "Gain"]
    print_table(headers, [[_spread(column) for column in zip(*lines, strict=True)]])


def on_spark(table: np.ndarray, cap: float) -> None:
    """Both estimators read the same Parquet files, with their default settings."""
    from spark_coreset import KMedian

    spark = local_spark({"spark.driver.memory": "8g"})  # MLlib caches the table as doubles
    judge = Judge(table)
    with tempfile.TemporaryDirectory() as folder:
        for number, part in enumerate(np.array_split(table, 8)):
            column = pa.FixedSizeListArray.from_arrays(part.ravel(), table.shape[1])
            file = Path(folder, f"part-{number}.parquet")
            pq.write_table(pa.table({"features": column}), file, _ROW_GROUP, use_dictionary=False)
        df = spark.read.parquet(folder)
        df.count()

        ours, model = timed(lambda: KMedian(k=K, metric="cosine").fit(df))
        more, refined = timed(lambda: model.refine(df))
        print(f"Fit {ours:.1f} s, refine {more:.1f} s. MLlib takes minutes.", flush=True)
        fitted, moved = model.clusterCenters(), refined.clusterCenters()
        theirs, centers = timed(lambda: _mllib_fit(df, cap))
    runs = [
        ("`KMedian.fit`", ours, fitted),
        ("The same, then `refine`", ours + more, moved),
        ("MLlib `KMeans.fit`" + (", stopped" if centers is None else ""), theirs, centers),
    ]
    print_table(
        [f"{len(table):,} × {table.shape[1]}, k = {K}", "Seconds", "MLlib to this", "Mean 1 − cos"],
        [
            [
                name,
                f"{t:.1f}",
                f"{theirs / t:.1f}",
                "" if c is None else f"{judge.mean_cost(c):.4f}",
            ]
            for name, t, c in runs
        ],
    )


def _mllib_fit(df: DataFrame, cap: float) -> list[np.ndarray] | None:
    """MLlib's centres, or None if it was stopped after `cap` seconds."""
    from py4j.protocol import Py4JError
    from pyspark.ml.clustering import KMeans
    from pyspark.ml.functions import array_to_vector

    deadline = time.monotonic() + cap
    timer = threading.Timer(cap, df.sparkSession.stop)
    timer.start()
    try:
        vectors = df.select(array_to_vector(df.features).alias("features"))
        return KMeans(k=K, seed=0, distanceMeasure="cosine").fit(vectors).clusterCenters()
    except Py4JError:
        if time.monotonic() < deadline:
            raise
        return None
    finally:
        timer.cancel()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["solver", "change", "spark"])
    parser.add_argument("--sentences", type=Path, metavar="FILE.npy")
    parser.add_argument("--rows", type=int, help="use only so many tokens")
    parser.add_argument("--cap", type=float, default=3600, help="seconds to allow MLlib")
    arguments = parser.parse_args()
    large = tokens(LARGE, arguments.rows)
    if "solver" in arguments.parts:
        tables = [("Tokens", tokens(SMALL, arguments.rows), 100), ("Tokens", large, K)]
        tables.append(("Tokens", tokens(SHORT, arguments.rows), 32))
        if arguments.sentences:
            tables.append(("Sentences", np.load(arguments.sentences), 50))
        headers = ["Table", "Points", "Seconds", "Time / faiss", "Gain", "Gain after `refine`"]
        print_table(headers, (solver_row(*table) for table in tables))
    if "change" in arguments.parts:
        change(large)
    if "spark" in arguments.parts:
        on_spark(large, arguments.cap)


if __name__ == "__main__":
    main()
