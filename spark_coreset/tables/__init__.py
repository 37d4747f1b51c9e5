"""Turns Arrow batches into sketches. Both engines share it, so they give the same bytes."""
