"""`spark-coreset update` as a Spark job. It takes the same arguments:

spark-submit --properties-file conf/spark.conf jobs/update.py STORE INPUT --batch-id ID --k 20
"""

import sys

from spark_coreset.cli import main

if __name__ == "__main__":
    main(["update", *sys.argv[1:]])
