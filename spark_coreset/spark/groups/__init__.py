"""One sketch for each group of rows."""
