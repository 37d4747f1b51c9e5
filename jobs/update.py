"""`spark-coreset update` as a Spark job. It takes the same arguments:

spark-submit jobs/update.py STORE INPUT --batch-id ID --k 20
"""

import sys

from spark_coreset.cli import run

if __name__ == "__main__":
    run(["update", *sys.argv[1:]])
