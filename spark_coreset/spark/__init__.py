"""Everything that needs pyspark. All of it works on classic Spark and through Spark Connect."""
