"""A Delta table's log, snapshots and change feed."""
