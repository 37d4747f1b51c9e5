"""DataFrames for the Spark tests."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq


def parquet_frame(spark, folder, points, **more_columns):
    """Columns x0, x1, … through a Parquet file, which is quick on every Spark version."""
    frame = pd.DataFrame(points).add_prefix("x").assign(**more_columns)
    folder.mkdir(exist_ok=True)
    pq.write_table(pa.Table.from_pandas(frame), folder / "rows.parquet")
    return spark.read.parquet(str(folder))
