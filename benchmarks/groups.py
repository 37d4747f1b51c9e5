"""Times `sketch_by_group` on the same rows in few groups and in thousands.

python -m benchmarks.groups [--rows N] [--groups 10 1000 10000]

Every group is scattered over all the files, which is the slowest case.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from benchmarks.common import bare_pass, local_spark, print_table, timed, write_table
from spark_coreset import SketchSpec, sketch_by_group, sketch_dataframe, solve_by_group

_SOLVED_GROUPS = 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--groups", type=int, nargs="+", default=[10, 1_000, 10_000])
    options = parser.parse_args()
    spark, spec = local_spark(), SketchSpec(dim=16, k=5)

    with tempfile.TemporaryDirectory() as folder:
        columns = write_table(Path(folder), options.rows)
        table = spark.read.parquet(folder)

        def keyed(groups: int) -> DataFrame:
            return table.withColumn("key", F.pmod(F.xxhash64(columns[0]), F.lit(groups)))

        def sketch_groups(groups: int) -> int:
            sketches = sketch_by_group(keyed(groups), spec, "key")
            return sketches.agg(F.sum(F.length("sketch"))).collect()[0][0]

        sketch_groups(options.groups[0])  # warms the JVM and the workers' kernels
        sketch_dataframe(table, spec)
        bare, _ = timed(lambda: bare_pass(table))
        whole, _ = timed(lambda: sketch_dataframe(table, spec))
        lines = [("bare pass", bare, "–"), ("one sketch", whole, "–")]
        for groups in options.groups:
            seconds, size = timed(lambda groups=groups: sketch_groups(groups))
            lines.append((f"{groups:,} groups", seconds, f"{size / 1e6:,.0f}"))

        some = keyed(options.groups[-1]).where(F.col("key") < _SOLVED_GROUPS)
        sketches = sketch_by_group(some, spec, "key").repartition(2).localCheckpoint()
        solving, solved = timed(solve_by_group(sketches).collect)

    print(f"{options.rows:,} rows × 16 columns, k = 5, local[2]")
    print_table(
        ["Job", "Seconds", "Against one sketch", "MB of sketches"],
        [(job, f"{seconds:.1f}", f"{seconds / whole:.2f}", size) for job, seconds, size in lines],
    )
    print(f"Solving {len(solved)} of the smallest groups took {solving:.1f} s.")
    spark.stop()


if __name__ == "__main__":
    main()
