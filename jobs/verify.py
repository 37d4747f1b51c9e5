"""`spark-coreset verify` as a Spark job. It takes the same arguments:

spark-submit jobs/verify.py STORE INPUT --repair
"""

import sys

from spark_coreset.cli import run

if __name__ == "__main__":
    run(["verify", *sys.argv[1:]])
