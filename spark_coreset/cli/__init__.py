"""The `spark-coreset` command.

Modules here import numpy, pyarrow and pyspark inside functions only, so that `--help` is instant.
"""

from spark_coreset.cli.app import main, run

__all__ = ["main", "run"]
