"""What changed between two states of a table, and between two clusterings of it."""
