"""Plans how some files or a table are read, and runs the plan locally or on Spark."""
