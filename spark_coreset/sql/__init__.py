"""Writes the labelling of rows as SQL. It runs nothing, and knows no table's types."""
