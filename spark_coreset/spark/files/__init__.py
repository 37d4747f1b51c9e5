"""Files, remote paths and catalogue tables, read on Spark's executors."""
