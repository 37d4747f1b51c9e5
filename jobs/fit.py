"""`spark-coreset fit` as a Spark job. It takes the same arguments:

spark-submit --properties-file conf/spark.conf jobs/fit.py INPUT --k 20 --output DIR
"""

import sys

from spark_coreset.cli import main

if __name__ == "__main__":
    main(["fit", *sys.argv[1:]])
