"""The solver for problems too large to search one swap at a time: wide rows, or a large k."""
