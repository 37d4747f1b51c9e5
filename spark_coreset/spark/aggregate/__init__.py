"""Sketches each partition, and sums the sketches in a tree."""
