"""`spark-coreset fit` as a Spark job. It takes the same arguments:

spark-submit jobs/fit.py INPUT --k 20 --output DIR
"""

import sys

from spark_coreset.cli import run

if __name__ == "__main__":
    run(["fit", *sys.argv[1:]])
